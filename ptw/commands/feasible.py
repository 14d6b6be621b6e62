"""The refusals that a run makes as it starts, for a command that runs nothing."""

from ptw.catalog import blamed_on_plugins
from ptw.errors import in_file
from ptw.scenario.counted import paths_key
from ptw.scenario.study import Study
from ptw.scenario.variations import changed


def check_feasible(study: Study) -> None:
    """Refuse an exact test that is too large, and a design whose constraint cannot be met."""
    exact = [scenario for scenario in study.scenarios if scenario.test and scenario.test.keys.exact]
    constrained = {
        paths_key(scenario): scenario
        for scenario in study.scenarios
        if scenario.make_rule().uses_test
    }
    if not (exact or constrained):  # the engines are slow to load
        return
    from ptw.engines.exact_tests import checked_exact_tests
    from ptw.engines.simulate import simulate_trials

    with in_file(study.source):
        checked_exact_tests(exact)
        for scenario in constrained.values():
            # One trial is enough to make the rule solve its problem.
            with blamed_on_plugins(scenario.parts):
                simulate_trials(changed(scenario, seed=0), range(1))
