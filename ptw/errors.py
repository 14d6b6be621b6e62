"""The errors that a user is shown without a traceback."""

import difflib
import errno
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

#: These keys belong to the scenario as a whole, and not to the table of a rule or another part.
_TOP_LEVEL_KEYS = frozenset(
    {"patients", "horizon", "delay", "dropout", "accrual", "trend", "selection_bias", "covariate"}
    | {"replications", "seed", "ties", "treatments", "design", "analysis", "stopping"}
    | {"adopt", "follow_up", "max_follow_up", "events", "early"}
)
#: The system gives these errors for a full disk, a used-up quota and a file that is too large.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """The input is bad. The message names the file, the key or row, the cause and the fix."""


class BadKey(InputError):
    """A scenario key cannot be honored. The loader adds the file's name."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class RunError(RuntimeError):
    """The input is good, but the run could not finish, as when a disk is full or a worker lost."""


@contextmanager
def in_file(source: str) -> Iterator[None]:
    """Add the file's name to an error about one of its keys."""
    try:
        yield
    except BadKey as error:
        raise InputError(f"{source}: {error}") from None


@contextmanager
def under(table: str) -> Iterator[None]:
    """Add the table's name to an error about a part's own key. Leave a top-level key as it is."""
    try:
        yield
    except BadKey as error:
        if error.key.partition(".")[0] in _TOP_LEVEL_KEYS:
            raise
        raise BadKey(f"{table}.{error.key}".rstrip("."), error.problem) from None


@contextmanager
def system_errors() -> Iterator[None]:
    """Turn a system error, or text that cannot be encoded, into a short message for the user."""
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
    """Suggest the known word nearest to an unknown one, or list them all if none is near."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), names, n=1)
    if near:
        return f"did you mean {names[near[0]]!r}?"
    return "use one of: " + ", ".join(names.values())


def as_percent(value: float) -> str:
    """Advise how to write as a fraction a value that seems to be a percentage."""
    return f"for {value:.12g}%, write {value / 100:.12g}"


def at_least(bound: float) -> str:
    """State a lower bound, rounded up so that the stated value is itself allowed."""
    return f"at least {math.ceil(round(bound * 1e6, 6)) / 1e6:.10g}"


def at_most(bound: float) -> str:
    """State an upper bound, rounded down so that the stated value is itself allowed."""
    return f"at most {math.floor(round(bound * 1e6, 6)) / 1e6:.10g}"
