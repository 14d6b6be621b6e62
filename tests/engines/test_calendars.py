"""What a trial knows at each moment, and when its looks come, at the calendar's odd corners."""

import csv

import numpy as np
import pytest
from support import close, exact, scenario, simulated, watched

import ptw
from ptw.commands.studies import open_study
from ptw.engines.observers import Recorder
from ptw.engines.simulate import simulate_trials

LOG_RANK = {"test": "log-rank", "alternative": "better", "alpha": 0.025}
#: It would stop a trial on its prior alone.
HASTY = [{"when": "better", "above": 0.01, "then": "success"}]
BINARY = {"treatments": {"success": [0.3, 0.5]}}
SURVIVAL = {"treatments": {"median": [3, 5]}, "follow_up": 2}


def by_look(keys, folder, run=ptw.simulate, **options):
    run(keys, workers=1, out=folder, **options)
    with (folder / "looks.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if not row["treatment"]]
    return {
        (int(r["look"]), r["metric"]): (float(r["estimate"]), float(r["mcse"] or "nan"))
        for r in rows
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("truth", [BINARY, SURVIVAL])
@pytest.mark.parametrize("design", [{"rule": "block"}, {"rule": "thompson"}])
@pytest.mark.parametrize("process", ["even", "poisson"])
def test_a_look_before_anyone_has_no_patient_and_decides_nothing(truth, design, process, tmp_path):
    stopping = {"clock": "time", "looks": [2, 8], "decision": HASTY}
    accrual = {"rates": [0, 2], "changes": [3], "process": process}
    keys = {"patients": 40, "seed": 1, "design": design, "stopping": stopping, "accrual": accrual}
    found = by_look(keys | truth, tmp_path / "run", replications=400)
    assert found[1, "patients"][0] == found[1, "stopped_success"][0] == 0
    assert found[2, "reached"][0] == 1
    assert close(found[2, "patients"], 10)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_look_comes_after_a_full_trials_last_response(tmp_path):
    """The one place is taken by the first patient, at time 1, in half the trials."""
    stopping = {"clock": "time", "looks": [1.5], "decision": [HASTY[0] | {"then": "note"}]}
    keys = scenario("complete", 4, stopping=stopping)
    keys["treatments"]["max_patients"] = 1
    assert by_look(keys, tmp_path / "run", ptw.exact)[1, "reached"][0] == pytest.approx(0.5)


def test_the_duration_allows_for_dropout_on_one_arm():
    """The last patient comes at 4, and responds at 5 unless lost, which has the chance 0.4 / 2."""
    found = exact(scenario("complete", 4, delay=1, dropout={"t2": 0.4}), method="enumerate")
    assert found["duration", ""] == pytest.approx(4.8)


def test_an_arm_opens_at_the_earlier_of_its_two_times():
    keys = scenario("complete", 4, (0.3, 0.5, 0.7), {"burn_in": 2})
    keys["treatments"] |= {"opens": {"t3": {"after": "t2", "time": 3}}, "max_patients": {"t2": 1}}
    assert exact(keys)["opened_at", "t3"] == pytest.approx(1.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("share", "late"), [(0.5, 0.25), ("match", 1 / 3), ("sqrt", 0.5**0.5 / (1 + 2**0.5))]
)
def test_a_late_arms_burn_in_is_an_equal_share_of_what_the_control_leaves(share, late):
    design = {"control_share": share, "late_burn_in": 9}
    keys = scenario("thompson", 6, (0.3, 0.5, 0.7), design)
    keys["treatments"]["opens"] = {"t3": 1}
    seen = []
    watched(
        *open_study(keys).scenarios, range(20), lambda _, chances, *rest: seen.append(chances[2])
    )
    np.testing.assert_allclose(seen[1:], late)


@pytest.mark.parametrize("test", ["wald", "t"])
def test_adjusted_controls_that_all_fail_have_no_variance(test):
    keys = scenario("complete", 40, (0, 0, 1), analysis={"test": test, "controls": "adjusted"})
    keys["treatments"]["opens"] = {"t3": 2}
    found = simulated(keys, 50)
    assert (found["undefined", "t3"][0], found["rejection", "t3"][0]) == (1, 0)


def reported(rule, delay, design=(), **keys):
    given = {"treatments": {"median": [3, 6]}, "accrual": {"rate": 4}, "analysis": LOG_RANK}
    return scenario(rule, 60, None, design, **given | ({"delay": delay} if delay else {}) | keys)


@pytest.mark.parametrize("end", [{"follow_up": 4}, {"events": 58}])
def test_a_fixed_reporting_delay_only_puts_off_a_fixed_designs_end(end):
    prompt = simulated(reported("block", None, **end), 200)
    late = simulated(reported("block", {"distribution": "fixed", "mean": 2.5}, **end), 200)
    assert late.pop(("duration", ""))[0] == pytest.approx(prompt.pop(("duration", ""))[0] + 2.5)
    assert {key: figure[0] for key, figure in late.items()} == pytest.approx(
        {key: figure[0] for key, figure in prompt.items()}
    )


class AtRiskTwin(Recorder):
    """It works out afresh what the rule and each look should see, from the patients so far."""

    follows_patients = True

    def __init__(self):
        self.patients, self.checked = [], 0

    def expected(self, now):
        events, exposure = np.zeros((2, 2))
        for arm, first_report, time, lost in self.patients:
            events[arm] += not lost and first_report + time <= now
            exposure[arm] += min(max(now - first_report, 0), time)
        self.checked += events.sum() > 0
        return [events, exposure]

    def on_allocation(self, trials, probabilities, arm, patient):
        seen = [trials.responses[:, 0], trials.total[:, 0]]
        np.testing.assert_allclose(seen, self.expected(patient.times.arrival[0]), atol=1e-9)
        facts = arm, patient.times.known, patient.response, patient.lost
        self.patients.append([fact[0] for fact in facts])

    def on_look(self, held):
        counts = held.look.data.counts
        seen = [counts.responses[:, 0], counts.total[:, 0]]
        np.testing.assert_allclose(seen, self.expected(np.ravel(held.time)[0]), atol=1e-9)
        assert counts.responses.sum() == (10, 20, 30)[held.look.number]


@pytest.mark.parametrize("distribution", ["fixed", "exponential"])
@pytest.mark.parametrize("number", range(3))
def test_rules_and_looks_see_the_follow_up_that_has_been_reported(distribution, number):
    stopping = {"clock": "events", "every": 10, "decision": [HASTY[0] | {"then": "note"}]}
    keys = reported("thompson", {"distribution": distribution, "mean": [1, 2]}, events=30)
    keys |= {"stopping": stopping, "dropout": {"share": 0.1, "by": 9}}
    twin = AtRiskTwin()
    simulate_trials(*open_study(keys).scenarios, range(number, number + 1), [twin])
    assert twin.checked > 20


def test_a_reporting_delay_is_a_time():
    with pytest.raises(ptw.InputError, match=r'write delay = \{ distribution = "fixed", mean = 3'):
        open_study(reported("block", 3, follow_up=4))


def test_a_real_trial_holds_a_look_that_comes_before_the_last_patients_missed_visit(tmp_path):
    stopping = {"clock": "time", "looks": [4.5], "decision": HASTY}
    keys = scenario("complete", 4, dropout=0.3, stopping=stopping)
    keys["delay"] = {"distribution": "fixed", "mean": 1}
    rows = ["t1,failure,1,2", "t2,success,2,3", "t1,success,3,4", "t2,lost,4,5"]
    file = tmp_path / "trial.csv"
    file.write_text("\n".join(["arm,outcome,enrolled,responded", *rows]), "utf-8")
    times = {"enrolled": "enrolled", "responded": "responded", "cutoff": 6}
    found = ptw.analyze(file, design=keys, missing="lost", **times)
    assert "look.1.stopped_success" in set(found.metric)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_arm_with_no_dropout_loses_no_cured_patient():
    """The events never come, so a trial lasts until the second arm's cured patients have left."""
    cure = {"median": [4, 4], "period": [{"from": 3, "hazard": [0, 0]}]}
    keys = scenario("block", 20, None, treatments=cure, events=20, analysis=LOG_RANK)
    keys["dropout"] = {"share": {"t2": 0.5}, "by": 1}
    duration, _ = simulated(keys, 200)["duration", ""]
    assert 19 < duration < 30


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_delays_of_millions_of_gaps_keep_their_order():
    """All the patients are in at once either way, so the rate of accrual cannot matter."""
    decision = [{"when": "better", "above": 0.999, "at": "interim", "then": "success"}]
    stopping = {"clock": "time", "looks": [100, 300], "decision": decision}
    delay = {"distribution": "exponential", "mean": 365}
    keys = scenario("complete", 40, (0.1, 0.9), delay=delay, stopping=stopping)
    quick, quicker = (simulated(keys | {"accrual": {"rate": r}}, 400) for r in (100, 1e6))
    for metric in ("stopped_success", "duration"):
        assert close(quicker[metric, ""], quick[metric, ""][0])


class Capped(ptw.Outcome):
    """A response counts for no more than 3."""

    name, chosen_by = "capped", ("level",)

    def draw(self, arm, mean, luck):
        return mean + 10 * luck

    def add(self, counts, arm, response, assigned):
        counts.add(arm, np.minimum(response, 3.0), assigned)


class Small(ptw.Outcome):
    """A response is a small whole number, and is kept in a byte."""

    name, chosen_by, kind = "small", ("level",), np.int8

    def draw(self, arm, mean, luck):
        return np.floor(mean + 3 * luck)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("clock", ["responses", "patients"])
def test_an_outcomes_own_counting_holds_on_every_route(clock):
    never = [{"when": "better", "above": 1 - 1e-9, "then": "success"}]
    stopping = {"clock": clock, "looks": [30], "decision": never}
    keys = scenario("complete", 40, None, treatments={"level": [0, 0]}, dropout=0.1)
    found = simulated(keys | {"stopping": stopping}, 400, plugins=[Capped])
    assert close(found["bias", "t1"], 0.3 * 1.5 + 0.7 * 3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_responses_kept_in_bytes_come_through_a_random_delay_whole():
    keys = scenario("thompson", 60, None, {"burn_in": 10}, treatments={"level": [2, 6]})
    keys["delay"] = {"distribution": "exponential", "mean": 3}
    assert simulated(keys, 100, plugins=[Small])["allocation", "t2"][0] > 0.85


class Streak(ptw.Stopping):
    """Stop if the first two patients both succeeded."""

    name, actions, reads_patients = "streak", ("success",), True

    class Keys(ptw.Stopping.LookKeys):
        pass

    def judge(self, look):
        look.decide("success", lambda data: data.values()[:2].sum(axis=0)[None], above=1.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stopping_rule_may_read_each_patient_if_it_says_so(monkeypatch):
    keys = scenario("complete", 20, (0.5, 0.5), stopping={"rule": "streak", "every": 10})
    assert close(simulated(keys, 2000, plugins=[Streak])["stopped_success", ""], 0.25)
    with pytest.raises(ptw.InputError, match="reads each patient"):
        ptw.exact(keys, plugins=[Streak])
    monkeypatch.setattr(Streak, "reads_patients", False)
    with pytest.raises(ptw.InputError, match="set reads_patients = True"):
        simulated(keys, 10, plugins=[Streak])
