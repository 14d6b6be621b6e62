"""Each figure about how a trial ends is computed, and means what its name says."""

import math

import numpy as np
import pytest
from scipy import stats
from support import close, exact, scenario, simulated, write

import ptw

T_TEST = {"test": "t", "alternative": "better", "alpha": 0.025}
LOG_RANK = {"test": "log-rank", "alternative": "better", "alpha": 0.025}


def graduating(means, *more):
    graduate = {"when": "z", "above": 3, "at": "interim", "then": "graduate"}
    stopping = {"looks": [45, 90], "decision": [graduate, *more]}
    return scenario("block", 150, None, treatments={"mean": means}, analysis=T_TEST) | {
        "stopping": stopping
    }


@pytest.mark.parametrize("then", ["drop", "futility", "note"])
def test_a_trial_with_a_graduate_is_neither_futile_nor_undecided(then, cli):
    later = {"when": "z", "below": 0, "at": "interim", "then": then, "from": 90}
    keys = graduating([0, -4, 4], later)
    found = simulated(keys, 100)
    assert found["rejection_better", "t3"][0] == found["ended_with_graduate", ""][0] == 1
    assert (
        found["undecided", ""][0]
        == found["stopped_futility" if then != "note" else "undecided", ""][0]
        == 0
    )
    cli("simulate", write(keys), "--replications", 50, "--out", "run")
    cli("report", "run")  # it checks that the ways of ending add up to 1 over the looks
    with open("run/looks.csv", encoding="utf-8") as looks:  # noqa: PTH123
        assert f",{3 if then == 'note' else 2},ended_with_graduate,,1" in looks.read()


def test_the_ways_of_ending_add_up_exactly():
    decisions = [
        {"when": "better", "above": 0.9, "then": "graduate"},
        {"when": "better", "below": 0.3, "then": "drop"},
    ]
    keys = scenario("block", 12, (0.3, 0.3, 0.7), stopping={"looks": [6], "decision": decisions})
    found = exact(keys)
    ways = ("stopped_success", "stopped_futility", "ended_with_graduate", "undecided")
    assert sum(found[way, ""] for way in ways) == pytest.approx(1)
    won = found["stopped_success", ""] + found["ended_with_graduate", ""]
    assert won == pytest.approx(found["graduated", ""])


def test_a_graduate_at_the_last_look_is_declared_better(cli):
    decision = {"when": "better", "above": 0.99, "at": "final", "then": "graduate"}
    keys = scenario("block", 60, (0.1, 0.1, 0.99), analysis={"test": "score"})
    out = cli("trial", write(keys | {"stopping": {"looks": [30], "decision": [decision]}})).out
    assert "t3 is declared better" in out
    assert "nothing is declared" not in out


@pytest.mark.parametrize("truth", [{"success": [0.3, 0.3]}, {"mean": [0, 0]}])
def test_a_predicted_success_is_reversed_if_the_pending_responses_undo_it(truth):
    """With everyone enrolled, a prediction from all the responses is the final test itself."""
    decision = {"when": "predictive", "above": 0.6, "at": "interim", "then": "success"}
    test = {"test": "bayes", "alternative": "better", "threshold": 0.8}
    stopping = {"clock": "responses", "looks": [20], "decision": [decision]}
    plain = scenario("block", 40, None, treatments=truth, delay=30, analysis=test)
    stopped = ptw.simulate(plain | {"stopping": stopping}, replications=300, workers=1)
    stopped = stopped[stopped.treatment == ""].set_index("metric").estimate
    # A trial that does not stop is tested, so the test alone misses just the reversed stops.
    tested = simulated(plain, 300)["rejection_better", ""][0]
    assert stopped["reversed"] > 0.01
    assert stopped["reversed"] == pytest.approx(stopped["rejection_better"] - tested)


def test_reversed_is_not_written_where_it_is_not_computed():
    test = {"test": "randomization", "resamples": 19}
    keys = scenario("complete", 20, delay=3, analysis=test)
    found = simulated(keys | {"stopping": {"rule": "spending", "looks": [10]}}, 5)
    assert ("stopped_success", "") in found
    assert ("reversed", "") not in found


def on_the_calendar(every, **keys):
    stopping = {"rule": "spending", "clock": "time", "every": every}
    return scenario("block", 200, None, accrual={"rate": 20}, stopping=stopping, **keys)


SLOW_EVENTS = {"treatments": {"median": [40, 40]}, "events": 50, "analysis": LOG_RANK}
SLOW_RESPONSES = {
    "treatments": {"mean": [0, 0]},
    "delay": {"distribution": "exponential", "mean": 6},
    "analysis": T_TEST,
}


@pytest.mark.parametrize(("keys", "every"), [(SLOW_EVENTS, 4), (SLOW_RESPONSES, 1.5)])
def test_only_the_looks_that_a_trial_may_hold_count_toward_the_limit(keys, every):
    assert close(
        simulated(on_the_calendar(every, **keys), 1000)["rejection_better", ""], 0.025, 0.003
    )
    with pytest.raises(ptw.InputError, match="more than 100 looks"):
        simulated(on_the_calendar(every / 20, **keys), 1)


def cured(hazards, later=(0, 0), **keys):
    truth = {"hazard": hazards, "period": [{"from": 5, "hazard": list(later)}]}
    return scenario("block", 100, None, treatments=truth, analysis=LOG_RANK, **keys)


def test_a_hazard_of_zero_is_a_cure(cli):
    keys = cured([0.2, 0.1], follow_up=5, horizon=500)
    with pytest.warns(UserWarning, match="a cure makes the mean time infinite"):
        found = simulated(keys, 2000)
    assert close(found["events", ""], 50 * (2 - math.exp(-1) - math.exp(-0.5)))
    assert close(found["coverage", "t2"], 0.95, 0.003)
    assert not [metric for metric, _ in found if metric.startswith("regret")]
    assert np.isfinite(list(found.values())).all()
    cli("simulate", write(keys), "--replications", 50, "--out", "run")
    cli("report", "run")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_trial_whose_events_never_come_ends_with_its_last():
    found = simulated(cured([0.2, 0.2], events=90), 500)
    assert close(found["events", ""], stats.binom.mean(100, 1 - math.exp(-1)))
    assert 100 < found["duration", ""][0] < 105


def test_a_hazard_may_start_at_zero_but_not_stay_there():
    found = simulated(cured([0, 0], later=(0.1, 0.1), follow_up=1000), 200)
    assert found["events", ""][0] == 100
    with pytest.raises(ptw.InputError, match="is 0 on t1 at all times"):
        simulated(cured([0, 0.1], follow_up=5), 1)
