"""How many trials bring every probability's Monte Carlo error down to a target."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from ptw import limits
from ptw.errors import InputError
from ptw.numerics.moments import Figure
from ptw.results.answer import Answer
from ptw.results.glossary import PROPORTIONS, entry

#: A probability of one half then needs nearly all the replications allowed.
_FINEST = 0.00002
_SHARES = PROPORTIONS | {"allocation", "allocation.LEVEL", "correct_guesses", "reached"}


def first_trials(precision: Any, replications: int | None) -> int | None:
    """Return the trials to begin with: enough that an event not seen is too rare to matter."""
    if precision is None:
        return replications
    if replications is not None:
        raise InputError(
            "precision: chooses the number of trials, and so does replications; keep one"
        )
    if not isinstance(precision, Real) or not _FINEST <= float(precision) <= 0.1:
        raise InputError(
            f"precision: {precision!r} cannot be used; give the largest error of a probability, "
            f"from {_FINEST:.5f} to 0.1, such as 0.001"
        )
    return _rounded_up(max(1000, 10 / float(precision)))


def trials_needed(answers: Iterable[Answer], trials: int, precision: float) -> int:
    """Return `trials` if they were enough, or else a little more than their errors ask for."""
    figures: list[Figure] = []
    for answer in answers:
        figures += answer.figures
        figures += [figure for _, figure in answer.looks]
    worst = max(figure.mcse for figure in figures if entry(figure.metric) in _SHARES)
    if worst <= precision:
        return trials
    needed = min(1.05 * trials * (worst / precision) ** 2, 0.25 / precision**2 + 2)
    return min(_rounded_up(max(needed, trials + 1)), limits.REPLICATIONS)


def _rounded_up(trials: float) -> int:
    """Round up to two significant digits."""
    step: int = 10 ** (len(str(int(trials))) - 2)
    return math.ceil(trials / step) * step
