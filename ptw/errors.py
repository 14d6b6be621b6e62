"""The errors that a user is shown without a traceback."""

import difflib
import errno
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_WHOLE_FILE = frozenset(
    {"patients", "horizon", "delay", "dropout", "accrual", "trend", "selection_bias", "covariate"}
    | {"replications", "seed", "ties", "treatments", "design", "analysis", "stopping"}
    | {"follow_up", "events", "early"}
)
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, the cause and the fix."""


class BadKey(InputError):
    """A scenario key that cannot be honored. The loader adds the file's name."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class RunError(RuntimeError):
    """Good input, but the run could not finish: a full disk, a lost worker."""


@contextmanager
def in_file(source: str) -> Iterator[None]:
    """Add the file's name to an error about one of its keys."""
    try:
        yield
    except BadKey as error:
        raise InputError(f"{source}: {error}") from None


@contextmanager
def under(table: str) -> Iterator[None]:
    """Put a part's own key under its table. A key of the whole file keeps its path."""
    try:
        yield
    except BadKey as error:
        if error.key.partition(".")[0] in _WHOLE_FILE:
            raise
        raise BadKey(f"{table}.{error.key}".rstrip("."), error.problem) from None


@contextmanager
def system_errors() -> Iterator[None]:
    """Around a whole command: any look at a path can be refused, and any name can be misencoded."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        if error.filename is None or error.errno in NO_ROOM:
            raise RunError(
                f"the system refused ({reason}); put that right and run again"
            ) from error
        raise InputError(
            f"{error.filename}: cannot be used ({reason}); check the path and its permissions"
        ) from None
    except UnicodeEncodeError as error:
        text = error.object[max(error.start - 20, 0) : error.end + 20]
        raise InputError(f"{text!a}: is not {error.encoding} text; rename or retype it") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the near one if there is one, else all of them."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), names, n=1)
    if near:
        return f"did you mean {names[near[0]]!r}?"
    return "use one of: " + ", ".join(names.values())


def as_percent(value: float) -> str:
    return f"for {value:.12g}%, write {value / 100:.12g}"


def at_least(bound: float) -> str:
    """Advice that works when typed: the bound, rounded toward the values that it allows."""
    return f"at least {math.ceil(round(bound * 1e6, 6)) / 1e6:.10g}"


def at_most(bound: float) -> str:
    return f"at most {math.floor(round(bound * 1e6, 6)) / 1e6:.10g}"
