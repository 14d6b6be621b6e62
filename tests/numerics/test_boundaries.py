"""Group sequential bounds, against known tables and plain integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

from ptw.numerics import boundaries
from ptw.numerics.boundaries import next_bound

INF = np.inf


def bound(information, bounds, floors, spend):
    columns = (np.reshape(values, (-1, 1)) for values in (information, bounds, floors))
    return next_bound(*columns, np.array([spend]))[0]


def all_bounds(fractions, spent):
    bounds = []
    for k, spend in enumerate(np.diff(spent, prepend=0)):
        bounds.append(bound(fractions[: k + 1], bounds, [-INF] * k, spend))
    return bounds


def obrien_fleming(fractions):
    return 2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt(fractions))


def pocock(fractions):
    return 0.025 * np.log(1 + (np.e - 1) * fractions)


@pytest.mark.parametrize(
    ("information", "spending", "expected"),
    [
        ([1, 2, 3], obrien_fleming, [3.7103, 2.5114, 1.9930]),
        ([1, 2, 3], pocock, [2.2794, 2.2949, 2.2959]),
        ([1, 2, 3, 4, 5], obrien_fleming, [4.8769, 3.3570, 2.6803, 2.2898, 2.0310]),
        ([1, 2, 3, 4, 5], pocock, [2.4380, 2.4268, 2.4102, 2.3966, 2.3860]),
        ([50, 75, 100], obrien_fleming, [2.9626, 2.3590, 2.0141]),
        ([50, 75, 100], pocock, [2.1570, 2.3124, 2.3269]),
    ],
)
def test_known_bounds(information, spending, expected):
    spent = spending(np.divide(information, information[-1]))
    assert_allclose(all_bounds(information, spent), expected, atol=5.1e-5, rtol=0)


def third_bound(information, bounds, floors, spend):
    """Given the second z, the first and the third are independent: one integral is enough."""
    first, second, third = information
    r, s = np.sqrt(first / second), np.sqrt((second - first) / second)
    rho, sd = np.sqrt(second / third), np.sqrt((third - second) / third)
    low, high = max(floors[1], -9), min(bounds[1], 30)

    def chance(c):
        def density(z):
            a, b = (floors[0] - r * z) / s, (bounds[0] - r * z) / s
            inside = special.ndtr(min(b, -a)) - special.ndtr(min(a, -b))
            return np.exp(-z * z / 2) * inside * special.ndtr((rho * z - c) / sd) / spend

        edges = [(floors[0] / r, s), (bounds[0] / r, s), (c / rho, sd), (high, min(s, sd))]
        points = {z + k * width for z, width in edges for k in (-10, -3, 0, 3, 10)}
        points = [z for z in points if low < z < high]
        return integrate.quad(density, low, high, points=points, limit=300)[0] / np.sqrt(2 * np.pi)

    return optimize.brentq(lambda c: chance(c) - 1, -5, 30, xtol=1e-8)


@pytest.mark.parametrize("spend", [0.1, 1e-3, 1e-12, 1e-40])
@pytest.mark.parametrize(
    "information",
    [
        (1, 2, 3),
        (1, 1000, 1100),
        (1, 1.01, 50),
        (1, 1 + 1e-8, 2),
        (1, 2, 2 + 1e-6),
        (1, 1.01, 1.0101),
        (1, 1 + 1e-6, 1.001),
    ],
)
def test_three_looks_with_any_gaps(information, spend):
    for bounds, floors in [((2, 2.6), (-INF, -INF)), ((3, 2.2), (0.5, 0)), ((INF, 9), (0, -INF))]:
        expected = third_bound(information, bounds, floors, spend)
        assert bound(information, bounds, floors, spend) == pytest.approx(expected, abs=1e-5)


def bounds_on_a_grid(information, spends, floor):
    """Simpson's rule on the density of the score."""
    score, mass, bounds = np.zeros(1), np.ones(1), []
    for total, gain, spend in zip(
        information, np.diff(information, prepend=0), spends, strict=True
    ):
        sd, root = np.sqrt(gain), np.sqrt(total)

        def excess(c, score=score, mass=mass, sd=sd, root=root, spend=spend):
            return mass @ special.ndtr((score - c * root) / sd) / spend - 1

        bounds.append(optimize.brentq(excess, 0, 30))
        grid, step = np.linspace(max(floor, -6) * root, bounds[-1] * root, 801, retstep=True)
        weights = np.r_[1, np.tile([4, 2], 400)[:-1], 1] * step / 3
        kernel = np.exp(-0.5 * ((grid[:, None] - score) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        score, mass = grid, weights * (kernel @ mass)
    return bounds


@pytest.mark.parametrize(
    ("information", "spending", "floor"),
    [
        (np.arange(1, 101), obrien_fleming, -INF),
        (np.array([10, 30, 30.1, 30.3, 60, 60.2, 61, 100]), pocock, 0),
    ],
)
def test_many_looks(information, spending, floor):
    spends = np.diff(spending(information / 100), prepend=0)
    expected = bounds_on_a_grid(information, spends, floor)
    for k in {*range(8), *range(0, len(spends), 11)}:
        found = bound(information[: k + 1], expected[:k], [floor] * k, spends[k])
        assert found == pytest.approx(expected[k], abs=1e-5)


def test_looks_with_the_same_information_are_one_look():
    spent = [0.001, 0.001 + 1e-12, 0.004, 0.01]
    assert_allclose(all_bounds([5, 5, 5, 5], spent), stats.norm.isf(spent), atol=1e-6)
    merged = bound([1, 2, 3], [2.5, 2.2], [0, 0.5], 0.01)
    split = bound([1, 1, 2, 1.9, 3], [2.5, 3, 2.4, 2.2], [-1, 0, 0.5, -INF], 0.01)
    assert split == pytest.approx(merged, abs=1e-6)


def test_looks_without_information_or_bounds_change_nothing():
    padded = bound([0, 1, 1.5, 2], [INF, 2.5, INF], [-INF] * 3, 0.01)
    assert padded == bound([1, 2], [2.5], [-INF], 0.01)
    assert bound([0, 0], [INF], [-INF], 0.01) == pytest.approx(stats.norm.isf(0.01))


def test_spends_that_give_no_finite_bound():
    going_on = stats.norm.cdf(3) - stats.norm.cdf(2)
    assert bound([1, 2], [3], [2], 0) == bound([1, 2], [3], [2], -1e-18) == INF
    assert bound([1, 2], [3], [2], going_on * 1.0001) == bound([1, 2], [2], [2], 1e-9) == -INF
    assert -2 < bound([1, 2], [3], [2], going_on * 0.9999) < 0
    assert np.isnan(bound([1, np.nan], [3], [2], 0.01))


def test_a_column_does_not_depend_on_its_batch():
    random = np.random.default_rng(1)
    information = random.integers(1, 3, (3, 60)).cumsum(axis=0)
    bounds, floors = random.choice([2.5, INF], (2, 60)), random.choice([0, -INF], (2, 60))
    data = (information, bounds, floors, random.choice([0, 0.01], 60))
    alone = [bound(*(values[..., i] for values in data)) for i in range(60)]
    assert_array_equal(next_bound(*data), alone)
    assert next_bound(*(values[..., :0] for values in data)).shape == (0,)


def random_looks(seed, looks, size, spending, evenness):
    """Each trial's information, some of which is repeated, and the error that it spends."""
    random = np.random.default_rng(seed)
    gains = random.gamma(evenness, size=(looks, size))
    planned = (gains * random.lognormal(0, 0.2, gains.shape)).cumsum(axis=0)
    spends = np.diff(spending(planned / planned[-1]), axis=0, prepend=0)
    return (gains * (random.random(gains.shape) > 0.1)).cumsum(axis=0), spends


def bounds_of_all(information, spends, floor, **options):
    bounds, floors = np.zeros(spends.shape), np.full(spends.shape, floor)
    for k, spend in enumerate(spends):
        bounds[k] = next_bound(information[: k + 1], bounds[:k], floors[:k], spend, **options)
    return bounds


@pytest.mark.parametrize("spending", [obrien_fleming, pocock])
@pytest.mark.parametrize(
    ("looks", "size", "evenness", "floor"),
    [(3, 100, 20, -INF), (6, 60, 0.5, -INF), (8, 30, 3, 0), (4, 60, 2, 1.5), (30, 3, 5, -INF)],
)
def test_grids_agree_with_panels(spending, looks, size, evenness, floor):
    data = random_looks(looks, looks, size, spending, evenness)
    quick, full = bounds_of_all(*data, floor), bounds_of_all(*data, floor, in_full=True)
    assert_allclose(quick, full, atol=1e-5, rtol=0)
    assert (quick != full).any()


def test_usual_looks_need_no_panels(monkeypatch):
    monkeypatch.setattr(boundaries, "bounds_on_panels", None)
    information = np.random.default_rng(2).uniform(0.5, 2, (25, 20)).cumsum(axis=0)
    spends = np.diff(obrien_fleming(information / information[-1]), axis=0, prepend=0)
    assert np.isfinite(bounds_of_all(information, spends, -INF)).all()


def test_a_bound_has_the_same_bits_in_any_company():
    information, spends = random_looks(5, 6, 40, pocock, 1)
    together = bounds_of_all(information, spends, -1.0)
    for some in ([7], [39, 3, 3, 20]):
        alone = bounds_of_all(information[:, some], spends[:, some], -1.0)
        assert_array_equal(alone, together[:, some])


def chance_between(information, low, high):
    correlations = np.sqrt(np.minimum.outer(information, information))
    correlations /= np.sqrt(np.maximum.outer(information, information))
    normal = stats.multivariate_normal(cov=correlations, seed=1)
    return normal.cdf(high, lower_limit=low)


@pytest.mark.parametrize("floor", [-INF, 0.3])
def test_the_multivariate_normal_gives_the_error_that_was_spent(floor):
    information = np.array([2.0, 3.1, 3.3, 7.0, 9.5])
    spends = np.diff(pocock(information / 9.5), prepend=0)
    bounds = bounds_of_all(information[:, None], spends[:, None], floor)[:, 0]
    for k in range(1, 5):
        low, high = [*[floor] * k, bounds[k]], [*bounds[:k], INF]
        assert chance_between(information[: k + 1], low, high) == pytest.approx(spends[k], abs=2e-5)


def test_a_lower_bound_under_a_drift_is_a_mirror_image():
    information = np.array([0.3, 0.6, 0.8])
    means = 3.3 * np.sqrt(information)
    bounds, floors = np.array([3.0, 2.6]), np.array([-0.4, 0.7])
    floor = means[2] - bound(information, means[:2] - floors, means[:2] - bounds, 0.03)
    low, high = np.append(floors, -INF) - means, np.append(bounds, floor) - means
    assert chance_between(information, low, high) == pytest.approx(0.03, abs=2e-5)
