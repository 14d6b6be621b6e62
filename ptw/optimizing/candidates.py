"""The candidates that a search tries, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ptw.arrays import Floats
from ptw.optimizing.grid import GridPoint

#: How a candidate's figures were found: exactly, by the search's own trials, or by fresh ones.
EXACT = "exact"
SEARCHED = "search"
CONFIRMED = "confirmed"


@dataclass(frozen=True)
class Candidate:
    """A candidate is a design at one point, with a figure for each column of its `Goals`."""

    point: GridPoint
    figures: Floats
    errors: Floats
    method: str = EXACT
    #: If simulated: the trials of each of its runs, and their seed.
    trials: tuple[int, ...] = ()
    seed: int | None = None


class HeldAxis(NamedTuple):
    """One parameter is held to some places on its axis, while the others are free."""

    axis: int
    places: range


class Landscape(Protocol):
    """A landscape is what a search has learned of the designs other than its answer."""

    def best_objective(self, limits: Floats, held: HeldAxis | None = None) -> float:
        """Return the best objective within these limits on each column, or NaN if none is."""


class SearchOutcome(NamedTuple):
    """This is the end of one design's search."""

    #: The best candidate; or if none meets the constraints, the nearest.
    answer: Candidate
    #: The others, best first, each with whether it is judged to meet the constraints.
    others: list[tuple[Candidate, bool]]
    #: None if there was nothing to search.
    landscape: Landscape | None = None
    #: How many answers were tried on fresh trials.
    checks: int = 0


def figures_of_all(candidates: Sequence[Candidate]) -> Floats:
    """Return the candidates' figures as (candidates, columns)."""
    return np.array([candidate.figures for candidate in candidates])
