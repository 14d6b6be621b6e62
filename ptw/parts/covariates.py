"""A covariate, as the parts of a design may know it."""

from typing import NamedTuple


class CovariateLevels(NamedTuple):
    """These are a covariate's levels, without their true effects."""

    name: str
    levels: tuple[str, ...]
    #: Each level's expected share of the patients.
    shares: tuple[float, ...]
