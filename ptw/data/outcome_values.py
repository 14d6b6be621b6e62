"""The values of a file's outcome column, once they are decoded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ptw.arrays import Array, Floats

OutcomeScale = Literal["binary", "numeric", "censored", "ordered"]


@dataclass(frozen=True)
class OutcomeValues:
    """The arrays have an entry for each row, in the file's order."""

    scale: OutcomeScale
    #: 1 for a success and 0 for a failure, a number, or a category's index; NaN if unknown.
    response: Floats
    #: For censored times, True where the event was seen.
    event: Array | None = None
    #: The values as the file spells them, from worst to best, unless they are numbers.
    labels: tuple[str, ...] = ()
    warnings: Sequence[str] = ()
    #: Sentences that tell the user what each code was taken to mean.
    account: Sequence[str] = ()
