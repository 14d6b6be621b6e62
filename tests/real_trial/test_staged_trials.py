"""A real trial in stages, or under a lag: its next allocation, its forecast and its reruns."""

import numpy as np
import pandas as pd
import pytest
from support import close

import ptw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PAIRS = {"rule": "block", "size": 2}
ALWAYS = {"when": "best", "above": 0}


def patients(count, pending=0):
    """Return alternating arms, in which b succeeds twice as often as a."""
    number = np.arange(count)
    outcome = (number // 2 % 3 <= number % 2).astype(float)
    outcome[count - pending :] = np.nan
    return pd.DataFrame({"arm": np.array(["a", "b"])[number % 2], "outcome": outcome})


def analyzed(data, design, size=60, **keys):
    design = {"stage": design} if isinstance(design, list) else design
    keys = {"patients": size, "seed": 1, "replications": 2000, "design": design} | keys
    found = ptw.analyze(data, design=keys)
    rows = {(r.metric, r.treatment): (r.estimate, r.mcse) for r in found.itertuples()}
    return rows, " ".join(found.attrs["notes"])


def test_the_next_patient_is_allocated_by_the_stage_that_they_begin():
    stages = [PAIRS | {"until": {"responses": 10}}, {"rule": "complete", "weights": [1, 3]}]
    for count, stage, chance in ((8, 1, 0.5), (10, 2, 0.75)):
        rows, notes = analyzed(patients(count), stages)
        assert rows["next_allocation", "b"][0] == chance
        assert f"The next patient is in stage {stage} of 2." in notes


def test_a_forecast_ends_with_the_last_stage():
    stages = [PAIRS | {"until": {"responses": 10}}, PAIRS | {"length": 20}]
    staged, short, full = (
        analyzed(patients(14), design, size, analysis={})[0]["predictive", "b"]
        for design, size in ((stages, 90), (PAIRS, 30), (PAIRS, 90))
    )
    assert close(staged, *short) and not close(staged, *full)


def test_once_enrolment_has_stopped_the_forecast_is_of_the_pending_responses():
    stopping = {"looks": [30], "decision": [ALWAYS | {"then": "stop-enrolment"}]}
    data = patients(30, pending=8)
    stopped, notes = analyzed(data, PAIRS, 90, delay=8, analysis={}, stopping=stopping)
    full, _ = analyzed(data, PAIRS, 30, delay=8, analysis={})
    assert close(stopped["predictive", "b"], *full["predictive", "b"])
    assert ("next_allocation", "b") not in stopped
    assert "stops enrolment at look 1" in notes and "awaits 8 pending responses" in notes


def test_enrolment_that_went_on_past_its_stop_is_followed():
    stopping = {"looks": [10], "decision": [ALWAYS | {"then": "stop-enrolment"}]}
    with pytest.warns(UserWarning, match="stops enrolment at look 1, but more patients"):
        rows, _ = analyzed(patients(14), PAIRS, stopping=stopping)
    assert rows["next_allocation", "b"][0] == 0.5


def test_a_lagged_look_advises_at_once_and_changes_the_allocation_later():
    stopping = {"looks": [12], "lag": 3, "decision": [ALWAYS | {"then": "note"}]}
    design = {"rule": "thompson", "update_every": "look"}
    chances = []
    for count in (13, 16):
        data = patients(count).assign(enrolled=1.0 + np.arange(count))
        rows, _ = analyzed(data.assign(responded=data.enrolled), design, stopping=stopping)
        assert rows["look.1.patients", ""][0] == 12
        chances.append(rows["next_allocation", "b"][0])
    # At the look the arms have 2 and 4 successes in 6, so this is P(Beta(5, 3) > Beta(3, 5)).
    assert chances == pytest.approx([0.5, 2941 / 3432])


def test_reruns_follow_the_stages():
    first = {"rule": "block", "size": 8, "until": {"responses": 8}}
    designs = ([first, {"rule": "rpw"}], {"rule": "rpw", "burn_in": 8}, {"rule": "rpw"})
    staged, spelled, plain = (
        [
            value
            for (metric, _), value in analyzed(patients(20), one, 20)[0].items()
            if metric == "p_value"
        ]
        for one in designs
    )
    assert staged == spelled != plain
