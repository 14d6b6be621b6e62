"""Predictions on platforms, and of stratified and rank tests, against a plain twin.

The twin takes one simulated trial at its look, and adds patients one by one with NumPy's own
generator. Its arrays are (patients, draws), with NaN for a response that never comes.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import close

from ptw.commands.studies import open_study
from ptw.engines.single import single_trial
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.stopping.remaining import remaining_patients

DRAWS = 6000
LOOK = 60
BAR = stats.norm.isf(0.1)
NEVER_STOPS = {"when": "predictive", "below": 0.05, "then": "note"}
SITE = {"name": "site", "levels": ["a", "b"], "frequencies": [0.7, 0.3], "effects": [0, 1.5]}
STEP = {"shape": "step", "size": 1.5, "at": 0.2}
#: B is full before the end, and C opens after the look.
PLATFORM = {
    "names": ["control", "A", "B", "C"],
    "opens": {"B": 30, "C": 72},
    "max_patients": {"A": 200, "B": 20},
}


def keys_of(treatments, analysis, **more):
    return {
        "patients": 120,
        "seed": 1,
        "treatments": treatments,
        "design": {"rule": "block"},
        "analysis": {"alternative": "better", "alpha": 0.1} | analysis,
        "stopping": {"looks": [LOOK], "decision": [NEVER_STOPS]},
    } | more


def at_the_look(keys):
    """Return the reading at the first trial's look, and its patients."""
    (scenario,) = open_study(keys).scenarios
    trial = single_trial(scenario, 0)
    (reading,) = trial.looks[0].readings
    stratum = trial.levels[:LOOK, 0] if "covariate" in keys else np.zeros(LOOK, int)
    past = SimpleNamespace(arm=trial.arm[:LOOK], stratum=stratum, y=trial.response[:LOOK])
    past.lost = trial.lost[:LOOK]
    past.unseen = trial.unseen[:LOOK]
    return reading, past


def agrees(reading, arm, z):
    wins = z >= BAR
    figure = (reading.values[arm, 0], reading.errors[arm, 0])
    return close(figure, wins.mean(), stats.sem(wins) + 1 / DRAWS)


def all_patients(past, to_come, random):
    """Return every patient's arm and stratum. `to_come` lists each period's arms."""

    def repeated(values):
        return np.tile(np.array(values)[:, None], DRAWS)

    arm = np.vstack([repeated(past.arm), *(random.permuted(repeated(p), axis=0) for p in to_come)])
    new = random.choice(past.stratum, (len(arm) - LOOK, DRAWS))
    return arm, np.vstack([repeated(past.stratum), new])


def each_patient(truth, arm, stratum):
    """`truth` is (arms, strata, draws)."""
    return truth[arm, stratum, np.arange(DRAWS)]


def by_cell(values, past, kept, arms=2):
    """Return the sums (arms, strata, 1) of the kept patients' values."""
    sums = np.zeros((arms, past.stratum.max() + 1, 1))
    np.add.at(sums[..., 0], (past.arm[kept], past.stratum[kept]), (values * np.ones(LOOK))[kept])
    return sums


def normal_responses(past, known, arm, stratum, random, basis=None):
    """Keep the `known` responses, and draw the rest from the posterior that `basis` gives."""
    basis = known if basis is None else basis
    n = by_cell(1, past, basis, arm.max() + 1)
    mean = by_cell(past.y, past, basis, len(n)) / np.maximum(n, 1)
    deviations = (past.y - mean[past.arm, past.stratum, 0])[basis]
    sd = np.sqrt(deviations @ deviations / (basis.sum() - np.count_nonzero(n)))
    truth = random.normal(mean, sd / np.sqrt(np.maximum(n, 1)), (*n.shape[:2], DRAWS))
    y = random.normal(each_patient(truth, arm, stratum), sd)
    y[:LOOK][known] = past.y[known, None]
    return y


def summary(y, among):
    n = (among & ~np.isnan(y)).sum(axis=0)
    mean = np.nansum(y * among, axis=0) / n
    return n, mean, np.nansum((y - mean) ** 2 * among, axis=0) / (n - 1)


def wald(y, treated, controls, stratum):
    total = variance = 0
    for level in range(stratum.max() + 1):
        n1, mean1, variance1 = summary(y, treated & (stratum == level))
        n0, mean0, variance0 = summary(y, controls & (stratum == level))
        weight = n1 * n0 / (n1 + n0)
        total += weight * (mean1 - mean0)
        variance += weight**2 * (variance1 / n1 + variance0 / n0)
    return total / np.sqrt(variance)


def test_a_stratified_test_of_means():
    keys = keys_of({"mean": [0, 0.3]}, {"test": "wald", "stratify": "site"}, covariate=[SITE])
    reading, past = at_the_look(keys)
    random = np.random.default_rng(0)
    arm, stratum = all_patients(past, [[0, 1] * 30], random)
    y = normal_responses(past, np.ones(LOOK, bool), arm, stratum, random)
    assert agrees(reading, 1, wald(y, arm == 1, arm == 0, stratum))


def test_a_mantel_haenszel_test_with_pending_responses():
    analysis = {"test": "score", "stratify": "site"}
    keys = keys_of({"success": [0.3, 0.65]}, analysis, covariate=[SITE], delay=10)
    reading, past = at_the_look(keys)
    random = np.random.default_rng(0)
    known = np.arange(LOOK) < LOOK - 10
    arm, stratum = all_patients(past, [[0, 1] * 30], random)
    a = 0.25 + by_cell(past.y, past, known)
    b = 0.25 + by_cell(1 - past.y, past, known)
    y = 1.0 * (
        random.random(arm.shape) < each_patient(random.beta(a, b, (2, 2, DRAWS)), arm, stratum)
    )
    y[:LOOK][known] = past.y[known, None]
    total = variance = 0
    for level in range(2):
        n1, rate1, _ = summary(y, (arm == 1) & (stratum == level))
        n, rate, _ = summary(y, stratum == level)
        total += n1 * (rate1 - rate)
        variance += n1 * (n - n1) * rate * (1 - rate) / (n - 1)
    assert agrees(reading, 1, total / np.sqrt(variance))


def test_a_rank_test_of_measurements_with_delay_and_dropout():
    keys = keys_of({"mean": [0, -0.1]}, {"test": "mann-whitney"}, delay=10, dropout=0.2)
    reading, past = at_the_look(keys)
    random = np.random.default_rng(0)
    due = np.arange(LOOK) < LOOK - 10
    arm, stratum = all_patients(past, [[0, 1] * 30], random)
    y = normal_responses(past, due & ~past.lost, arm, stratum, random)
    lost = random.random(y.shape) < 0.2
    lost[:LOOK][due] = past.lost[due, None]
    ranks = stats.rankdata(np.where(lost, np.inf, y), axis=0)
    n = (~lost).sum(axis=0)
    n1 = (~lost & (arm == 1)).sum(axis=0)
    excess = (ranks * (~lost & (arm == 1))).sum(axis=0) - n1 * (n + 1) / 2
    assert agrees(reading, 1, excess / np.sqrt(n1 * (n - n1) * (n + 1) / 12))


def platform_patients(past, random):
    """Return the arms and strata, and the patients among whom B was enrolling."""
    room = 20 - (past.arm == 2).sum() - 4
    after = (120 - 72 - 4 * room) // 3
    arm, stratum = all_patients(
        past, [[0, 1, 2] * 4, [0, 1, 2, 3] * room, [0, 1, 3] * after], random
    )
    row = np.arange(len(arm))[:, None]
    return arm, stratum, (row >= 30) & (row < 72 + 4 * room)


@pytest.mark.parametrize("controls", ["all", "concurrent"])
def test_a_platform_under_a_trend(controls):
    means = {"mean": [0, 0.3, 0.3 if controls == "concurrent" else -0.3, 0]}
    keys = keys_of(PLATFORM | means, {"test": "wald", "controls": controls}, trend=STEP)
    reading, past = at_the_look(keys)
    random = np.random.default_rng(0)
    arm, stratum, beside_b = platform_patients(past, random)
    everyone = np.ones(LOOK, bool)
    for treatment in (1, 2):
        window = beside_b | (controls == "all" or treatment == 1)
        basis = (past.arm > 0) | window[:LOOK, 0]
        y = normal_responses(past, everyone, arm, stratum, random, basis)
        assert agrees(reading, treatment, wald(y, arm == treatment, (arm == 0) & window, stratum))
    assert np.isnan(reading.values[3, 0])


def test_adjusted_controls_follow_the_posterior_of_the_regression():
    treatments = {"names": ["control", "A", "B"], "opens": {"B": 30}, "mean": [0, 0.3, 0.3]}
    analysis = {"test": "wald", "known_sd": True, "controls": "adjusted"}
    reading, past = at_the_look(keys_of(treatments, analysis, trend=STEP))
    random = np.random.default_rng(0)
    arm = np.append(past.arm, [0, 1, 2] * 20)
    x = np.array([np.ones(120), arm == 1, arm == 2, np.arange(120) >= 30]).T
    fitted, (squares,), *_ = np.linalg.lstsq(x[:LOOK], past.y)
    variance = squares / (LOOK - 4)
    truth = random.multivariate_normal(
        fitted, variance * np.linalg.inv(x[:LOOK].T @ x[:LOOK]), DRAWS
    )
    y = random.normal(x @ truth.T, np.sqrt(variance))
    y[:LOOK] = past.y[:, None]
    z = np.linalg.lstsq(x, y)[0] / np.sqrt(np.diag(np.linalg.inv(x.T @ x)))[:, None]
    assert agrees(reading, 1, z[1]) and agrees(reading, 2, z[2])


def log_rank(time, event, treated, among):
    """Return the score and its variance, for times with no ties among the events."""
    order = np.argsort(-time, axis=0)
    event, treated, among = (np.take_along_axis(a, order, 0) for a in (event, treated, among))
    share = (treated & among).cumsum(axis=0) / np.maximum(among.cumsum(axis=0), 1)
    counted = event & among
    return np.array([(share - treated) * counted, share * (1 - share) * counted]).sum(axis=1)


def final_times(past, arm, stratum, basis, random, end, entry=None):
    """Patient i enters at time i + 1, and the look is at the entry of its last patient."""
    if entry is None:
        entry = np.arange(1.0, len(arm) + 1)[:, None]
    so_far = np.clip(LOOK - entry[:LOOK, 0], 0, past.y)
    seen = ~past.unseen & (past.y <= so_far)
    events = by_cell(seen, past, basis, arm.max() + 1)
    exposure = by_cell(so_far, past, basis, arm.max() + 1)
    hazard = random.gamma(np.maximum(events, 1), size=(*events.shape[:2], DRAWS))
    time = random.exponential(1 / each_patient(hazard / np.maximum(exposure, 1), arm, stratum))
    time[:LOOK] = so_far[:, None] + time[:LOOK] * ~seen[:, None]
    return np.minimum(time, end - entry), entry + time <= end


def test_a_stratified_log_rank_test():
    analysis = {"test": "log-rank", "stratify": "site"}
    keys = keys_of({"median": [15, 20]}, analysis, covariate=[SITE], follow_up=10)
    reading, past = at_the_look(keys)
    random = np.random.default_rng(0)
    arm, stratum = all_patients(past, [[0, 1] * 30], random)
    time, event = final_times(past, arm, stratum, np.ones(LOOK, bool), random, 130)
    score, variance = sum(log_rank(time, event, arm == 1, stratum == level) for level in (0, 1))
    assert agrees(reading, 1, score / np.sqrt(variance))


def test_times_to_an_event_with_concurrent_controls():
    analysis = {"test": "log-rank", "controls": "concurrent"}
    keys = keys_of(PLATFORM | {"median": [4, 6, 6, 4]}, analysis, follow_up=10)
    reading, past = at_the_look(keys)
    random = np.random.default_rng(0)
    arm, stratum, beside_b = platform_patients(past, random)
    basis = (past.arm > 0) | beside_b[:LOOK, 0]
    time, event = final_times(past, arm, stratum, basis, random, 130)
    score, variance = log_rank(time, event, arm == 2, (arm == 2) | ((arm == 0) & beside_b))
    assert agrees(reading, 2, score / np.sqrt(variance))


def test_times_to_an_event_that_are_reported_late():
    delay = {"distribution": "fixed", "mean": {"t1": 4.5, "t2": 12.5}}
    keys = keys_of({"median": [30, 45]}, {"test": "log-rank"}, follow_up=1, delay=delay)
    reading, past = at_the_look(keys)
    random = np.random.default_rng(0)
    arm, stratum = all_patients(past, [[0, 1] * 30], random)
    entry = np.arange(1.0, 121)[:, None] + np.where(arm, 12.5, 4.5)
    everyone = np.ones(LOOK, bool)
    time, event = final_times(past, arm, stratum, everyone, random, entry.max(axis=0) + 1, entry)
    score, variance = log_rank(time, event, arm == 1, arm >= 0)
    assert agrees(reading, 1, score / np.sqrt(variance))


@pytest.mark.parametrize(
    ("plan", "probabilities", "expected"),
    [
        ({"max_patients": {"A": 15}}, None, [[5, 37], [5, 0], [5, 37]]),
        ({"max_patients": 15}, None, [[5], [5], [5]]),
        (
            {"max_patients": {"A": 15}, "opens": {"B": {"after": "A"}}},
            None,
            [[5, 45], [5, 0], [0, 45]],
        ),
        ({"opens": {"B": {"time": 40.5}}}, None, [[10, 26], [10, 26], [0, 26]]),
        ({"opens": {"B": 60}}, [0.25, 0.75, 0], [[10, 10], [30, 30], [0, 20]]),
    ],
    ids=["one fills", "all fill", "one follows another", "opens at a time", "current shares"],
)
def test_who_gets_the_patients_to_come(plan, probabilities, expected):
    treatments = {"names": ["control", "A", "B"], "mean": [0, 0, 0]} | plan
    (scenario,) = open_study(keys_of(treatments, {"test": "t", "controls": "all"})).scenarios
    waiting = np.array([[False], [False], ["opens" in plan]])
    assigned = np.where(waiting, 0, 10)
    data = Data(Counts.empty(3, 1), assigned, ~waiting)
    shares = probabilities and np.array(probabilities)[:, None]
    found = remaining_patients(scenario.setting, data, waiting, shares).patients[..., 0]
    assert found[:, found.any(axis=0)].tolist() == expected
