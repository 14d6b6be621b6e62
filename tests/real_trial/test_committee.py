"""The design's decisions, applied to a real trial."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import Watcher, close, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WINS = {"when": "better", "above": 0.99, "then": "success"}
FUTILE = {"when": "better", "below": 0.1, "then": "futility", "at": "interim"}


def analyzed(data, keys, **options):
    frame = ptw.analyze(data, design=keys, **options)
    return frame.set_index(["metric", "treatment"]).sort_index(), frame.attrs


def trial(arms, outcomes, **columns):
    return pd.DataFrame({"arm": list(arms), "outcome": outcomes, **columns})


def design(patients, *decisions, rule="complete", top=(), **stopping):
    stopping = {"prior": [1, 1], "decision": list(decisions), **stopping}
    keys = {"patients": patients, "seed": 1, "replications": 200, "design": {"rule": rule}}
    return keys | {"stopping": stopping, **dict(top)}


def best(arm, *tables):
    """P(best) under uniform priors, from (successes, failures)."""
    betas = [stats.beta(1 + won, 1 + failed) for won, failed in tables]
    others = betas[:arm] + betas[arm + 1 :]
    return integrate.quad(lambda x: betas[arm].pdf(x) * np.prod([b.cdf(x) for b in others]), 0, 1)[
        0
    ]


def test_a_drop_and_the_allocation_after_it(cli):
    drop = {"when": "best", "below": 0.02, "then": "drop"}
    keys = design(90, drop, {"when": "best", "above": 0.99, "then": "success"}, every=18)
    keys["design"] = {"rule": "thompson", "update_every": "look", "power": 1, "floor": 0.3}
    keys["treatments"] = {"names": list("abc"), "control": False}
    data = trial("abc" * 6, [0, 1, 1] * 3 + [0, 0, 1] * 2 + [0, 1, 1])
    found, facts = analyzed(data, keys)
    tables = [(0, 6), (4, 2), (6, 0)]
    assert list(found.estimate["look.1.quantity.1"]) == pytest.approx(
        [best(arm, *tables) for arm in range(3)], abs=1e-7
    )
    assert found.estimate["look.1.quantity.3", "c"] == pytest.approx(best(1, *tables[1:]))
    assert list(found.estimate["look.1.dropped"].index) == ["a"]
    assert list(found.estimate["next_allocation"]) == pytest.approx([0, 0.3, 0.7])
    assert found.estimate["next_look", ""] == 36 and facts["control"] is None
    assert {"prob_better", "p_value"}.isdisjoint(found.index.levels[0])

    data.to_csv("trial.csv", index=False)
    command = ["analyze", "trial.csv", "--design", write(keys)]
    assert "What follows: a is dropped; the trial goes on." in cli(*command).out
    (look,) = json.loads(cli(*command, "--format", "json").out)["looks"]
    assert (look["quantities"][0]["bound"], look["quantities"][0]["met"]) == (0.02, True)
    assert (
        "look.1.quantity.1: probability of being the best" in cli(*command, "--format", "csv").err
    )
    with Path("trial.csv").open("a") as file:
        file.write("a,1\n")
    assert "deviation: patient 19 (row 20) got 'a', which left at look 1" in cli(*command).err


def simulated_trial(keys, number):
    """A simulated trial's patients, their probabilities, and what was read at its looks."""
    scenario = open_study(keys).scenarios[0]
    patients, shares = [], []
    watcher = Watcher(lambda _, chances, *rest: shares.append(chances[:, 0].copy()))
    simulate_trials(scenario, range(number, number + 1), [watcher])
    for place, (arm, (response, lost, times, _)) in enumerate(watcher.patients, 1):
        start = place / keys["accrual"]["rate"]
        when = (times.arrival[0], times.known[0]) if times else (start, start + scenario.waits[0])
        value = "gone" if lost is not None and lost[0] else 1 - response[0]
        patients.append((scenario.names[arm[0]], value, *when))
    columns = ["arm", "outcome", "start", "end"]
    return pd.DataFrame(patients, columns=columns), shares, watcher.readings


@pytest.mark.parametrize("delay", ["fixed", "exponential"])
@pytest.mark.parametrize(
    ("clock", "every"), [("patients", 9), ("responses", 8), ("events", 4), ("time", 4.3)]
)
def test_the_looks_are_those_that_the_simulator_held(clock, every, delay):
    chance = {"when": "predictive", "below": 1e-9, "then": "note"}
    keys = design(30, WINS | {"above": 0.999999}, chance, clock=clock, every=every)
    keys["design"] = {"rule": "thompson", "update_every": "look"}
    keys["treatments"] = {"names": ["new", "old"], "control": "old", "risk": [0.4, 0.6]}
    keys |= {"accrual": {"rate": 2}, "dropout": 0.15, "delay": {"distribution": delay, "mean": 2.1}}
    data, shares, looks = simulated_trial(keys, 0)
    assert len(looks) > 2
    options = {"enrolled": "start", "responded": "end", "lost_value": "gone"}
    timeless = [{"lost_value": "gone"}] * (delay == "fixed" and clock != "time")
    for given in (options, *timeless):
        found = analyzed(data, keys, **given)[0].estimate
        for number, readings in looks:
            for step, reading in enumerate(readings, 1):
                ours = found[f"look.{number + 1}.quantity.{step}", "new"]
                assert ours == pytest.approx(reading.values[1, 0])
    # As the data stood just before the 24th patient.
    now = data.start[23] - 1e-6
    early = data[:23].assign(
        outcome=data.outcome.where(data.end < now), end=data.end[data.end < now]
    )
    found = analyzed(early, keys, cutoff=now, **options)[0].estimate
    assert found["next_allocation", "new"] == pytest.approx(shares[23][1])
    assert found["pending"].sum() == (data.end[:23] >= now).sum()


def test_between_looks_nothing_is_decided():
    found, facts = analyzed(trial("ab" * 9, [0, 1] * 9), design(40, WINS, FUTILE, looks=[4, 20]))
    assert found.estimate["look.1.quantity.1", "b"] == pytest.approx(best(1, (0, 2), (2, 0)))
    assert found.estimate["today.quantity.1", "b"] == pytest.approx(best(1, (0, 9), (9, 0)))
    assert found.estimate["today.met.1", "b"] == 1 and "next_allocation" in found.index
    assert "Look 2 is due when 20 patients are enrolled." in facts["notes"]
    assert [look["happened"] for look in facts["looks"]] == [[], []]


def test_a_trial_that_went_on_past_a_stop_has_its_later_looks():
    data = trial("ab" * 15, [1, 0] * 3 + [0, 1] * 12)
    found, facts = analyzed(data, design(60, WINS, FUTILE, looks=[6, 30]))
    assert [look["happened"] for look in facts["looks"]] == [
        [("stopped_futility", "")],
        [("stopped_success", ""), ("declared_better", "b")],
    ]
    assert "24 more patients were enrolled" in facts["warnings"][0]
    assert [one["applied"] for one in facts["looks"][1]["quantities"]] == [True, False]
    assert {"next_allocation", "predictive"}.isdisjoint(found.index.levels[0])


def test_the_end_waits_for_pending_responses():
    keys, outcomes = design(12, WINS, looks=[4]), [0, 1] * 3 + [1, 1, 0, 1, 0]
    keys["replications"] = 20_000
    found, facts = analyzed(trial("ab" * 6, [*outcomes, None]), keys)
    assert "The final analysis awaits 1 pending response." in facts["notes"]
    assert not any(look["final"] for look in facts["looks"])
    assert best(1, (1, 5), (5, 1)) < 0.99 < best(1, (1, 5), (6, 0))
    assert close(tuple(found.loc["predictive", "b"][["estimate", "mcse"]]), 6 / 7)
    for last in (1, "lost"):
        facts = analyzed(trial("ab" * 6, [*outcomes, last]), keys, lost_value="lost")[1]
        assert (
            facts["looks"][-1]["final"]
            and ("declared_better", "b") in facts["looks"][-1]["happened"]
        )


def test_spending_shows_the_z_beside_its_bound_and_the_test_ends_the_trial():
    a, b = np.random.default_rng(1).normal([[0], [-0.5]], size=(2, 50)).round(2)
    keys = {"patients": 300, "design": {"rule": "complete"}, "seed": 1}
    keys["treatments"] = {"sd": 1, "better": "lower"}
    keys["analysis"] = {"alpha": 0.025, "alternative": "better", "known_sd": True}
    keys["stopping"] = {"rule": "spending", "every": 100}
    found = analyzed(trial("ab" * 50, np.ravel([a, b], "F")), keys, resamples=99)[0].estimate
    assert found["look.1.quantity.1", "b"] == pytest.approx((a.mean() - b.mean()) * 5)
    assert found["look.1.bound.1", "b"] == pytest.approx(3.7103, abs=1e-4)


def test_dates_need_the_designs_unit():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(8) * 5, "D")
    data = trial("ab" * 4, [0, 1] * 4, start=days, end=days + pd.Timedelta(4, "D"))
    keys = design(100, WINS, clock="time", every=2)
    times = {"enrolled": "start", "responded": "end"}
    for options, words in (({}, "--enrolled"), (times, "--time-unit")):
        with pytest.raises(ptw.InputError, match=words):
            analyzed(data, keys, **options)
    found = analyzed(data, keys, time_unit="weeks", **times)[0].estimate
    assert (found["look.1.responses", ""], found["look.2.responses", ""]) == (3, 5)
    assert found["next_look", ""] == 6
    found = analyzed(
        data, keys, time_unit="weeks", opened="2023-12-31", cutoff="2024-02-11", **times
    )
    assert list(found[0].estimate[["look.1.responses", "look.3.responses"]]) == [2, 8]


def chance_of_success(tables, more, loss, threshold):
    """Summed over every number of responses and of successes to come."""
    ends = []
    for (won, failed), patients in zip(tables, more, strict=True):
        ends.append([
            ((won + k, failed + n - k), stats.binom.pmf(n, patients, 1 - loss) * chance)
            for n in range(patients + 1)
            for k, chance in enumerate(stats.betabinom.pmf(range(n + 1), n, 1 + won, 1 + failed))
        ])  # fmt: skip
    x = (np.arange(2000) + 0.5) / 2000
    below = np.array([stats.beta.cdf(x, 1 + s, 1 + f) for (s, f), _ in ends[0]])
    density = np.array([stats.beta.pdf(x, 1 + s, 1 + f) for (s, f), _ in ends[1]])
    ours, theirs = ([chance for _, chance in end] for end in ends)
    return ours @ (below @ density.T / len(x) >= threshold) @ theirs


@pytest.mark.parametrize("code", [None, "ltfu"])
def test_patients_lost_for_good_are_not_pending(code):
    hopeless = {"when": "predictive", "below": 0.01, "then": "futility"}
    keys = design(20, WINS | {"above": 0.9, "at": "final"}, hopeless, rule="block", looks=[12])
    keys |= {"dropout": 0.3, "delay": 2, "replications": 40_000}
    data = trial("abba" * 3, [0, 1, code, code, 1, code, 1, 0, 0, 0, None, None])
    options = {"lost_value": code} if code else {}
    expected = chance_of_success([(1, 3), (2, 1)], (5, 5), 0.3, 0.9)
    found = analyzed(data, keys, **options)[0]
    assert [list(found.estimate[metric]) for metric in ("lost", "pending")] == [[1, 2], [1, 1]]
    assert found.estimate["look.1.quantity.1", "b"] == pytest.approx(expected)
    assert close(tuple(found.loc["predictive", "b"][["estimate", "mcse"]]), expected)
    found = analyzed(data, keys, future=4, threshold=0.9, **options)[0].estimate
    assert found["predictive", "b"] == pytest.approx(expected)
    assert found["future_successes", "b"] == pytest.approx(5 * 0.7 * 3 / 5)


def test_the_forecast_of_the_designs_own_test():
    keys = {"patients": 20, "design": {"rule": "block"}, "seed": 1, "replications": 40_000}
    keys["analysis"] = {"test": "fisher", "alternative": "better"}
    found = analyzed(trial("abba" * 3, [0, 1, 1, 0] * 2 + [1, 0, 1, 1]), keys)[0]
    expected = sum(
        stats.betabinom.pmf(j, 4, 2.5, 4.5) * stats.betabinom.pmf(k, 4, 5.5, 1.5)
        for j in range(5)
        for k in range(5)
        if stats.fisher_exact([[5 + k, 5 - k], [2 + j, 8 - j]], "greater").pvalue <= 0.05
    )
    assert close(tuple(found.loc["predictive_declared", "b"][["estimate", "mcse"]]), expected)
    assert found.estimate["predictive", "b"] > expected + 0.1


def test_a_late_arm_is_compared_with_its_concurrent_controls():
    y = np.random.default_rng(3).normal(size=15).round(2)
    keys = design(30, {"when": "z", "above": 9, "then": "success"}, looks=[15])
    del keys["stopping"]["prior"]
    keys |= {"analysis": {"test": "wald"}, "treatments": {"names": list("abc"), "opens": {"c": 6}}}
    found = analyzed(trial("ab" * 3 + "abc" * 3, y), keys)[0].estimate
    z = stats.ttest_ind(y[8::3], y[6::3], equal_var=False).statistic
    assert found["look.1.quantity.1", "c"] == pytest.approx(z)
    assert found["ordinary_p_value", "c"] == pytest.approx(2 * stats.norm.sf(abs(z)))
    with pytest.raises(ptw.InputError, match="could not have given 'c' to patient 3"):
        analyzed(trial("abc" * 5, y), keys)


def test_a_stratified_rule_hears_of_late_responses_in_their_own_stratum():
    keys = {"patients": 8, "seed": 1, "covariate": [{"name": "sex", "levels": ["F", "M"]}]}
    keys["design"] = {"rule": "rpw", "stratify": ["sex"]}
    data = trial("aabb", [1, 0, 0, None], sex=list("FMFM"), start=range(4), end=[5, 4, 3.5, None])
    for sex, chance in (("F", 3 / 4), ("M", 1 / 3)):
        found = analyzed(data, keys, enrolled="start", responded="end", next_levels={"sex": sex})[0]
        assert found.estimate["next_allocation", "a"] == pytest.approx(chance)


@pytest.mark.parametrize("delay", [3, {"distribution": "exponential", "mean": 2}])
def test_pending_responses_bring_their_look_in_the_forecast(delay):
    """Only the look at 12 responses can declare b, and it needs just the two that are pending."""
    wins = WINS | {"above": 0.93, "at": "interim"}
    keys = design(20, wins, looks=[12], clock="responses") | {
        "delay": delay,
        "replications": 20_000,
    }
    outcomes = [0, 1, 1, 1, 1, 0, 0, 1, 0, 1, None, None]
    data = trial("ab" * 6, outcomes, start=range(12), end=[*range(1, 11), None, None])
    times = {} if delay == 3 else {"enrolled": "start", "responded": "end"}
    found = analyzed(data, keys, **times)[0].loc["predictive", "b"]
    assert close((found.estimate, found.mcse), chance_of_success([(2, 3), (4, 1)], (1, 1), 0, 0.93))
    assert 0.3 < found.estimate < 0.5


TIMES = {"enrolled": np.arange(8.0), "responded": np.arange(8) + 3.5}
IN_TIME = {"delay": {"distribution": "fixed", "mean": 1}, "accrual": {"process": "poisson"}}


@pytest.mark.parametrize("given", [{}, {"enrolled": "enrolled"}, {"responded": "responded"}])
def test_times_that_the_design_needs_are_taken_by_their_names(given):
    data = trial("ab" * 4, [0, 1] * 4, **TIMES)
    keys = design(100, WINS, every=6, top=IN_TIME)
    found, facts = analyzed(data, keys, **given)
    assert found.estimate["look.1.responses", ""] == 3
    assert "Enrolment from column 'enrolled'. Responses' times from column" in str(facts["file"])


def test_times_are_not_taken_unasked_if_the_design_can_do_without():
    keys = design(100, WINS, every=6, top={"delay": 1})
    found, facts = analyzed(trial("ab" * 4, [0, 1] * 4, **TIMES), keys)
    assert found.estimate["look.1.responses", ""] == 5
    assert "give --enrolled enrolled --responded responded" in str(facts["file"])


def test_a_survival_design_takes_the_enrolment_by_its_name():
    data = pd.DataFrame({"arm": list("ab" * 4), "time": 2.5, "event": 1, **TIMES})
    keys = design(100, WINS, every=6, top={"follow_up": 5})
    assert analyzed(data, keys)[0].estimate["look.1.events", ""] == 3


def test_a_yes_or_no_called_responded_is_no_time():
    data = trial("ab" * 4, [0, 1] * 4, enrolled=np.arange(8) / 8, responded=1)
    with pytest.raises(ptw.InputError, match=r"delay: is in units of time.*--responded"):
        analyzed(data, design(100, WINS, every=6, top=IN_TIME))
