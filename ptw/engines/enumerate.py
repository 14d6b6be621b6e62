"""The enumerate engine: a column of the batch is one distinct state, with its probability."""

from collections.abc import Iterator

import numpy as np

from ptw import limits
from ptw.arrays import Array, Floats
from ptw.engines.course import Course
from ptw.engines.ended import Ended, Verdict
from ptw.engines.growth import Growth
from ptw.engines.merging import WEIGHT, branch, merge
from ptw.engines.stopping import stopping_of
from ptw.rules.contract import Trials
from ptw.scenario.model import Scenario
from ptw.world.outcomes import Outcomes
from ptw.world.priors import Prior

#: A hidden draw has no largest value, so its branches are cut where they stop mattering.
NEGLIGIBLE = 1e-22


def obstacle(scenario: Scenario) -> tuple[str, str] | None:
    """The key that rules out enumeration at any size, and why."""
    trial = scenario.trial
    if not scenario.binary:
        return "treatments.mean", "normal outcomes have no exact answer"
    if scenario.lag is None:
        return "delay", "a random or per-treatment delay has no exact answer"
    if trial.analysis and trial.analysis.test == "randomization":
        return "analysis.test", "the power of a randomization test has no exact answer"
    if scenario.prior and (trial.dropout or not scenario.steady):
        return "treatments.success", "a prior with dropout, trend or covariates has no exact answer"
    if Outcomes(scenario).profile_count > 10_000:
        return "covariate", "more than 10,000 combinations of levels cannot be enumerated"
    return None


class Enumeration:
    """Every way that a trial can go. Iterating may raise `TooLarge`."""

    def __init__(self, scenario: Scenario, most_states: int = limits.STATES) -> None:
        self._scenario, self._course = scenario, Course(scenario)
        self._outcomes, self._stopping = Outcomes(scenario), stopping_of(self._course)
        self._prior = Prior(scenario) if scenario.prior else None
        self.growth = Growth(scenario, scenario.patients, most_states)
        #: The mean probabilities for each patient so far, among the trials still running.
        self.path: list[Floats] = []

    def __iter__(self) -> Iterator[Ended | None]:
        """After each patient, the states in which the trial ends there, if any."""
        scenario, trials = self._scenario, self._course.start(1)
        trials.cache |= {WEIGHT: np.ones(1), "guesses": np.zeros(1)}
        if not scenario.steady:
            trials.cache["regret"] = np.zeros(1)
        if scenario.trial.dropout:
            trials.state["unseen"] = np.zeros(1, np.int32)
        while trials.size and trials.enrolled < scenario.patients:
            trials = merge(self._treat_next(trials))
            verdict = self._stopping.look(trials) if self._stopping else None
            ended = None
            if trials.enrolled == scenario.patients:
                ended = self._ended(trials, verdict, None)
            elif verdict is not None and verdict.way.any():
                ended = self._ended(trials, verdict, np.flatnonzero(verdict.way))
                trials = trials.take(np.flatnonzero(verdict.way == 0))
            self.growth.add(trials.size)
            yield ended
        if not self._stopping:
            self._next_patient(trials)

    def _branch(
        self, trials: Trials, chances: Floats, cut: float = 0
    ) -> tuple[Trials, Array, Array]:
        self.growth.make_room(len(chances) * trials.size, trials.bytes_each())
        return branch(trials, chances, cut)

    def _next_patient(self, trials: Trials) -> tuple[Trials, Floats]:
        """The states with each profile of covariates, and their allocation probabilities."""
        if self._scenario.trial.covariate:
            levels, frequencies = self._outcomes.profiles()
            trials, profile, _ = self._branch(trials, frequencies[:, None])
            trials.levels = levels[:, profile]
        shares = self._course.probabilities(trials)
        self.path.append(shares @ trials.cache[WEIGHT] / trials.cache[WEIGHT].sum())
        return trials, shares

    def _treat_next(self, trials: Trials) -> Trials:
        scenario, course = self._scenario, self._course
        trials, shares = self._next_patient(trials)
        trials.cache["guesses"] += shares.max(axis=0)
        success = self._success(trials, shares)
        trials, row, _ = self._branch(trials, np.vstack([shares * (1 - success), shares * success]))
        hidden = lost = None
        if course.rule.has_hidden_draw:
            chances = course.rule.hidden(trials, (row % scenario.arms).astype(np.int8))
            trials, hidden, parent = self._branch(trials, chances, NEGLIGIBLE)
            row, hidden = row[parent], hidden.astype(np.int8)
        if dropout := scenario.trial.dropout:
            trials, lost, parent = self._branch(trials, np.array([[1 - dropout], [dropout]]))
            row, lost = row[parent], lost.astype(bool)
            hidden = None if hidden is None else hidden[parent]
        response, arm = np.divmod(row.astype(np.int8), np.int8(scenario.arms))
        if lost is not None:
            trials.state["unseen"] += response & lost
        course.enrol(trials, arm, hidden, response, lost)
        return trials

    def _success(self, trials: Trials, shares: Floats) -> Floats:
        if self._prior:
            return self._prior.predictive(*self._course.final(trials)[:2])
        success = np.array(self._scenario.means)[:, None]
        if not self._scenario.steady:
            planned = self._course.rule.planned_shares(trials)
            success = self._outcomes.means(success, trials, shares, planned)
            trials.cache["regret"] += (shares * (success.max(axis=0) - success)).sum(axis=0)
        return success

    def _ended(self, trials: Trials, verdict: Verdict | None, columns: Array | None) -> Ended:
        ended = Ended.of(self._course, trials, verdict, columns)
        if self._prior:
            belief = self._prior.belief(*ended.counts[:2], each_best=bool(self._stopping))
            weight = ended[WEIGHT] * belief.tilt
            ended.arrays.update(means=belief.means, best=belief.best, weight=weight)
        return ended
