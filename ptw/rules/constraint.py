"""The design with the most expected successes, of those that reach a power and hold an error."""

from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Fraction, Keys, Listed, OneOrEach, Probability
from ptw.numerics.constrained import ConstrainedProblem, likelihood
from ptw.numerics.induction import block_starts, final_states
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.setting import Setting

MOST_PATIENTS = 100


class ConstraintKeys(Keys):
    power: Probability = Field(description="The least power")
    at: Listed[Probability] = Field(description="The true values at which it is to be reached")
    type_i_error: Fraction | None = Field(
        None, description="The greatest; the test's level by default"
    )
    nulls: (
        Annotated[tuple[Probability, ...], OneOrEach, Field(min_length=1, max_length=100)] | None
    ) = Field(None, description="The common values at which it is held; by default all")


class Constraint:
    """A constraint holds the optimal design to a power and a type I error."""

    def __init__(self, keys: ConstraintKeys, setting: Setting, test: Any) -> None:
        """Check the keys. The design is found only when it is first asked for."""
        if test is None or test.reads_patients or test.reads_truth:
            raise BadKey(
                "constraint", 'needs a test of the counts, such as [analysis] test = "wald"'
            )
        if test.margin or test.keys.exact or test.reads_cells:
            raise BadKey(
                "constraint", "needs a test with no margin, exact, stratify, covariates or time"
            )
        if setting.burn_in or setting.update_every > 1:
            raise BadKey("constraint", "cannot plan for burn_in or update_every; use follow, least")
        if setting.stages > 1:
            raise BadKey("constraint", "cannot plan for other stages; use follow, least")
        if setting.patients > MOST_PATIENTS:
            raise BadKey("constraint", f"is solved for at most {MOST_PATIENTS} patients; use fewer")
        self._keys = keys
        self._setting = setting
        self._test = test
        self._at = setting.treatments.each("constraint.at", keys.at, one=False)
        self._error: float = keys.type_i_error or test.keys.level()
        self._both_ways = len(test.keys.signs()) == 2

    def design(self, *plan: float) -> tuple[Floats, Array]:
        """Return the first arm's probability at each state, and where the blocks of states start.

        `plan` is the patients after the trial, the prior's a and b, `follow` and `least`.
        """
        patients = self._setting.patients
        keys = self._keys
        assigned, won = final_states(patients)
        found = self._test.judge(Data(Counts(assigned, won, won), assigned, assigned >= 0))
        rejects = (found.better | found.worse)[0].tobytes()
        at = self._as_successes(self._at)
        nulls = self._as_successes(keys.nulls or ())
        truths = (at, at[::-1]) if self._both_ways else (at,)
        shares = _solved(patients, rejects, truths, keys.power, self._error, nulls, *plan)
        return shares, block_starts(patients)

    def _as_successes(self, values: tuple[float, ...]) -> tuple[float, ...]:
        """Convert true values, which may be risks, to success probabilities."""
        return tuple(p if self._setting.outcome.sign > 0 else 1 - p for p in values)

    def words(self) -> str:
        arms = self._setting.treatments
        where = "every common value"
        if self._keys.nulls:
            where = f"the common values {', '.join(f'{p:g}' for p in self._keys.nulls)}"
        swapped = ", averaged with the same for the arms swapped" if self._both_ways else ""
        return (
            f" It is the best of the designs whose power is at least {self._keys.power:g} at "
            f"{arms.words(self._at, named=True)}{swapped}, and whose type I error is at most "
            f"{self._error:g} at {where}."
        )


@lru_cache(maxsize=8)
def _solved(
    patients: int, rejects: bytes, truths: tuple[tuple[float, ...], ...], power: float,
    error: float, nulls: tuple[float, ...], later: float, a: float, b: float, follow: float,
    least: float,
) -> Floats:  # fmt: skip
    """Return the first arm's probability at each state of the best design that is allowed."""
    from scipy.special import betaln

    assigned, won = final_states(patients)
    prior = np.exp((betaln(a + won, b + assigned - won) - betaln(a, b)).sum(axis=0))
    best_mean = ((a + won) / (a + b + assigned)).max(axis=0)
    failures = patients - won.sum(axis=0) + later * (1 - best_mean)
    penalty = np.where(assigned.min(axis=0) < least, patients + later, 0)
    cost = prior * (failures + penalty)
    cost *= patients / (patients + later)
    chances = likelihood(assigned, won, truths)
    problem = ConstrainedProblem(
        patients, follow, cost, chances, np.frombuffer(rejects, bool), error, nulls
    )
    found = problem.solve(power, 1e-8 if nulls else 1e-4)
    if not found.holds_error:
        raise BadKey(
            "design.constraint.type_i_error",
            "no design holds it with this test; raise it or follow, or lower the test's alpha",
        )
    if found.power < power - 1e-9:
        raise BadKey(
            "design.constraint.power",
            f"no design of {patients} patients reaches it, and holds the type I error; the most "
            f"is about {np.floor(found.power * 1000) / 1000:g}, so lower it, or add patients",
        )
    return problem.rule(found)
