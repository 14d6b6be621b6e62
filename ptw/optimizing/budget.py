"""Turning minutes into counts of trials and of candidates.

The costs are rough, but they follow from a design's keys and never from a clock. So one seed gives
one answer on any machine. Times are in seconds on one core.
"""

import math
from collections.abc import Sequence

from ptw.results.exact import lattice_work
from ptw.scenario.counted import paths_key, uncounted
from ptw.scenario.scenario import Scenario

#: The budget is the time on this many cores.
CORES = 2
#: For each patient: plainly; with times or losses of their own; and with a time to an event.
_PATIENT = 12e-9
_TIMED_PATIENT = 25e-9
_CENSORED_PATIENT = 70e-9
#: For each arm at each look, and for each fit of a `[model]`.
_ARM_AT_LOOK = 0.4e-6
_MODEL_FIT = 100e-6
#: Where each trial has spending bounds of its own: for each arm, and each pair of looks.
_OWN_BOUND = 0.15e-6
#: An adaptive rule's update takes this long for each pair of arms.
_PAIR_OF_ARMS = 3e-9
#: A look that predicts the trial's end costs this many plain ones.
_PREDICTION = 15
_CENSORED_PREDICTION = 300
#: A run costs this much however few its trials are, and so much more for each of their patients.
_RUN = 0.01
_PATIENT_OF_RUN = 15e-6
#: For a pass over the lattice: each patient, step and look, and each truth's figures.
_LATTICE_PATIENT = 0.2e-3
_LATTICE_STEP = 4e-9
_LATTICE_LOOK = 3e-3
_LATTICE_TRUTH = 6e-3
#: A state that needs an integral or a sum costs this many times as much.
_COSTLY_STATE = 15


def trial_seconds(scenario: Scenario) -> float:
    """Return the rough time of one simulated trial."""
    per_patient = _PATIENT
    if scenario.censored:
        per_patient = _CENSORED_PATIENT
    elif scenario.draws_times or scenario.loses_responses:
        per_patient = _TIMED_PATIENT
    categories = max(len(scenario.outcome.utilities), 1)
    if scenario.adaptive and scenario.design.update_every != "look":
        update = _PAIR_OF_ARMS * scenario.arms**2 * categories**2
        per_patient += (_MODEL_FIT if scenario.model else update) / scenario.setting.update_every
    seconds = scenario.patients * per_patient + _looks_seconds(scenario) * categories
    if scenario.test and scenario.test.reruns:
        seconds *= getattr(scenario.test.keys, "resamples", None) or 1000
    return seconds


def run_seconds(scenario: Scenario) -> float:
    """Return the rough time of a run of very few trials."""
    return _RUN + scenario.patients * _PATIENT_OF_RUN


def _looks_seconds(scenario: Scenario) -> float:
    stopping = scenario.stopping
    per_look = scenario.arms * _ARM_AT_LOOK + (_MODEL_FIT if scenario.model else 0)
    if stopping is None:
        return per_look
    if stopping.schedule.continuous:
        return scenario.patients * _PATIENT
    if stopping.forecasts:
        per_look *= _CENSORED_PREDICTION if scenario.censored else _PREDICTION
    looks = len(stopping.schedule) + 1
    if stopping.replaces_test and (scenario.draws_times or scenario.loses_responses):
        per_look += scenario.arms * looks * _OWN_BOUND
    return per_look * looks


def lattice_seconds(scenarios: Sequence[Scenario], most: float) -> float:
    """Return the rough time of one candidate's exact figures; infinite if the lattice lacks them.

    A time that is over `most` may be given as infinite too.
    """
    if any(map(uncounted, scenarios)):
        return math.inf
    seconds = _LATTICE_TRUTH * len(scenarios)
    for scenario in {paths_key(scenario): scenario for scenario in scenarios}.values():
        work = lattice_work(scenario, most=most / _LATTICE_STEP)
        if not work:
            return math.inf
        stopping = scenario.stopping
        if any(scenario.null_margins) or scenario.design_prior or (stopping and stopping.forecasts):
            work *= _COSTLY_STATE
        one_pass = work * _LATTICE_STEP + _LATTICE_LOOK * (
            len(stopping.schedule) if stopping else 0
        )
        one_pass += scenario.patients * _LATTICE_PATIENT
        # With a horizon, equal randomization gets a pass of its own.
        seconds += 2 * one_pass if scenario.trial.horizon else one_pass
    return seconds
