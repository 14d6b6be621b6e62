"""What becomes of a simulated patient on the endpoints other than the primary.

Each endpoint has random streams of its own, which go by its name. So adding one changes no
response on the primary, or on any other.
"""

from collections.abc import Mapping

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.binary_copula import BinaryCopula, binary_copula, fill_responses
from ptw.numerics.copula import correlated_uniform
from ptw.numerics.variates import normal
from ptw.outcomes.luck import luck_sign
from ptw.outcomes.score import on_file_scale
from ptw.parts.endpoint_names import EARLY, PRIMARY
from ptw.parts.part import Ability
from ptw.parts.record import Patient, PatientTimes
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay
from ptw.world.population import Population
from ptw.world.streams import Purpose, Stream
from ptw.world.timing import Timing


class OtherResponses:
    """It draws a patient's other responses, given the primary's and the luck that was behind it."""

    def __init__(self, scenario: Scenario, trials: Trials) -> None:
        self._scenario = scenario
        self.drawn = {
            name: DrawnEndpoint(scenario, own, trials)
            for name, own in scenario.endpoints.items()
            if not own.score
        }
        #: Whether `draw` needs the uniform number that gave the primary's response.
        self.needs_luck = any(one.correlation for one in self.drawn.values())
        self._needs_quantile = any(one.needs_quantile for one in self.drawn.values())
        self._needs_times = any(one.draws_times for one in (scenario, *scenario.endpoints.values()))

    def draw(
        self, trials: Trials, arm: Array, luck: Floats | None, primary: Patient
    ) -> dict[str, Patient]:
        """Return the next patient as each endpoint has them."""
        quantile = normal(luck.copy()) if luck is not None and self._needs_quantile else None
        times = self._primary_times(trials, primary) if self._needs_times else None
        patients = {PRIMARY: primary._replace(times=times)}
        for name, own in self._scenario.endpoints.items():
            if own.score:
                patients[name] = scored(self._scenario, own.score, patients)
            else:
                patients[name] = self.drawn[name].draw(
                    trials, arm, luck, quantile, patients[PRIMARY]
                )
        del patients[PRIMARY]
        return patients

    def _primary_times(self, trials: Trials, primary: Patient) -> PatientTimes:
        if primary.times is not None:
            return primary.times
        planned = self._scenario.planned_times.of(trials.enrolled + 1)
        return PatientTimes(*(np.full(trials.size, time) for time in planned))


class DrawnEndpoint:
    """It draws the response, the loss and the time of one endpoint that is not a score."""

    def __init__(self, scenario: Scenario, own: Scenario, trials: Trials) -> None:
        assert own.endpoint_keys is not None
        self._own = own
        self._population = Population(own)
        self._timing = Timing(own)
        early = scenario.trial.early if own.endpoint == EARLY else None
        #: Under `[early]`, (2, arms): its chance of success, given the primary's response.
        self._given_final = early.given_final(scenario.outcome) if early else None
        if early:
            self.stream = Stream(trials, scenario.seed, Purpose.EARLY)
        else:
            self.stream = Stream(trials, scenario.seed, Purpose.ENDPOINT, own.endpoint)
        self._waits = None
        if self._timing.draws_waits:
            self._waits = Stream(trials, scenario.seed, Purpose.TIMING, own.endpoint)
        #: That between the normal quantiles of the two uniform numbers.
        self.correlation = own.endpoint_keys.correlation
        if self.correlation:
            self.correlation *= (luck_sign(scenario.outcome) or 1) * (luck_sign(own.outcome) or 1)
        #: None unless it is binary, with the same chances for every patient.
        self.copula: BinaryCopula | None = None
        if Ability.SUCCESSES in own.outcome.gives and own.means and own.steady and not early:
            self.copula = binary_copula(own.means, self.correlation)
        self.needs_quantile = bool(self.correlation) and self.copula is None

    def draw(
        self, trials: Trials, arm: Array, shared: Floats | None, quantile: Floats | None,
        primary: Patient,
    ) -> Patient:  # fmt: skip
        """`shared` is the primary's uniform number, and `quantile` is its normal quantile."""
        luck, loss_luck = self.stream.pair(trials)
        if self.needs_quantile:
            assert quantile is not None
            luck = correlated_uniform(quantile, normal(luck), self.correlation)
        if self.copula and self.correlation:
            response: Array = np.empty(trials.size, np.int8)
            fill_responses(arm, shared, luck, response, *self.copula)
        else:
            response = self._response(trials, arm, luck, primary)
        lost = None
        if any(self._own.losses):
            lost, response = self._population.lose(arm, response, loss_luck)
        lost, response = self._population.end_follow_up(lost, response)
        return Patient(response, lost, self._times(trials, arm, primary.times))

    def _response(self, trials: Trials, arm: Array, luck: Floats, primary: Patient) -> Array:
        if self._given_final is not None:
            return (luck < self._given_final[primary.response, arm]).view(np.int8)
        if self._own.steady:
            return self._population.respond_alike(arm, luck, None)
        shift = self._population.shift(np.array([trials.enrolled + 1]), trials.levels)
        return self._population.respond(arm, luck, None, shift)[0]

    def _times(self, trials: Trials, arm: Array, times: PatientTimes | None) -> PatientTimes | None:
        if times is None:
            return None
        own = self._own
        if own.trial.delay and not isinstance(own.trial.delay, Delay):  # no arrival is random
            return times._replace(
                known=np.full(trials.size, own.planned_times.known[trials.enrolled])
            )
        uniform = self._waits.pair(trials)[0] if self._waits else np.empty(trials.size)
        return times._replace(known=times.arrival + self._timing.wait(arm, uniform))


def scored(
    scenario: Scenario, weights: Mapping[str, float], patients: Mapping[str, Patient]
) -> Patient:
    """Return a score, which is lost if any of its terms is, and is known with the last of them."""
    terms = [patients[name] for name in weights]
    response = sum(
        weight * on_file_scale(scenario.of(name).outcome, patients[name].response)
        for name, weight in weights.items()
    )
    losses = [term.lost for term in terms if term.lost is not None]
    times = terms[0].times
    if times is not None:
        known = [term.times.known for term in terms if term.times is not None]
        times = times._replace(known=np.maximum.reduce(known))
    return Patient(np.asarray(response), np.logical_or.reduce(losses) if losses else None, times)
