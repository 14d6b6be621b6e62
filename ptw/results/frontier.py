"""The frontier: the fewest failures that any design can expect, for each power.

It bounds every design and test that holds the type I error at every common value. The design may
know the two true values, but not which arm has which, so figures are averaged over both orders.
"""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.errors import BadKey, InputError
from ptw.numerics.constrained import ConstrainedProblem, likelihood
from ptw.numerics.induction import final_states
from ptw.numerics.moments import Figure
from ptw.parts.part import Ability
from ptw.results.answer import Answer
from ptw.results.exact import solve_scenarios
from ptw.results.names import FRONTIER
from ptw.results.simulated import Machines, Progress
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import with_values

MOST_PATIENTS = 100
#: In failures: the curve is at most about this far below the truth.
TOLERANCE = 0.003
#: Shares of the way from the power that costs nothing to the most that can be had.
_POWER_STEPS = (0.25, 0.45, 0.62, 0.76, 0.86, 0.93, 0.975)


class Question(NamedTuple):
    """These values settle a frontier."""

    patients: int
    #: The two chances of success.
    low: float
    high: float
    level: float
    #: Whether the test has power whichever arm is the better.
    two_sided: bool


def questions(scenarios: Sequence[Scenario]) -> dict[Question, list[int]]:
    """Return the places of the scenarios that each frontier serves. Null scenarios have none."""
    found = defaultdict(list)
    for place, scenario in enumerate(scenarios):
        _refuse_unless_fit(scenario)
        assert scenario.test and scenario.means
        control, treatment = scenario.means
        signs = scenario.test.keys.signs()
        if np.sign(treatment - control) in signs:
            low, high = sorted(scenario.means)
            level = scenario.test.keys.level()
            found[Question(scenario.patients, low, high, level, len(signs) > 1)].append(place)
    if not found:
        raise InputError("frontier: no scenario has a difference to find; give unequal treatments")
    return found


def _refuse_unless_fit(scenario: Scenario) -> None:
    binary = Ability.SUCCESSES in scenario.outcome.gives
    two_known = binary and scenario.means and scenario.arms == 2
    stops_early = scenario.stopping and scenario.stopping.actions
    for met, key, need in (
        (two_known, "treatments", "two known binary outcomes"),
        (scenario.test and not scenario.test.margin, "analysis", "a test, with no margin"),
        (not stops_early, "stopping", "trials that nothing stops early"),
        (scenario.steady and scenario.one_course, "treatments", "patients all alike"),
        (scenario.patients <= MOST_PATIENTS, "patients", f"at most {MOST_PATIENTS} patients"),
    ):
        if not met:
            raise BadKey(key, f"the frontier needs {need}; change that, or do without it")


def add_frontiers(
    scenarios: Sequence[Scenario], answers: list[Answer], method: str, machines: Machines,
    progress: Progress | None,
) -> None:  # fmt: skip
    """Give each frontier's first answer the curve, and each answer its place beside it."""
    asked = questions(scenarios)
    for done, (question, places) in enumerate(asked.items()):
        own = [scenarios[place] for place in places]
        swapped = [with_values(one, (one.outcome.values or ())[::-1]) for one in own]
        points = [
            _power_and_failures(answers[place], other, question.two_sided)
            for place, other in zip(places, solve_scenarios(swapped, method, machines), strict=True)
        ]

        def tell(share: float, done: int = done) -> None:
            if progress:
                progress((done + share) / len(asked))

        curve = frontier(*question, [power for power, _ in points], tell)
        answers[places[0]].curves[FRONTIER] = curve
        for place, (power, failures) in zip(places, points, strict=True):
            figures = {"frontier_power": power}
            if power <= curve[-1, 0]:
                least = float(np.interp(power, *curve.T))
                figures |= {"frontier_failures": least, "frontier_gap": failures - least}
            answers[place].figures += [Figure(metric, "", v) for metric, v in figures.items()]


def _power_and_failures(answer: Answer, swapped: Answer, two_sided: bool) -> tuple[float, float]:
    """Average over both orders of the true values. A one-sided test has power in one only."""
    orders = [{f[:2]: f.estimate for f in one.figures} for one in (answer, swapped)]
    with_power = orders if two_sided else orders[:1]
    power = fmean(figures["rejection", ""] for figures in with_power)
    return power, fmean(figures["failures", ""] for figures in orders)


def frontier(
    patients: int, low: float, high: float, level: float, two_sided: bool,
    powers: Sequence[float] = (), progress: Progress = lambda share: None,
) -> Floats:  # fmt: skip
    """Return (points, 2): power and failures, at those `powers` in reach, and at others."""
    assigned, successes = final_states(patients)
    orders = [(low, high), (high, low)]
    cost = likelihood(assigned, successes, orders) * (patients - successes.sum(axis=0))
    chances = likelihood(assigned, successes, orders if two_sided else orders[:1])
    problem = ConstrainedProblem(patients, 1.0, cost, chances, None, level, strict=False)
    found = {0.0: problem.solve(0.0, TOLERANCE).bound}
    # With a price on power and no target, the design stops where more power would cost more.
    free = problem.solve(1.0, TOLERANCE / 10, price=10 * TOLERANCE).power
    most = problem.solve(1.0, TOLERANCE, price=50.0 * patients).power
    targets = {free + share * (most - free) for share in (0, *_POWER_STEPS, 1)}
    targets |= {power for power in powers if 0 < power < most}
    for done, power in enumerate(sorted(targets)):
        progress((done + 2) / (len(targets) + 2))
        found[power] = problem.solve(power, TOLERANCE).bound
    progress(1.0)
    # A bound at one power holds at every higher one.
    return np.array([list(found), np.maximum.accumulate(list(found.values()))]).T
