"""The best two-arm design that reaches a power and holds a type I error, by column generation.

Cost, power and error are all linear in the final weights. Prices on the constraints give a plan by
backward induction, and a bound on the optimum. A small linear program mixes the plans so far,
and its duals are the next prices (Baas, Braaksma and Boucherie, arXiv:2401.15694).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import RunError
from ptw.numerics import bernstein
from ptw.numerics.induction import best_plan, block_starts, final_states, follow_plan

#: A constraint may be broken at this price for each patient, so that there is always a mixture.
_FINE = 1_000.0
#: Between the points at which it is held, the error may rise by this share.
_BULGE = 1e-3
_ROUNDS = 5_000
#: The plans come to be nearly alike, and now and then the quickest solver stalls on that.
_SOLVERS: tuple[tuple[Any, Any], ...] = (
    ("highs-ds", {"presolve": False, "dual_feasibility_tolerance": 1e-9}),
    ("highs-ds", {}),
    ("highs-ipm", {}),
)


class _Plan(NamedTuple):
    """A plan is one design from backward induction, with its operating characteristics."""

    cost: float
    power: float
    #: The chance of rejecting, given the total successes, where the arms are alike.
    errors: Floats
    #: Its prices, from which it can be found again: of power, and of error by total successes.
    prices: tuple[float, Floats]


class Mixture(NamedTuple):
    """A mixture picks one of some plans at random, before the trial."""

    cost: float
    #: No design that meets the constraints costs less.
    bound: float
    power: float
    holds_error: bool
    plans: list[tuple[float, _Plan]]


def likelihood(assigned: Array, won: Array, truths: Sequence[Sequence[float]]) -> Floats:
    """Return what turns the weights into probabilities, averaged over pairs of true values."""
    success = np.array(truths, float)[..., None]
    return np.asarray((success**won * (1 - success) ** (assigned - won)).prod(axis=1).mean(axis=0))


class ConstrainedProblem:
    """A problem has a cost to minimize, and a power and a type I error to hold.

    Its arrays are over `final_states`, and are to be weighed by the g of `induction`. `rejects` is
    None if the test may be chosen too. Without `nulls`, the `error` is held at every common
    probability; or if not `strict`, so nearly that the bound is hardly lower for it.
    """

    def __init__(
        self, patients: int, follow: float, cost: Floats, power: Floats, rejects: Array | None,
        error: float, nulls: Sequence[float] = (), strict: bool = True,
    ) -> None:  # fmt: skip
        self._follow = follow
        self._cost = cost
        self._power = power
        self._rejects = rejects
        self._patients = patients
        self._starts = block_starts(patients)
        self._leans = np.empty(self._starts[patients, 0], np.int8)
        self._totals = final_states(patients)[1].sum(axis=0)
        self._binomial_coefficients = np.array(
            [float(math.comb(patients, s)) for s in range(patients + 1)]
        )
        self._holds_every_null = not nulls
        self._fine = _FINE * patients
        self._error = error / (1 + _BULGE) if strict and not nulls else error
        self._nulls = list(nulls or np.sin(np.linspace(0, np.pi / 2, 13)) ** 2)
        self._plans: list[_Plan] = []
        #: The prices that have given the best bound so far.
        self._best_prices: tuple[float, Floats] = (0.0, np.zeros(patients + 1))

    def _priced(self, prices: tuple[float, Floats]) -> tuple[float, Array]:
        """Return the least priced cost, and where its test rejects. Leave the plan in `_leans`."""
        gain = prices[0] * self._power - (prices[1] / self._binomial_coefficients)[self._totals]
        rejects = gain > 0 if self._rejects is None else self._rejects
        worth = gain * rejects - self._cost
        return -best_plan(worth, self._follow, self._starts, self._leans), rejects

    def _plan(self, prices: tuple[float, Floats], power: float) -> tuple[_Plan, float]:
        """Return the best plan at these prices, and the bound on the optimum that they give."""
        value, rejects = self._priced(prices)
        weights = follow_plan(self._leans, self._follow, self._starts, 0.0, np.empty((2, 0)))
        cost = float(weights @ self._cost)
        weights = weights * rejects
        errors = np.bincount(self._totals, weights) / self._binomial_coefficients
        bound = value + prices[0] * power - prices[1].sum() * self._error
        return _Plan(cost, float(weights @ self._power), errors, prices), bound

    def _mix(self, power: float) -> tuple[Floats, float, tuple[float, Floats], bool]:
        """Return the plans' shares, their cost with fines, the duals, and if the error holds."""
        from scipy.optimize import linprog

        at = np.array(self._nulls)[:, None]
        total = np.arange(self._patients + 1)
        binomials = self._binomial_coefficients * at**total * (1 - at) ** (self._patients - total)
        costs = np.array([plan.cost for plan in self._plans])
        powers = np.array([plan.power for plan in self._plans])
        errors = np.array([plan.errors for plan in self._plans])
        rows = np.vstack([-powers, binomials @ errors.T])
        fines = np.zeros((1 + len(at), 2))
        fines[0, 0] = fines[1:, 1] = -1
        limits = np.append(-power, np.full(len(at), self._error))
        # The solver's tolerances are absolute, so the rows are scaled up.
        program = (
            np.append(costs - costs.min(), [self._price, 10 * self._fine]),
            1e3 * np.hstack([rows, fines]),
            1e3 * limits,
            [np.append(np.ones(len(costs)), [0, 0])],
            [1.0],
        )
        for method, options in _SOLVERS:
            if (found := linprog(*program, method=method, options=options)).success:
                break
        else:
            raise RunError(f"the constrained design could not be solved: {found.message}")
        duals = np.maximum(-1e3 * found.ineqlin.marginals, 0)
        prices = (float(duals[0]), duals[1:] @ binomials)
        return np.maximum(found.x[:-2], 0), found.fun + costs.min(), prices, found.x[-1] < 1e-10

    def solve(self, power: float, tolerance: float, price: float | None = None) -> Mixture:
        """Return a mixture whose cost is within `tolerance` of the least.

        It falls short of a power that is out of reach, or whose last part costs more than `price`.
        """
        self._price = price or self._fine
        scale = min(self._price / max(self._best_prices[0], 1e-300), 1)
        self._best_prices = (self._best_prices[0] * scale, self._best_prices[1] * scale)
        plan, bound = self._plan(self._best_prices, power)
        self._plans.append(plan)
        for _ in range(_ROUNDS):
            shares, cost, duals, holds = self._mix(power)
            used = [(share, plan) for share, plan in zip(shares, self._plans, strict=True) if share]
            mixed_cost = sum(share * plan.cost for share, plan in used)
            mixed_power = sum(share * plan.power for share, plan in used)
            mixed_errors = np.asarray(sum(share * plan.errors for share, plan in used))
            out_of_reach = mixed_power < power - 1e-9 or not holds
            gap = (cost - bound) / (max(tolerance, 1e-4 * cost) if out_of_reach else tolerance)
            if self._holds_every_null and holds and gap < 1e3:
                worst, place = bernstein.highest(mixed_errors)
                if worst > self._error * (1 + _BULGE):
                    self._nulls.append(place)
                    continue
            if gap <= 1:
                return Mixture(mixed_cost, bound, mixed_power, holds, used)
            self._forget(shares, duals)
            # The duals swing widely, so prices are tried on the way to them from the best so far.
            for step in (0.02, 0.1, 0.3, 1.0):
                price, by_total = self._best_prices
                dual, duals_by_total = duals
                tried = (
                    price + step * (dual - price),
                    by_total + step * (duals_by_total - by_total),
                )
                plan, its_bound = self._plan(tried, power)
                self._plans.append(plan)
                if its_bound > bound:
                    bound = its_bound
                    self._best_prices = tried
        raise RunError("the constrained design did not settle; use fewer patients")

    def _forget(self, shares: Floats, duals: tuple[float, Floats]) -> None:
        """Keep the plans that are in use, or near to it."""
        costs = np.array([p.cost - duals[0] * p.power + duals[1] @ p.errors for p in self._plans])
        kept = np.argsort(np.where(shares > 0, -np.inf, costs), kind="stable")
        self._plans = [self._plans[k] for k in sorted(kept[: 100 + 2 * np.count_nonzero(shares)])]

    def rule(self, mixture: Mixture) -> Floats:
        """Return the mixture as one design: the first arm's probability at every state."""
        flows = np.zeros((2, len(self._leans)))
        for share, plan in sorted(mixture.plans, key=lambda pair: pair[0]):
            self._priced(plan.prices)
            follow_plan(self._leans, self._follow, self._starts, share, flows)
        unreached = 0.5 + (self._follow - 0.5) * self._leans  # as in the chief plan
        return np.asarray(np.divide(flows[0], flows[1], out=unreached, where=flows[1] > 0))
