"""`max_follow_up`: no patient's time is seen beyond it."""

import numpy as np
import pandas as pd
import pytest
from support import close, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.engines.single import single_trial
from ptw.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HAZARDS = np.array([0.1, 0.05])


def trial(**keys):
    plan = {"patients": 40, "seed": 1, "accrual": {"rate": 4}, "max_follow_up": 8}
    return plan | {"treatments": {"hazard": list(HAZARDS)}, "design": {"rule": "complete"}} | keys


@pytest.mark.parametrize(("keys", "end"), [({"follow_up": 3}, 13), ({}, 18)])
def test_the_events_are_those_within_each_patients_follow_up(keys, end):
    followed = np.minimum(8, end - np.arange(1, 41) / 4)
    found = simulated(trial(**keys), 4_000)
    assert close(found["events", ""], -np.expm1(-HAZARDS[:, None] * followed).sum() / 2)
    assert found["duration", ""][0] == pytest.approx(end)


def test_a_trial_that_awaits_events_ends_when_all_follow_up_is_over():
    found = simulated(trial(events=40, dropout={"share": 0.3, "by": 8}), 4_000)
    leaving = HAZARDS - np.log(0.7) / 8
    assert close(found["events", ""], 20 * (HAZARDS / leaving * -np.expm1(-8 * leaving)).sum())
    assert 16 < found["duration", ""][0] <= 18


def test_a_rule_sees_no_time_at_risk_beyond_it():
    design = {"rule": "thompson", "prior": [1, 10]}
    (scenario,) = open_study(trial(design=design, max_follow_up=2)).scenarios
    one = single_trial(scenario, 0)
    arm, time, left = one.arm[:-1], one.response[:-1], one.enrolled[-1] - one.enrolled[:-1]
    assert time.max() == 2
    events = np.bincount(arm, ~one.unseen[:-1] & (time < left))
    exposure = np.bincount(arm, np.minimum(time, left))
    hazards = np.random.default_rng(1).gamma(1 + events, 1 / (10 + exposure), (100_000, 2))
    assert one.probabilities[-1, 1] == pytest.approx(hazards.argmin(axis=1).mean(), abs=0.007)


def finished_patients():
    """Return 30 patients, whose events on the control all come after the limit."""
    arm = np.tile(["a", "b"], 15)
    time = np.where(arm == "a", 9.0, 12.0)
    time[:4] = [1, 2, 3, 4]
    return pd.DataFrame({"arm": arm, "time": time, "event": time < 10, "enrolled": np.arange(30.0)})


def analyzed(data, **keys):
    design = trial(patients=30, treatments={}, analysis={"test": "log-rank"})
    found = ptw.analyze(data, design=design | keys, enrolled="enrolled", resamples=100, cutoff=45)
    return found.set_index(["metric", "treatment"]).estimate


def test_a_real_trials_times_are_censored_at_it():
    data = finished_patients()
    by_hand = data.assign(time=data.time.clip(upper=8), event=data.time <= 8)
    found = analyzed(data)
    assert found["events", "a"] == 2
    pd.testing.assert_series_equal(found, analyzed(by_hand))


def test_a_prediction_draws_no_event_beyond_it():
    """Every patient's follow-up is over at the look, so the prediction is the verdict."""
    decision = {"when": "predictive", "below": 0.01, "then": "note"}
    stopping = {"looks": [19], "clock": "time", "decision": [decision]}
    keys = trial(follow_up=40, stopping=stopping, analysis={"test": "log-rank", "alpha": 0.3})
    (scenario,) = open_study(keys).scenarios
    trials = (single_trial(scenario, number) for number in range(3))
    assert {one.looks[0].readings[0].values[1, 0] for one in trials} <= {0, 1}


def test_other_outcomes_refuse_it():
    with pytest.raises(InputError, match="max_follow_up: needs times to an event"):
        open_study(trial(treatments={"success": [0.3, 0.5]}))
