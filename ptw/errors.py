"""The errors that a user is shown without a traceback."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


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


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the near one if there is one, else all of them."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), names, n=1)
    if near:
        return f"did you mean {names[near[0]]!r}?"
    return "use one of: " + ", ".join(names.values())
