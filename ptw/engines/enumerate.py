"""The enumerate engine: a column of the batch is one distinct state, with its probability."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ptw import limits
from ptw.arrays import Array, Floats
from ptw.engines.course import GUESSES, Course
from ptw.engines.ended import UNSEEN, TrialResults, add_regret, start_ledger
from ptw.engines.growth import Growth
from ptw.engines.merging import branch, merge
from ptw.numerics.moments import Looks
from ptw.parts.part import Ability
from ptw.parts.record import Patient
from ptw.parts.trials import WEIGHT, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import DECISION_STATE
from ptw.world.population import Population

#: A hidden draw has no largest value, so its branches are cut where they stop mattering.
NEGLIGIBLE = 1e-22


def obstacle(scenario: Scenario) -> tuple[str, str] | None:
    """The key that rules out enumeration at any size, and why."""
    outcome, test = scenario.outcome, scenario.test
    if Ability.SUCCESSES not in outcome.gives:
        return f"treatments.{outcome.key}", f"{outcome.name} outcomes have no exact answer"
    if scenario.lag is None:
        return (
            "delay",
            "a random or per-treatment delay, or a look at a random time, has no exact answer",
        )
    if scenario.trial.early:
        return "early", "imputed responses have no exact answer"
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
    """Every way that a trial can go. Iterating may raise `TooLarge`."""

    def __init__(self, scenario: Scenario, most_states: int = limits.STATES) -> None:
        #: What happens at each look.
        self.looks = Looks()
        self._scenario, self._course = scenario, Course(scenario, looks=self.looks)
        self._patients, self._prior, self._stopping = (
            Population(scenario),
            scenario.design_prior,
            scenario.stopping,
        )
        self.growth = Growth(scenario, scenario.patients, most_states)
        #: The mean probabilities for each patient so far, among the trials still running.
        self.path: list[Floats] = []

    def __iter__(self) -> Iterator[TrialResults | None]:
        """After each patient, the states in which the trial ends there, if any."""
        scenario, trials = self._scenario, self._course.start(1)
        trials[WEIGHT] = np.ones(1)
        start_ledger(scenario, trials)
        while trials.size and trials.enrolled < scenario.patients:
            trials = merge(self._treat_next(trials))
            ended, decision_state = None, trials.get(DECISION_STATE)
            if trials.enrolled == scenario.patients:
                ended = self._ended(trials, None)
            elif decision_state and decision_state.over.any():
                ended = self._ended(trials, np.flatnonzero(decision_state.over))
                trials = trials.take(np.flatnonzero(~decision_state.over))
            self.growth.add(trials.size)
            yield ended
        if not self._course.monitor:
            self._next_patient(trials)

    def _branch(
        self, trials: Trials, chances: Floats, cut: float = 0
    ) -> tuple[Trials, Array, Array]:
        self.growth.make_room(len(chances) * trials.size, trials.bytes_each())
        return branch(trials, chances, cut)

    def _next_patient(self, trials: Trials) -> tuple[Trials, Floats]:
        """The states with each profile of covariates, and their allocation probabilities."""
        if self._scenario.trial.covariate:
            levels, frequencies = self._patients.profiles()
            trials, profile, _ = self._branch(trials, frequencies[:, None])
            trials.levels = levels[:, profile]
        shares = self._course.probabilities(trials)
        self.path.append(shares @ trials[WEIGHT] / trials[WEIGHT].sum())
        return trials, shares

    def _treat_next(self, trials: Trials) -> Trials:
        scenario, course = self._scenario, self._course
        trials, shares = self._next_patient(trials)
        trials[GUESSES] += shares.max(axis=0)
        success = self._success(trials, shares)
        trials, row, _ = self._branch(trials, np.vstack([shares * (1 - success), shares * success]))
        hidden = lost = None
        if course.rule.has_hidden_draw:
            chances = course.rule.hidden(trials, (row % scenario.arms).astype(np.int8))
            trials, hidden, parent = self._branch(trials, chances, NEGLIGIBLE)
            row, hidden = row[parent], hidden.astype(np.int8)
        if any(scenario.losses):
            dropout = np.take(scenario.losses, row % scenario.arms)
            trials, lost, parent = self._branch(trials, np.array([1 - dropout, dropout]))
            row, lost = row[parent], lost.astype(bool)
            hidden = None if hidden is None else hidden[parent]
        response, arm = np.divmod(row.astype(np.int8), np.int8(scenario.arms))
        if lost is not None:
            trials[UNSEEN] += response & lost
        course.enrol(trials, arm, hidden, Patient(response, lost))
        return trials

    def _success(self, trials: Trials, shares: Floats) -> Floats:
        if self._prior:
            final = self._course.final(trials)
            return self._prior.predictive(final.responses, final.total)
        success = np.array(self._scenario.means)[:, None]
        if not self._scenario.steady:
            changes = self._patients.changes(
                trials, shares, self._course.rule.planned_shares(trials)
            )
            success = self._scenario.outcome.expected(success, *changes)
            lost = (shares * (success.max(axis=0) - success)).sum(axis=0)
            add_regret(self._scenario, trials, lost)
        return success

    def _ended(self, trials: Trials, columns: Array | None) -> TrialResults:
        ended = TrialResults.of(self._course, trials, columns)
        return under_prior(self._scenario, ended)


def under_prior(scenario: Scenario, ended: TrialResults) -> TrialResults:
    """The states with the truth that each leads one to expect, if there is a prior."""
    if not scenario.design_prior:
        return ended
    counts, stops = ended.counts, bool(ended.decision_state)
    given = scenario.design_prior.expectation(counts.responses, counts.total, each_best=stops)
    return replace(ended, means=given.means, best=given.best, weight=ended.weights * given.tilt)
