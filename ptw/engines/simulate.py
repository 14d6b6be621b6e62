"""The simulate engine: a column of the batch is one simulated trial."""

from collections.abc import Sequence

import numpy as np

from ptw.engines.by_look import by_look
from ptw.engines.by_patient import by_patient
from ptw.engines.collecting import results_of
from ptw.engines.leap import leap_for
from ptw.engines.look_log import look_log
from ptw.engines.loop import TrialLoop
from ptw.engines.monitor import Judge
from ptw.engines.observers import Recorder
from ptw.engines.rerandomize import Rerunning
from ptw.engines.routes import Route, choose_route
from ptw.engines.sources.drawn_ahead import DrawnAhead, patients_in_step
from ptw.engines.sources.simulated import Simulated
from ptw.engines.trial_results import TrialResults
from ptw.numerics.moments import LookSummary
from ptw.parts.trials import NUMBER
from ptw.scenario.scenario import Scenario

#: Trials in a block when each holds a randomization test, so that workers can share them.
_NESTED_BLOCK = 500
#: What a test that reads the patients takes for each, beside the record.
_ANALYSIS_BYTES = 50


def block_size(scenario: Scenario) -> int:
    """Return the trials in a block, which depends on the scenario alone."""
    test, route = scenario.test, choose_route(scenario)
    more_bytes = _ANALYSIS_BYTES * scenario.patients if scenario.reads_patients else 0
    if route is Route.BY_LOOK:
        more_bytes += 8 * patients_in_step(scenario)
    if scenario.model:
        more_bytes += scenario.model.fit_bytes
    size = TrialLoop(scenario, route).batch_size(more_bytes)
    return min(size, _NESTED_BLOCK) if test and test.reruns else size


def simulate_trials(
    scenario: Scenario,
    numbers: range,
    recorders: Sequence[Recorder] = (),
    looks: LookSummary | None = None,
    judge: Judge | None = None,
) -> TrialResults:
    """Run the trials with these numbers. Each depends only on the scenario and its number.

    What happens at each look is added to `looks`. A `judge` stands in for the stopping rule's own.
    """
    followed = any(recorder.follows_patients for recorder in recorders)
    route = Route.BY_PATIENT if followed else choose_route(scenario)
    recorders = [*recorders, *look_log(scenario, looks)]
    loop = TrialLoop(scenario, route, judge=judge, design=Rerunning(scenario), recorders=recorders)
    trials = loop.start(len(numbers))
    trials[NUMBER] = np.arange(numbers.start, numbers.stop, dtype=np.uint64)
    if route is Route.BY_LOOK:
        return results_of(loop, by_look(loop, DrawnAhead(loop, trials), trials))
    source = Simulated(loop, trials)
    return source.results(by_patient(loop, source, trials, leap_for(loop, source)))
