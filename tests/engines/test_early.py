"""An early endpoint. The right values are from a separate simulation, each to within 0.0004."""

import pytest
from support import close, scenario, simulated

import ptw

EQUAL = {"success": [0.3, 0.5], "link": 1}
INDEPENDENT = {"success": 0.5, "link": [0.3, 0.5]}


def trial(early, rule="thompson", **keys):
    return scenario(rule, 100, (0.3, 0.5), early={"delay": 5, **early}, **{"delay": 30} | keys)


@pytest.mark.parametrize(
    ("early", "share"),
    [
        (EQUAL | {"assume": [0, 1]}, 0.7795),
        (EQUAL, 0.7190),
        (INDEPENDENT | {"assume": "independent"}, 0.6903),
        (INDEPENDENT, 0.6867),
        ({"success": [0.4, 0.6], "link": [0.6, 0.7]}, 0.6990),
        ({"sensitivity": 0.5, "specificity": 0.5, "assume": [0, 1]}, 0.6546),
    ],
)
def test_the_treatment_s_share(early, share):
    assert close(simulated(trial(early), 3000)["allocation", "t2"], share, 0.0004)


@pytest.mark.parametrize("rule", ["myopic", "dbcd", "optimal", "leader"])
@pytest.mark.parametrize("design", [{}, {"update_every": 7}])
def test_a_perfect_early_endpoint_is_a_shorter_delay(rule, design):
    perfect = {"sensitivity": 1, "specificity": 1, "assume": [0, 1]}
    ours = simulated(trial(perfect, rule, design=design), 300)
    theirs = simulated(scenario(rule, 100, (0.3, 0.5), design, delay=5), 300)
    assert ours["allocation", "t2"] == theirs["allocation", "t2"]


def test_it_is_so_in_time_too_and_under_risk():
    perfect, accrual = (
        {"sensitivity": 1, "specificity": 1, "assume": [0, 1]},
        {"process": "poisson"},
    )
    keys = trial(perfect, "myopic", delay={"distribution": "uniform", "mean": 30, "half_width": 20})
    ours = simulated(keys | {"accrual": accrual, "treatments": {"risk": [0.7, 0.5]}}, 300)
    delay = {"distribution": "fixed", "mean": 5}
    theirs = simulated(scenario("myopic", 100, (0.3, 0.5), delay=delay, accrual=accrual), 300)
    assert ours["allocation", "t2"] == pytest.approx(theirs["allocation", "t2"], abs=1e-3)


def test_decisions_use_final_responses_unless_told_otherwise():
    def stops(keys, **decision):
        decision |= {"when": "better", "above": 0.9, "then": "success", "at": "interim"}
        stopping = {"looks": [50], "decision": [decision]}
        return simulated(keys | {"stopping": stopping}, 300)["stopped_success", ""]

    keys = trial(EQUAL | {"assume": [0, 1]}, "block")
    assert stops(keys) == stops(scenario("block", 100, (0.3, 0.5), delay=30))
    assert stops(keys, early=True) == stops(scenario("block", 100, (0.3, 0.5), delay=5))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (trial(EQUAL, "rpw"), "learns from each response once"),
        (trial(EQUAL, delay=5), "early.delay: is not shorter"),
        (trial({"success": 0.9, "link": 0.9}), "cannot give t1 its final success of 0.3"),
        (trial({"success": 0.5}), "give success and link"),
        (trial({}), "early.sensitivity: missing"),
        (trial(EQUAL | {"assume": "same"}), 'give "learned"'),
        (trial(EQUAL) | {"treatments": {"mean": [0, 1]}}, "needs successes and failures"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ptw.InputError, match=words):
        ptw.simulate(keys)
