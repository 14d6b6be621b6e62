"""Every family of posteriors, against SciPy's distributions under its adaptive quadrature."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.dirichlet import DirichletPosterior
from ptw.numerics.gamma import GammaPosterior
from ptw.numerics.normal import NormalPosterior

try:
    from scipy.integrate import tanhsinh
except ImportError:  # it is public from SciPy 1.15
    from scipy.integrate._tanhsinh import _tanhsinh as tanhsinh


def column(*values):
    return [np.array(row, float)[:, None] for row in values]


def beta(a, b):
    return BetaPosterior(*column(a, b)), stats.beta(a, b)


def normal(mean, variance):
    return NormalPosterior(*column(mean, variance)), stats.norm(mean, np.sqrt(variance))


def gamma(shape, rate, sign):
    logs = stats.loggamma(shape, loc=-np.log(rate))
    negative = SimpleNamespace(
        cdf=lambda x: logs.sf(-x),
        sf=lambda x: logs.cdf(-x),
        ppf=lambda u: -logs.isf(u),
        mean=lambda: -logs.mean(),
        var=logs.var,
    )
    return GammaPosterior(*column(shape, rate), sign), negative if sign > 0 else logs


CASES = {
    "beta": (*beta([76, 61, 240, 3], [226, 241, 700, 9]), 0.05),
    "beta at the ends": (*beta([1, 0.5, 4, 2.5], [1, 3.5, 1, 1.5]), 0.4),
    "normal": (*normal([15, 15.6, 14.9, 15.2], [0.04, 0.3, 0.002, 1.5]), 0.5),
    "lower hazard": (*gamma([11, 7, 0.5, 3000], [112, 132, 9, 4e4], 1), 0.4),
    "higher hazard": (*gamma([1, 70, 2.5, 90], [12, 700, 40, 1000], -1), 0.2),
}
every_case = pytest.mark.parametrize(("posterior", "law", "margin"), CASES.values(), ids=CASES)


def expect(law, arm, function, margin=0.0):
    """The mean over one arm's value x of function(x), on the scale of that arm's quantiles."""
    corners = np.unique(law.cdf(np.array([[0], [margin], [1 - margin], [1]]))[:, arm].tolist())
    edges = np.unique([0, *corners, *np.linspace(0.1, 0.9, 9), 1])

    def given(u):
        x = law.ppf(u.reshape(-1, 1))[:, [arm]]
        return function(x).reshape(u.shape)

    found = tanhsinh(given, edges[:-1], edges[1:], atol=1e-13, rtol=0, minlevel=4)
    return found.integral.sum()


@every_case
def test_moments(posterior, law, margin):
    assert_allclose(posterior.mean[:, 0], law.mean(), rtol=1e-12)
    assert_allclose(posterior.variance[:, 0], law.var(), rtol=1e-12)


@every_case
@pytest.mark.parametrize("arms", [(0, 1, 2, 3), (0, 2, 3), (1, 3)])
def test_best_worst_and_together(posterior, law, margin, arms):
    def by_arm(factor):
        def one(k):
            others = [j for j in arms if j != k]
            return expect(law, k, lambda x: factor(x)[:, others].prod(axis=1), margin)

        return np.array([one(k) if k in arms else 0 for k in range(4)])

    open, best = np.isin(range(4), arms)[:, None], by_arm(law.cdf)
    assert_allclose(posterior.best(open)[:, 0], best, rtol=0, atol=1e-10)
    assert_allclose(special.softmax(posterior.log_best(open)[:, 0]), best, rtol=1e-8)
    assert_allclose(posterior.worst(open)[:, 0], by_arm(law.sf), rtol=0, atol=1e-10)
    together = by_arm(lambda x: law.cdf(x + margin) - law.cdf(x)).sum()
    assert_allclose(posterior.prob_all_equivalent(margin, open), together, rtol=0, atol=1e-10)


@every_case
def test_against_the_control(posterior, law, margin):
    def above(k, by):
        return expect(law, 0, lambda x: law.sf(x + by)[:, k], margin)

    margins = np.array([[margin], [0], [-margin]])
    high, low = (np.array([[above(k + 1, m[k, 0])] for k in range(3)]) for m in (margins, -margins))
    assert_allclose(posterior.better(margins), high, rtol=0, atol=1e-10)
    assert_allclose(posterior.worse(margins), 1 - low, rtol=0, atol=1e-10)
    assert_allclose(posterior.within(margins), (low - high).clip(0), rtol=0, atol=1e-10)


@every_case
def test_lone_arms_no_arms_and_empty_margins(posterior, law, margin):
    lone = np.eye(4, 1, -2, bool)
    assert_array_equal(posterior.best(lone), lone)
    assert_array_equal(posterior.worst(lone, near=0.9), lone)
    assert_array_equal(np.isfinite(posterior.log_best(lone)), lone)
    assert not posterior.best(lone & False).any()
    assert posterior.prob_all_equivalent(margin, lone) == 1
    assert posterior.prob_all_equivalent(0) == posterior.prob_all_equivalent(-1) == 0
    assert posterior.prob_all_equivalent(1e6) == pytest.approx(1, abs=1e-12)


def test_uniform_arms_lie_together_as_order_statistics_say():
    for arms in 2, 3, 20:
        found = BetaPosterior(np.ones((arms, 1)), 1).prob_all_equivalent(0.8)
        assert_allclose(found, stats.beta.cdf(0.8, arms - 1, 2), rtol=0, atol=1e-11)


def test_symmetric_pairs_give_exactly_one_half():
    open = np.array([[True], [False], [True]])
    for posterior, _ in (
        beta([3, 9, 3], [5, 1, 5]),
        beta([2, 9, 7], [2, 1, 7]),
        normal([1, 5, 1], [2, 1, 3]),
        gamma([4, 5, 4], [20, 1, 20], 1),
    ):
        assert posterior.best(open, near=0.5)[:, 0].tolist() == [0.5, 0, 0.5]
        assert posterior.better(near=0.5)[1] == posterior.worse()[1] == 0.5


def test_an_arm_without_a_posterior():
    posterior, _ = normal([0, 1, 2], [1, np.nan, 1])
    without = np.array([[True], [False], [True]])
    assert np.isnan(posterior.best()).all() and np.isnan(posterior.prob_all_equivalent(1, near=0.9))
    assert np.isnan(posterior.better(near=0.9)[:, 0]).tolist() == [True, False]
    assert np.ptp(posterior.log_best()) == 0
    assert np.ptp(normal([0, 1], [1, np.nan])[0].log_best()) == 0
    assert posterior.best(without)[2] == pytest.approx(special.ndtr(2**0.5))


def test_two_hazards():
    assert gamma([11, 7], [112, 132], 1)[0].better() == pytest.approx(0.90524, abs=5e-6)
    random = np.random.default_rng(0)
    shape = 10 ** random.uniform(-3, 6, (2, 500))
    rate = shape * np.exp(random.normal(0, 3, (2, 500)) / np.sqrt(1 + shape))
    exact = special.betainc(shape, shape[::-1], rate / rate.sum(axis=0))
    exact = np.where(
        rate > rate[::-1], special.betaincc(shape[::-1], shape, rate[::-1] / sum(rate)), exact
    )
    assert_allclose(np.exp(GammaPosterior(shape, rate, 1).log_best()), exact, rtol=1e-8)


@pytest.mark.parametrize("shape", [0.001, 0.7, 40, 1e5])
@pytest.mark.parametrize("arms", [2, 3, 20])
def test_hazards_keep_their_relative_accuracy(shape, arms):
    """A hazard is below some exponential ones with a chance that is its Laplace transform."""
    shapes, rates = np.ones((arms, 1)), np.arange(1.0, arms + 1)[:, None]
    shapes[0], rates[0] = shape, 0.1 + shape / 500
    logs = GammaPosterior(shapes, rates, 1).log_best()[:, 0]
    exact = -shape * np.log1p(rates[1:].sum() / rates[0, 0])
    assert special.log_softmax(logs)[0] == pytest.approx(exact, abs=1e-8)
    shapes, rates = np.full((arms, 1), shape), np.ones((arms, 1))
    assert_allclose(GammaPosterior(shapes, rates, -1).best(), 1 / arms, rtol=1e-8)


@pytest.mark.parametrize("distance", [5, 40, 2000])
@pytest.mark.parametrize("variance", [1e-6, 1, 1e4])
def test_a_hopeless_normal_arm(distance, variance):
    """An arm that is further behind still leaves the chance of beating the leader."""
    gap = distance * np.sqrt(1 + variance)
    logs = normal([-gap, 0, -9 * gap, 50], [1, variance, 1, 1])[0].log_best(
        np.arange(4)[:, None] < 3
    )
    assert special.log_softmax(logs[:, 0])[0] == pytest.approx(special.log_ndtr(-distance), 1e-9)


@pytest.mark.parametrize("arms", [3, 7])
def test_a_beta_against_power_laws_however_far_behind(arms):
    """The highest of Beta(m, 1) variables is Beta(Σm, 1), so the chance is a moment."""
    a, b = 10 ** np.random.default_rng(0).uniform(-3, 5, (2, arms, 300))
    b[1:] = 1
    exact = special.betaln(a.sum(axis=0), b[0]) - special.betaln(a[0], b[0])
    assert exact.min() < -10_000
    found = special.log_softmax(BetaPosterior(a, b).log_best(), axis=0)[0]
    assert_allclose(found, exact, rtol=0, atol=1e-7)


def test_normal_arms_of_any_scale():
    random = np.random.default_rng(0)
    mean, sd = random.normal(size=(2, 3, 10)) * 10 ** random.uniform(-20, 20, (2, 3, 10))
    posterior = NormalPosterior(mean, sd**2)
    assert_allclose(posterior.best().sum(axis=0), 1, rtol=1e-9)
    assert_allclose(np.exp(posterior.log_best()), posterior.best(), rtol=0, atol=2e-6)


def batches(arms, size):
    random = np.random.default_rng(2)
    count = (10 ** random.uniform(0, 3, size) * random.uniform(0.3, 1, (arms, size))).astype(int)
    rate = special.expit(random.normal(0, 1.5, size) + random.normal(0, 0.3, (arms, size)))
    won = random.binomial(count, rate)
    yield BetaPosterior, (0.5 + won, 0.5 + count - won)
    yield NormalPosterior, (rate + random.normal(size=rate.shape) / (9 + count), 0.2 / (1 + count))
    yield GammaPosterior, (1 + won, 2 + count * random.uniform(0.9, 1, rate.shape))
    middle = random.binomial(count - won, 0.4)
    alpha = 1 + np.array([count - won - middle, middle, won])
    yield lambda *alpha: DirichletPosterior(alpha, [0, 0.7, 1]), tuple(alpha)


def questions(posterior, open, near=None):
    yield from (ask(open, near) for ask in (posterior.best, posterior.worst))
    yield from (ask(0.1, near) for ask in (posterior.better, posterior.worse, posterior.within))
    yield posterior.better(near=near)
    yield posterior.prob_all_equivalent(0.1, open, near)


@pytest.mark.parametrize("arms", [2, 3, 6])
def test_near_keeps_the_side_of_the_bound(arms):
    open = np.random.default_rng(3).random((arms, 500)) < 0.85
    for family, parameters in batches(arms, 500):
        exact = list(questions(family(*parameters), open))
        for near in 0.001, 0.02, 0.5, 0.9, 0.975, 0.999:
            for true, found in zip(exact, questions(family(*parameters), open, near), strict=True):
                assert_array_equal(np.sign(found - near), np.sign(true - near))


@pytest.mark.parametrize("near", [None, 0.9])
def test_a_trial_does_not_depend_on_its_batch(near):
    def answers(family, parameters, columns):
        posterior = family(*(p[:, columns] for p in parameters))
        return [posterior.log_best(open[:, columns]), *questions(posterior, open[:, columns], near)]

    open, columns = np.random.default_rng(3).random((4, 6)) < 0.8, np.arange(40) % 6
    for family, parameters in batches(4, 6):
        alone = [answers(family, parameters, [t]) for t in range(6)]
        for i, found in enumerate(answers(family, parameters, columns)):
            assert_array_equal(found, np.concatenate([alone[t][i] for t in columns], axis=-1))
