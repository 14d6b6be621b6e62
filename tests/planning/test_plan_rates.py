"""One `Rates` serves many designs, and never gives one design the results of another."""

from contextlib import closing
from functools import partial

import pytest
from support import scenario

from ptw.commands.studies import open_study
from ptw.parallel.sharing import Sharing
from ptw.planning.claims import power_definition
from ptw.planning.keys import PlanKeys
from ptw.planning.lattice_passes import on_lattice
from ptw.planning.plan_progress import ExpectedTrials, PlanProgress
from ptw.planning.rates import Rates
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


def new_rates(sharing):
    return Rates(keep_trials=True, sharing=sharing, progress=PlanProgress(ExpectedTrials(1, 1)))


def power(rates, design):
    (rate,) = rates.of(design, power_definition(design, PlanKeys()).events(design))
    return rate.value, rate.error


@pytest.mark.parametrize("route", ROUTES)
def test_designs_that_share_a_runner_get_their_own_power(route):
    designs = designs_on(route)
    alone = [power(new_rates(Sharing()), design) for design in designs]
    assert len(set(alone)) == len(designs)
    assert on_lattice(designs[0]) == (route == "lattice")
    assert (alone[0][1] > 0) == (route == "simulation")

    shared = new_rates(Sharing())
    assert [power(shared, design) for design in designs * 2] == alone * 2


def test_designs_that_share_saved_work_get_their_own_figures(tmp_path):
    def results(sharing, design):
        rates = new_rates(sharing)
        return power(rates, design), repr(rates.simulated_figures([design]))

    for design in designs_on("simulation"):
        notebook = Notebook(partial(Journal, tmp_path / "journal", "identity", 1))
        with closing(notebook):
            saving_all = Sharing(notebook=notebook, slow=1e-9)
            assert results(saving_all, design) == results(Sharing(), design)
    assert (tmp_path / "journal").stat().st_size > 1000
