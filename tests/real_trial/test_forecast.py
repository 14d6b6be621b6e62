"""The forecast of a real trial, against closed forms and plain simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import close

import ptw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DRAWS = 4000
Z = stats.norm.ppf(0.975)
ONE_SIDED = {"alternative": "better", "alpha": 0.025}


@pytest.fixture(autouse=True)
def without_the_randomization_test(monkeypatch):
    monkeypatch.setattr("ptw.real_trial.p_values.add_randomization_test", lambda *_: None)


def design(patients, **keys):
    plan = {"patients": patients, "seed": 1, "replications": DRAWS}
    return plan | {"design": {"rule": "complete"}} | keys


def figure(data, keys, metric="predictive", arm="b", **options):
    rows = ptw.analyze(data, design=keys, **options).set_index(["metric", "treatment"])
    return tuple(rows.loc[metric, arm][["estimate", "mcse"]])


def agrees(found, wins):
    """Compare with the trials of a plain simulation, which must leave room to differ."""
    share = wins.mean()
    return 0.1 < share < 0.9 and close(found, share, np.sqrt(share * (1 - share) / len(wins)))


def notes(data, keys, **options):
    frame = ptw.analyze(data, design=keys, **options)
    assert "predictive" not in set(frame.metric)
    return " ".join(frame.attrs["notes"])


class Score(ptw.Outcome):
    name = "score"
    chosen_by = ("level",)

    def draw(self, arm, mean, luck):
        return mean + luck


class Tally(Score):
    name = "tally"
    chosen_by = ("tally",)
    kind = np.int8


def measurements(each, gain):
    """Return alternating arms whose responses have an SD of exactly 2."""
    noise = 2 * stats.zscore(stats.norm.ppf((np.arange(each) + 0.5) / each), ddof=1)
    outcome = np.column_stack([noise, noise + gain]).ravel()
    return pd.DataFrame({"arm": list("ab" * each), "outcome": outcome})


@pytest.mark.parametrize(
    ("treatments", "options"),
    [
        ({"sd": 7}, {}),
        ({"sd": 7, "better": "lower"}, {}),
        ({"sd": 7}, {"future": 60}),
        ({"sd": 7, "control": "b"}, {"control": "a"}),
        ({"level": [0, 0]}, {"plugins": [Score]}),
    ],
)
def test_normal_responses_give_the_bayesian_predictive_power(treatments, options):
    now, end, gain = 100, 160, 0.55
    data = measurements(now, -gain if "better" in treatments else gain)
    data = pd.concat([data, pd.DataFrame({"arm": list("ab" * 5)})])
    keys = design(2 * end, treatments=treatments, trend={"shape": "linear", "size": 50})
    if "future" in options:
        end = now + 5 + options["future"]
    power = stats.norm.cdf((gain - Z * 2 * np.sqrt(2 / end)) / (2 * np.sqrt(2 / now - 2 / end)))
    assert close(figure(data, keys, **options), power)


def test_a_stratified_test_of_normal_responses():
    data = measurements(100, 0.55).assign(sex=list("FFMM" * 50))
    keys = design(320, treatments={"sd": 1}, covariate=[{"name": "sex", "levels": ["F", "M"]}])
    keys["analysis"] = {"test": "wald", "stratify": ["sex"]} | ONE_SIDED
    power = stats.norm.cdf((0.55 - Z * 2 * np.sqrt(2 / 160)) / (2 * np.sqrt(2 / 100 - 2 / 160)))
    assert close(figure(data, keys, "predictive_declared"), power)


def test_ordered_categories_under_a_rank_test_and_with_future():
    table = np.array([[9, 7, 4], [5, 7, 8]])
    grades = np.array([np.repeat([0, 1, 2], row) for row in table])
    data = pd.DataFrame({"arm": list("ab" * 20), "outcome": grades.T.ravel()})
    keys = design(80, analysis={"test": "mann-whitney"} | ONE_SIDED)
    keys["design"] = {"rule": "block", "size": 2}
    random = np.random.default_rng(1)
    ends = [row + random.multinomial(20, random.dirichlet(row + 0.5, DRAWS)) for row in table]
    control, treated = ((np.arange(40) >= end.cumsum(1)[..., None]).sum(1) for end in ends)
    ranks = stats.mannwhitneyu(treated, control, False, "greater", axis=1, method="asymptotic")
    options = {"ordered": ["0", "1", "2"]}
    assert agrees(figure(data, keys, "predictive_declared", **options), ranks.pvalue <= 0.025)

    # With these utilities only the top category counts, so the sum is that of binary responses.
    top = data.assign(outcome=data.outcome == 2)
    exact = figure(top, None, future=20, prior=(0.5, 1))[0]
    assert close(figure(data, None, future=20, utilities=[0, 0, 1], **options), exact)


def log_rank_z(arm, time, event):
    """Return the z in favor of arm 1. Arrays are (trials, patients), and no events are tied."""
    order = np.argsort(-time, axis=1, kind="stable")
    arm, event = (np.take_along_axis(values, order, axis=1) for values in (arm, event))
    share = arm.cumsum(axis=1) / np.arange(1, arm.shape[1] + 1)
    return (event * (share - arm)).sum(axis=1) / np.sqrt((event * share * (1 - share)).sum(axis=1))


def survival_file(patients, cutoff):
    """Every third patient was last seen long before the cutoff, and the first is lost."""
    entry = np.arange(1, patients + 1) / 4
    arm = np.arange(patients) % 2
    quantile = (np.arange(patients) * 0.618 + 0.3) % 1
    time = -np.log(quantile) / np.where(arm, 0.06, 0.11)
    seen = (cutoff - entry) * np.where(np.arange(patients) % 3, 1, 0.2)
    event = (time < seen).astype(int).astype(object)
    event[0] = "lost"
    columns = {"time": np.minimum(time, seen), "event": event, "enrolled": entry}
    return pd.DataFrame({"arm": np.array(["a", "b"])[arm], **columns})


@pytest.mark.parametrize(
    ("patients", "end", "delay"),
    [
        (100, {"events": 60}, 0),
        (100, {"follow_up": 3}, 0),
        (60, {"follow_up": 12}, 0),
        (60, {"events": 38}, 0),
        (100, {"events": 60}, 5),
    ],
)
def test_times_to_an_event_agree_with_a_plain_simulation(patients, end, delay):
    """A reporting delay moves the cutoff and the end, and so leaves a gap in the entries."""
    enrolled = 60
    cutoff = 17 + delay
    loss = -np.log(0.7) / 12
    data = survival_file(enrolled, cutoff - delay)
    keys = design(patients, accrual={"rate": 4}, dropout={"share": 0.3, "by": 12}, **end)
    if delay:
        keys["delay"] = {"distribution": "fixed", "mean": delay}
    keys["analysis"] = {"test": "log-rank"} | ONE_SIDED

    random = np.random.default_rng(2)
    coming = patients - enrolled
    old_arm = (data.arm == "b").to_numpy()
    had_event = (data.event == 1).to_numpy()
    events, exposure = (np.bincount(old_arm, values) for values in (had_event, data.time))
    hazard = random.gamma(events, 1 / exposure, (DRAWS, 2))
    arm = np.hstack([np.tile(old_arm, (DRAWS, 1)), random.integers(2, size=(DRAWS, coming))])
    entry = np.append(data.enrolled, cutoff + np.arange(1, coming + 1) / 4)
    at_risk = np.append(data.event == 0, np.ones(coming, bool))
    to_event = random.exponential(1 / np.take_along_axis(hazard, arm, axis=1))
    to_loss = random.exponential(1 / loss, arm.shape)
    time = np.pad(data.time, (0, coming)) + at_risk * np.minimum(to_event, to_loss)
    event = np.where(at_risk, to_event < to_loss, np.pad(had_event, (0, coming)))
    if "events" in end:
        last = np.sort(np.where(event, entry + time, np.inf))[:, end["events"] - 1, None]
    else:
        last = entry[-1] + end["follow_up"]
    event &= entry + time <= last
    time = np.minimum(time, last - entry)
    totals = [[((arm == k) * x).sum(axis=1) for k in (0, 1)] for x in (event, time.clip(0))]
    (events_a, events_b), (time_a, time_b) = totals
    better = special.betainc(events_b, events_a, time_b / (time_a + time_b))

    options = {"enrolled": "enrolled", "cutoff": cutoff, "lost_value": "lost"}
    rows = ptw.analyze(data, design=keys, **options).set_index("metric")[["estimate", "mcse"]]
    assert agrees(rows.loc["predictive_declared"], log_rank_z(arm, time, event) >= Z)
    assert agrees(rows.loc["predictive"], better >= 0.975)


def test_a_late_arm_is_forecast_against_its_concurrent_controls():
    """The early controls inform the truth that is drawn, but not the comparison."""
    outcome = [1, 0] * 6 + [0, 1, 0, 1, 0, 1, 1, 0] * 2 + [None] * 8
    data = pd.DataFrame({"arm": list("ab" * 6 + "ac" * 12), "outcome": outcome})
    arms = {"names": list("abc"), "opens": {"c": 12}, "max_patients": {"b": 6}}
    keys = design(36, treatments=arms, analysis={"test": "fisher"} | ONE_SIDED)
    new = np.arange(5)
    control, treated = stats.betabinom.pmf(new, 4, 8.5, 6.5), stats.betabinom.pmf(new, 4, 6.5, 2.5)
    won_0, won_1 = 2 + new[:, None], 6 + new
    p = stats.hypergeom.sf(won_1 - 1, 24, won_0 + won_1, 12)
    assert close(figure(data, keys, "predictive_declared", "c"), control @ (p <= 0.025) @ treated)


@pytest.mark.parametrize(("look", "more"), [(26.5, 1), (30.5, 3)])
def test_a_look_by_the_calendar_sees_the_pending_responses_that_are_due(look, more):
    entry = np.arange(1.0, 25)
    outcome = [0, 1, 0, 1, 1, 1, 0, 0] * 2 + [None] * 8
    data = pd.DataFrame({"arm": list("ab" * 12), "outcome": outcome, "enrolled": entry})
    data["responded"] = np.where(entry <= 16, entry + 8, np.nan)
    wins = {"when": "better", "above": 0.98, "then": "success", "at": "interim"}
    keys = design(40, delay={"distribution": "fixed", "mean": 8})
    keys["stopping"] = {"clock": "time", "looks": [look], "prior": [1, 1], "decision": [wins]}
    options = {"cutoff": 24.5}
    exact = figure(data[:16][["arm", "outcome"]], None, future=more, threshold=0.98, prior=(1, 1))
    assert 0.1 < exact[0] < 0.9
    assert close(figure(data, keys, "predictive_declared", **options), exact[0])


def test_a_platform_that_is_full_awaits_only_its_pending_responses():
    outcome = [0, 1, 0, 1, 1, 1, 0, 0] * 2 + [None] * 8
    data = pd.DataFrame({"arm": list("ab" * 12), "outcome": outcome})
    keys = design(60, treatments={"names": ["a", "b"], "max_patients": {"b": 12}})
    exact = figure(data, None, future=0)[0]
    assert 0.1 < exact < 0.9
    assert close(figure(data, keys), exact)


def test_a_forecast_does_not_depend_on_its_batch(monkeypatch):
    data = survival_file(60, 17)[1:]
    wins = {"when": "better", "above": 0.99, "then": "success"}
    keys = design(80, events=50, accrual={"rate": 4, "process": "poisson"}, replications=60)
    keys["design"] = {"rule": "thompson", "burn_in": 60}
    keys["stopping"] = {"clock": "events", "looks": [10, 28, 40], "decision": [wins]}
    together = figure(data, keys)
    monkeypatch.setattr("ptw.engines.forecast.Forecast.batch_size", lambda _: 7)
    assert 0 < together[0] < 1
    assert figure(data, keys) == together


def test_a_past_look_sees_only_the_events_that_had_been_reported():
    data = survival_file(60, 17)[1:]
    never = {"when": "better", "above": 0.99999, "then": "success"}
    keys = design(100, events=60, accrual={"rate": 4}, replications=10)
    keys["delay"] = {"distribution": "fixed", "mean": 3}
    keys["stopping"] = {"clock": "time", "looks": [14], "decision": [never]}
    rows = ptw.analyze(data, design=keys).set_index("metric").estimate
    times = (data.enrolled + data.time)[data.event == 1]
    assert rows["look.1.events"] == (times <= 11).sum() < (times <= 14).sum()
    assert rows["today.events"] == len(times)
    keys["delay"]["distribution"] = "exponential"
    with pytest.raises(ptw.InputError, match="delay: varies"):
        ptw.analyze(data, design=keys)


def test_what_cannot_be_forecast_says_why():
    assert "too few responses" in notes(measurements(9, 1)[:3], design(40))
    tallies = measurements(9, 1).round()
    keys = design(40, treatments={"tally": [0, 0]})
    assert "may not be able to count" in notes(tallies, keys, plugins=[Tally])
    times = survival_file(20, 6)[1:].drop(columns="enrolled")
    assert "--enrolled" in notes(times, design(40, events=30))
    with pytest.raises(ptw.InputError, match="--future: does not say when"):
        ptw.analyze(times, design=design(40, events=30), future=5)


@pytest.mark.parametrize(
    "keys",
    [
        {"treatments": {"names": list("abc"), "max_patients": {"b": 2}}},
        {"stopping": {"looks": [3], "decision": [{"when": "best", "below": 0.2, "then": "drop"}]}},
        {"dropout": 0.2},
    ],
)
def test_zelens_sequence_hides_the_outcomes_if_more_than_they_can_move_it(keys):
    data = pd.DataFrame({"arm": list("aaabcb")})
    zelen = design(6) | {"design": {"rule": "zelen"}}
    assert figure(data, zelen, "successes", "a")[0] == 2
    with pytest.raises(ptw.InputError, match="no arm that may open or close"):
        ptw.analyze(data, design=zelen | keys)
