"""Survival statistics, against SciPy and plain definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from ptw.numerics.survival import compare_survival, exposure_at, kaplan_meier, median_survival


def trials(tied, own_entry, patients=61, size=140):
    random = np.random.default_rng(1)
    arm = random.integers(-1, 3, (patients, size), dtype=np.int8)
    entry = random.uniform(0, 10, (patients, size if own_entry else 1))
    time = random.exponential(4 + 2 * arm)
    now = random.choice([6, 9, 14, np.inf], size)
    if tied:
        entry, time = np.round(entry), np.round(time)
    time[arm < 0] = np.nan
    return arm, entry, time, random.random(arm.shape) < 0.8, now


def known(data, column, which):
    arm, entry, time, event, now = (values[..., column % values.shape[-1]] for values in data)
    on = (arm == which) & (entry <= now)
    return np.minimum(time, now - entry)[on], (event & (entry + time <= now))[on]


def censored(time, event):
    return stats.CensoredData.right_censored(time, ~event)


def log_likelihood(beta, one, control, efron):
    time, event = np.append(one[0], control[0]), np.append(one[1], control[1])
    weight = np.exp(beta * (np.arange(len(time)) < len(one[0])))
    total = np.log(weight[event]).sum()
    for at in np.unique(time[event]):
        tied = weight[event & (time == at)]
        gone = efron * np.arange(len(tied)) * tied.mean()
        total -= np.log(weight[time >= at].sum() - gone).sum()
    return total


def slopes(beta, *data):
    below, at, above = (log_likelihood(beta + step, *data) for step in (-1e-3, 0, 1e-3))
    return (above - below) / 2e-3, (2 * at - above - below) / 1e-6


def one_trial(arm, time, event, entry=0.0, now=np.inf, **options):
    columns = (
        np.reshape(values, (-1, 1)) for values in np.broadcast_arrays(arm, entry, time, event)
    )
    return np.ravel(compare_survival(*columns, np.array([now]), 2, fit=True, **options))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("own_entry", [False, True])
def test_log_rank_cox_and_exposure(tied, own_entry):
    data = trials(tied, own_entry)
    found, (events, exposure) = compare_survival(*data, 3, fit=True), exposure_at(*data, 3)
    for column in [0, 1, 2, 127, 128, 139]:
        groups = [known(data, column, arm) for arm in range(3)]
        assert_array_equal(events[:, column], [event.sum() for _, event in groups])
        assert_allclose(exposure[:, column], [time.sum() for time, _ in groups])
        for arm in 1, 2:
            score, variance, count, estimate, error = (field[arm - 1, column] for field in found)
            pair = groups[arm], groups[0]
            theirs = stats.logrank(*(censored(*group) for group in pair))
            assert score / np.sqrt(variance) == pytest.approx(-theirs.statistic)
            assert count == events[0, column] + events[arm, column]
            best = optimize.minimize_scalar(
                lambda beta, pair=pair: -log_likelihood(beta, *pair, True), bounds=(-20, 20)
            ).x
            if abs(best) > 10:
                assert np.isnan([estimate, error]).all()
            else:
                assert estimate == pytest.approx(best, abs=2e-5)
                assert error == pytest.approx(slopes(estimate, *pair, True)[1] ** -0.5, rel=1e-5)


@pytest.mark.parametrize("tied", [False, True])
def test_the_score_under_a_margin_is_the_likelihoods_slope(tied):
    data = trials(tied, True, size=4)
    found = compare_survival(*data, 3, log_ratio=0.3)
    assert np.isnan(found.log_ratio).all()
    for column in range(4):
        slope, information = slopes(0.3, known(data, column, 2), known(data, column, 0), False)
        assert found.score[1, column] == pytest.approx(-slope, abs=1e-5)
        if tied:
            assert found.variance[1, column] < information
        else:
            assert found.variance[1, column] == pytest.approx(information, rel=1e-5)


@pytest.mark.parametrize("patients", [7, 400, 5000])
@pytest.mark.parametrize(("origin", "power"), [(0, 1), (0, 30), (1000, 1)])
def test_any_spread_of_times(patients, origin, power):
    random = np.random.default_rng(2)
    arm, event = np.arange(patients) % 2, random.random(patients) < 0.8
    time = origin + (random.permutation(patients) / patients) ** power
    time[:2] = 0, 1e300
    score, variance = one_trial(arm, time, event)[:2]
    theirs = stats.logrank(*(censored(time[arm == a], event[arm == a]) for a in (0, 1)))
    assert score / np.sqrt(variance) == pytest.approx(theirs.statistic)


def test_times_that_differ_by_rounding_alone_are_tied():
    random = np.random.default_rng(3)
    arm, event = random.integers(2, size=80), random.random(80) < 0.8
    entry, time = random.integers(12, size=80), random.integers(1, 9, size=80)
    time[entry + time == 12] += 1  # whether these are seen is itself a matter of rounding
    tenths = one_trial(arm, (time + entry) / 10 - entry / 10, event, 2020 + entry / 10, 2021.2)
    assert_allclose(tenths, one_trial(arm, time, event, entry, 12))


def test_an_event_at_the_moment_of_the_analysis_is_seen():
    entry, time = np.random.default_rng(4).random((2, 1, 200))
    data = (np.zeros((1, 200), np.int8), entry, time, np.ones((1, 200), bool))
    for now, seen in ((entry + time)[0], 1), (np.nextafter(entry + time, 0)[0], 0):
        assert (compare_survival(*data, now, 2).events == seen).all()
        assert (exposure_at(*data, now, 2)[0][0] == seen).all()


def test_trials_that_say_little():
    nothing = [0, 0, 0, np.nan, np.nan]
    assert_array_equal(one_trial([0, 1], [1, 2], True, entry=5, now=4), nothing)
    assert_array_equal(one_trial([], [], True), nothing)
    assert_array_equal(one_trial([0, 1], np.inf, True), nothing)
    assert_array_equal(one_trial([1, 1], [1, 2], True), [0, 0, 2, np.nan, np.nan])
    assert_array_equal(one_trial([0, 1], [1, 2], True), [0.5, 0.25, 2, np.nan, np.nan])


def test_a_trial_does_not_depend_on_its_batch():
    data = trials(True, True)
    together = np.array(compare_survival(*data, 3, fit=True))
    for i in range(140):
        alone = compare_survival(*(values[..., i : i + 1] for values in data), 3, fit=True)
        assert_array_equal(alone, together[..., i : i + 1])


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("tied", [False, True])
def test_the_curve_and_its_median(tied, level):
    time, event = known(trials(tied, True, patients=300, size=1), 0, 0)
    theirs = stats.ecdf(censored(time, event)).sf
    at, survival = kaplan_meier(time, event)
    assert_allclose(survival[1:], theirs.evaluate(at[1:]))
    band = theirs.confidence_interval(level, method="log-log")
    expected = [c.quantiles[c.probabilities <= 0.5][0] for c in (theirs, band.low, band.high)]
    assert_allclose(median_survival(time, event, level), expected)


def test_medians_at_the_edges():
    for n in range(1, 30):
        time = np.arange(1.0, n + 1) ** 2
        assert median_survival(time, time > 0)[0] == np.median(time)
    assert np.isnan(median_survival(time, time < 0)).all()
    assert np.isnan(median_survival(time[:0], time[:0] > 0)).all()
    median, low, high = median_survival(time, time < 150)
    assert np.isnan([median, high]).all()
    assert low < 150
    at, survival = kaplan_meier(np.array([0.3, 0.1 + 0.2, 1]), np.array([False, True, True]))
    assert_allclose([at, survival], [[0, 0.3, 1], [1, 2 / 3, 0]])


def test_patients_may_be_in_any_order_and_on_hundreds_of_arms():
    random = np.random.default_rng(4)
    arm = random.choice([-1, 0, 1, 299], (90, 3)).astype(np.int16)
    entry, time = random.uniform(0, 10, arm.shape), random.exponential(4, arm.shape)
    event, now = random.random(arm.shape) < 0.8, np.array([3.0, 7.0, np.inf])
    events, exposure = exposure_at(arm, entry, time, event, now, 300)
    at_risk = np.minimum(time, now - entry).clip(0)
    assert_allclose(exposure[299], (at_risk * (arm == 299)).sum(axis=0))
    assert (events[299] == ((arm == 299) & event & (entry + time <= now)).sum(axis=0)).all()

    many = np.array(compare_survival(arm, entry, time, event, now, 300))
    order = np.argsort(entry, axis=0)
    few = (np.minimum(arm, 2).astype(np.int8), entry, time, event)
    in_order = (np.take_along_axis(values, order, axis=0) for values in few)
    assert_allclose(many[:, [0, 298]], compare_survival(*in_order, now, 3))
