"""The enumerate engine: a column of the batch is one distinct state, with its probability."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ptw import limits
from ptw.arrays import Floats
from ptw.engines.by_patient import each_patient
from ptw.engines.growth import Growth
from ptw.engines.look_log import look_log
from ptw.engines.loop import TrialLoop
from ptw.engines.routes import Route, choose_route
from ptw.engines.sources.enumerated import Enumerated
from ptw.engines.trial_results import TrialResults, start_totals
from ptw.numerics.moments import LookSummary
from ptw.parts.part import Ability
from ptw.parts.trials import WEIGHT
from ptw.scenario.scenario import Scenario
from ptw.world.population import Population


def obstacle(scenario: Scenario) -> tuple[str, str] | None:
    """Return the key that rules out enumeration at any size, and why."""
    outcome, test = scenario.outcome, scenario.test
    if Ability.SUCCESSES not in outcome.gives:
        return f"treatments.{outcome.key}", f"{outcome.name} outcomes have no exact answer"
    if scenario.closes_levels:
        return "stopping.decision.by", "a level that may close has no exact answer"
    if scenario.lag is None:
        return (
            "delay",
            "a random or per-treatment delay, or a look at a random time, has no exact answer",
        )
    if scenario.trial.early:
        return "early", "imputed responses have no exact answer"
    if scenario.endpoints:
        return "endpoint", "a trial with several endpoints has no exact answer"
    if test and test.reads_patients:
        return "analysis.test", f"the power of a {test.name} test has no exact answer"
    if scenario.design_prior and (any(scenario.losses) or not scenario.steady):
        return (
            f"treatments.{outcome.key}",
            "a prior with dropout, trend or covariates has no exact answer",
        )
    if Population(scenario).profile_count > 10_000:
        return "covariate", "more than 10,000 combinations of levels cannot be enumerated"
    return scenario.stopping.inexact() if scenario.stopping else None


class Enumeration:
    """An enumeration follows every way that a trial can go. Iterating may raise `TooLarge`."""

    def __init__(self, scenario: Scenario, most_states: int = limits.STATES) -> None:
        self._scenario = scenario
        #: What happens at each look.
        self.looks = LookSummary()
        # A copy of the counts for each look makes far fewer states than the pending responses do.
        by_snapshots = bool(scenario.lag) and choose_route(scenario) is Route.SNAPSHOTS
        self.growth = Growth(scenario, scenario.patients, most_states, merges_at_looks=by_snapshots)
        route = Route.SNAPSHOTS if by_snapshots else Route.BY_PATIENT
        self._loop = TrialLoop(scenario, route, recorders=look_log(scenario, self.looks))
        self._source = Enumerated(self._loop, self.growth)

    @property
    def path(self) -> list[Floats]:
        """The mean probabilities for each patient so far, among the trials still running."""
        return self._source.path

    def __iter__(self) -> Iterator[TrialResults | None]:
        """Yield, after each patient, the states in which the trial ends there, if any."""
        loop, source = self._loop, self._source
        first = loop.start(1)
        first[WEIGHT] = np.ones(1)
        start_totals(self._scenario, first)
        for trials in each_patient(loop, source, first):
            if not (source.has_patient(trials) or loop.monitor):
                # The path goes one patient past the end.
                beyond = source.arrive(trials)
                source.add_to_path(beyond, loop.allocation.probabilities(beyond))
            yield source.finished and under_prior(self._scenario, source.finished)


def under_prior(scenario: Scenario, results: TrialResults) -> TrialResults:
    """Add the truth that each state leads one to expect, if there is a prior."""
    if not scenario.design_prior:
        return results
    counts, may_stop = results.counts, results.decision_state is not None
    given = scenario.design_prior.expectation(counts.responses, counts.total, each_best=may_stop)
    return replace(results, means=given.means, best=given.best, weight=results.weights * given.tilt)
