"""One `Evaluator` serves many designs, and never gives one design the results of another."""

from contextlib import closing
from functools import partial

import pytest
from support import scenario

import ptw
from ptw.commands.studies import open_study
from ptw.parallel.sharing import Sharing
from ptw.planning.claims import power_definition
from ptw.planning.evaluator import Evaluator, as_given
from ptw.planning.keys import PlanKeys
from ptw.planning.lattice_passes import on_lattice
from ptw.results.wanted import Wanted
from ptw.storage.journal import Journal
from ptw.storage.notebook import Notebook

#: Each differs from the one before it in one thing: a rule's key, a design's key, or the rule.
DESIGNS = [
    {"rule": "complete", "weights": [1, 1]},
    {"rule": "complete", "weights": [1, 4]},
    {"rule": "complete", "weights": [1, 4], "burn_in": 6},
    {"rule": "rpw", "burn_in": 6},
]
ROUTES = {
    "lattice": {"patients": 12},
    "enumeration": {"patients": 10, "delay": 1},
    "simulation": {"patients": 14, "delay": {"mean": 2, "distribution": "exponential"}},
}


def designs_on(route):
    keys = scenario("rpw", treatments={"success": [0.2, 0.8]}, analysis={"test": "score"})
    keys |= ROUTES[route] | {"seed": 1, "replications": 1000}
    return [open_study(keys | {"design": [design]}).scenarios[0] for design in DESIGNS]


def new_evaluator(sharing):
    return Evaluator(sharing, keep_trials=True)


def power(evaluator, design):
    (rate,) = evaluator.rates(design, power_definition(design, PlanKeys()))
    return rate.value, rate.error


@pytest.mark.parametrize("route", ROUTES)
def test_designs_that_share_a_runner_get_their_own_power(route):
    designs = designs_on(route)
    alone = [power(new_evaluator(Sharing()), design) for design in designs]
    assert len(set(alone)) == len(designs)
    assert on_lattice(designs[0]) == (route == "lattice")
    assert (alone[0][1] > 0) == (route == "simulation")

    shared = new_evaluator(Sharing())
    assert [power(shared, design) for design in designs * 2] == alone * 2


def test_designs_that_share_saved_work_get_their_own_figures(tmp_path):
    def results(sharing, design):
        evaluator = new_evaluator(sharing)
        return power(evaluator, design), repr(evaluator.simulate([design], Wanted()))

    for design in designs_on("simulation"):
        notebook = Notebook(partial(Journal, tmp_path / "journal", "identity", 1))
        with closing(notebook):
            saving_all = Sharing(notebook=notebook, slow=1e-9)
            assert results(saving_all, design) == results(Sharing(), design)
    assert (tmp_path / "journal").stat().st_size > 1000


@pytest.mark.parametrize("route", ROUTES)
def test_any_metric_is_the_one_that_the_commands_give(route):
    design = designs_on(route)[-1]
    wanted = Wanted(("failures", "allocation_sd"), power_definition(design, PlanKeys()))
    (found,) = new_evaluator(Sharing()).evaluate(design, [as_given], wanted)
    assert found.exact == (route != "simulation")
    keys = design.trial.plain(given_only=True) | {"design": DESIGNS[-1]}
    table = (ptw.exact if found.exact else ptw.simulate)(keys, workers=1)
    expected = {(row.metric, row.treatment): row.estimate for row in table.itertuples()}
    for name in (("failures", ""), ("allocation_sd", "t2")):
        assert found.figures[name].estimate == expected[name]
    assert found.rates[0].value == pytest.approx(expected["rejection_better", ""], abs=1e-12)
