"""A real trial that is over or under its plan keeps its past looks, and ends with all its data."""

import numpy as np
import pandas as pd
import pytest
from plain_bounds import spending_bounds
from scipy import stats
from support import write

import ptw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ONE_SIDED = {"alternative": "better", "alpha": 0.025}
SPENDING = {"rule": "spending", "shape": "pocock"}
WINS = {"when": "better", "above": {"by_look": [0.9999, 0.6]}, "then": "success"}


def analyzed(data, keys, **options):
    frame = ptw.analyze(data, design=keys, **{"resamples": 19} | options)
    return dict(zip(frame.metric, frame.estimate, strict=True))


def of_looks(found, *looks):
    return {k: v for k, v in found.items() if k.startswith(tuple(f"look.{n}." for n in looks))}


def binary_trial(patients, timed=False):
    """Arms in turn, with 3 successes in 5 on the control and 7 in 10 on the treatment."""
    place = np.arange(patients)
    won = np.where(place % 2, place // 2 % 10 < 7, place // 2 % 5 < 3)
    data = pd.DataFrame({"arm": np.where(place % 2, "t2", "t1"), "outcome": won * 1})
    return data.assign(enrolled=place + 1.0, responded=place + 1.0) if timed else data


def binary_design(stopping, test="score"):
    keys = {"seed": 1, "patients": 60, "replications": 20, "design": {"rule": "complete"}}
    return keys | {"analysis": {"test": test, **ONE_SIDED}, "stopping": stopping}


SCHEDULES = [
    {"looks": [20, 40]},
    {"looks": [1 / 3, 2 / 3, 1]},
    {"every": 20},
    {"clock": "responses", "looks": [1 / 3, 2 / 3]},
    {"clock": "responses", "every": 20},
    {"clock": "time", "every": 20},
]


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_more_patients_move_no_look_and_respend_no_error(schedule):
    keys, timed = binary_design(SPENDING | schedule), schedule.get("clock") == "time"
    found = analyzed(binary_trial(84, timed), keys)
    assert of_looks(found, 1, 2) == of_looks(analyzed(binary_trial(50, timed), keys), 1, 2)
    assert [found[f"look.{k}.responses"] for k in (1, 2, 3)] == [20, 40, 84]
    expected = spending_bounds([20, 40, 84], [1 / 3, 2 / 3])
    assert [found[f"look.{k}.bound.1"] for k in (1, 2, 3)] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_more_patients_change_no_past_bayesian_decision(schedule):
    wins = WINS | {"above": {"by_look": [0.9999, 0.999, 0.99]}}
    hopeless = {"when": "predictive", "below": 1e-6, "then": "futility", "from": 40}
    keys = binary_design(schedule | {"decision": [wins, hopeless]})
    timed = schedule.get("clock") == "time"
    found, earlier = (
        {row.metric: row.estimate for row in ptw.analyze(data, design=keys).itertuples()}
        for data in (binary_trial(84, timed), binary_trial(50, timed))
    )
    assert of_looks(found, 1, 2) == of_looks(earlier, 1, 2)
    assert 0 < found["look.2.quantity.2"] < 1
    assert (found["look.3.patients"], found["look.3.bound.1"]) == (84, 0.99)


def test_more_patients_respend_no_error_of_a_randomization_test():
    # Of 100 allocations, half the plan lets 1.55 stop; 30 patients of 150 would let only 0.74.
    keys = binary_design(SPENDING | {"looks": [30]}, "randomization")
    data = binary_trial(150)
    data.loc[:29, "outcome"] = np.arange(30) % 2
    assert analyzed(data, keys, resamples=99)["boundary_crossed"] == 30


def test_more_patients_change_no_past_allocation():
    keys = {"seed": 1, "patients": 10, "design": {"rule": "thompson", "power": "n/2N"}}
    found = analyzed(binary_trial(14), keys)
    keys["design"]["power"] = 14 / 20
    assert found["next_allocation"] == pytest.approx(
        analyzed(binary_trial(14), keys)["next_allocation"]
    )


def survival_trial(events, gap):
    """The data of 80 patients, `gap` apart, just as they reach so many events."""
    entry, arm = gap * np.arange(1, 81), np.arange(80) % 2
    times = np.random.default_rng(4).exponential(np.where(arm, 12, 10))
    now = np.sort(entry + times)[events - 1]
    data = pd.DataFrame({"arm": np.where(arm, "t2", "t1"), "enrolled": entry})
    data = data.assign(time=np.minimum(times, now - entry), event=(entry + times <= now) * 1)
    return data[entry <= now]


def log_rank(data):
    """The z for benefit, and its variance."""
    treated, score, variance = data.arm == "t2", 0.0, 0.0
    for time, own in zip(data.time[data.event == 1], treated[data.event == 1], strict=True):
        share = treated[data.time >= time].mean()
        score += share - own
        variance += share * (1 - share)
    return score / variance**0.5, variance


def survival_design(stopping, **keys):
    keys = {"seed": 1, "patients": 80, "events": 40, "design": {"rule": "complete"}} | keys
    keys |= {"treatments": {"median": [7, 9]}, "analysis": {"test": "log-rank", **ONE_SIDED}}
    return keys | {"stopping": {"clock": "events", "looks": [0.5]} | stopping}


@pytest.mark.parametrize(("gap", "patients"), [(0.05, 80), (0.05, 70), (0.6, 80)])
def test_the_final_analysis_has_every_event(gap, patients):
    data = survival_trial(47, gap)
    found = analyzed(data, survival_design(SPENDING, patients=patients))
    z, variance = log_rank(data)
    assert [found[f"look.2.{count}"] for count in ("events", "patients")] == [47, len(data)]
    assert found["look.2.quantity.1"] == pytest.approx(z)
    expected = spending_bounds([log_rank(survival_trial(20, gap))[1], variance], [0.5])
    assert [found["look.1.bound.1"], found["look.2.bound.1"]] == pytest.approx(expected, abs=5e-4)
    assert "today.events" not in found


def test_a_bayesian_final_analysis_has_every_event():
    found = analyzed(
        survival_trial(47, 0.05), survival_design({"decision": [WINS]}), resamples=None
    )
    assert (found["look.1.events"], found["look.2.events"]) == (20, 47)
    assert found["look.2.quantity.1"] == pytest.approx(found["prob_better"])


def test_follow_up_that_ends_short_of_the_events_spends_all_the_error():
    data = survival_trial(33, 0.05)
    follow_up = (data.enrolled + data.time).max() - data.enrolled.max() + 1e-9
    found = analyzed(survival_trial(36, 0.05), survival_design(SPENDING, follow_up=follow_up))
    variances = [log_rank(survival_trial(20, 0.05))[1], log_rank(data)[1]]
    assert found["look.2.events"] == 33
    assert found["look.2.bound.1"] == pytest.approx(spending_bounds(variances, [0.5])[1], abs=5e-4)


def test_data_short_of_the_plan_are_not_held_against_the_final_bound():
    found = analyzed(survival_trial(24, 0.05), survival_design(SPENDING))
    spent = 0.025 * np.log1p((np.e - 1) * 24 / 40)
    assert found["today.bound.1"] == pytest.approx(stats.norm.isf(spent))
    found = analyzed(
        binary_trial(40), binary_design({"looks": [30], "decision": [WINS]}), resamples=None
    )
    assert 0.6 < found["today.quantity.1"] < 0.9999
    assert (found["today.bound.1"], found["today.met.1"]) == (0.9999, 0)


@pytest.mark.parametrize("binding", [True, False])
def test_going_on_past_a_binding_futility_bound_draws_a_warning(binding):
    futile = {"when": "z", "below": 1, "then": "futility", "at": "interim", "binding": binding}
    keys = binary_design(SPENDING | {"looks": [20], "decision": [futile]})
    with pytest.warns(UserWarning) as warned:
        analyzed(binary_trial(60), keys)
    assert any("level no longer holds" in str(one.message) for one in warned) == binding


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("pending", [0, 2])
def test_a_trial_that_ends_short_spends_what_is_left(schedule, pending):
    keys = binary_design(SPENDING | schedule)
    data = binary_trial(34, timed=schedule.get("clock") == "time")
    data["outcome"] = data.outcome.where(data.index < 34 - pending)
    found = analyzed(data, keys, final=True)
    expected = spending_bounds([20, 34 - pending], [1 / 3])
    assert [found["look.1.bound.1"], found["look.3.bound.1"]] == pytest.approx(expected, abs=5e-4)
    assert not found.keys() & {"look.2.patients", "today.patients", "next_allocation", "predictive"}


def test_final_holds_the_last_look_of_every_kind_of_design(cli):
    data = survival_trial(33, 0.6)
    variances = [log_rank(survival_trial(20, 0.6))[1], log_rank(data)[1]]
    found = analyzed(data, survival_design(SPENDING), final=True)
    assert found["look.2.bound.1"] == pytest.approx(spending_bounds(variances, [0.5])[1], abs=5e-4)
    data = binary_trial(30).assign(outcome=[0, 0] * 10 + [0, 1] * 5)
    keys = binary_design(SPENDING | {"looks": [20, 40]}, "randomization")
    keys["analysis"]["alpha"] = 0.1
    assert analyzed(data, keys, final=True, resamples=999)["boundary_crossed"] == 30
    binary_trial(40).to_csv("short.csv", index=False)
    file = write(binary_design({"looks": [30], "decision": [WINS]}))
    assert "t2 is declared better" not in cli("analyze", "short.csv", "--design", file).out
    assert "t2 is declared better" in cli("analyze", "short.csv", "--design", file, "--final").out


@pytest.mark.parametrize("options", [{"design": None}, {"future": 10}])
def test_final_is_refused_where_it_means_nothing(options):
    options = {"design": binary_design(SPENDING | {"looks": [20]})} | options
    with pytest.raises(ptw.InputError, match="--final"):
        ptw.analyze(binary_trial(30), final=True, **options)


def test_a_rule_that_looks_after_every_patient_goes_on_looking_past_the_plan():
    keys = binary_design({"rule": "urn", "balls": 8}) | {"patients": 4}
    data = binary_trial(12).assign(outcome=np.arange(12) % 2)  # each adds a ball for t2
    assert analyzed(data, keys, resamples=None)["look.8.stopped_success"] == 1
