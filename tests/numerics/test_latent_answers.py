"""Each answer of a shared model's posterior, against a slow reference or a closed form."""

from functools import cache

import latent_examples as examples
import latent_reference as reference
import numpy as np
import pytest
from latent_sweep import KINDS, TARGETS, largest_errors
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import expit, log_expit, log_ndtr, ndtr, poch

from ptw.numerics.latent.linear import LinearSolver
from ptw.numerics.latent.logistic import LogisticSolver
from ptw.numerics.latent.ordinal import OrdinalSolver
from ptw.numerics.latent.poisson import PoissonSolver
from ptw.numerics.latent.spread import HalfNormal, HalfT, InverseGamma
from ptw.numerics.scales import Scale

DRAWS = 2**16
#: Independent draws would have this standard error at a half. The reference's are more even.
NOISE = 0.5 / DRAWS**0.5


def near(found, right, allowed):
    assert_allclose(np.squeeze(found), right, rtol=0, atol=allowed)


@pytest.mark.parametrize("size", ["small", "sparse"])
@pytest.mark.parametrize("kind", KINDS)
def test_random_data_meet_the_targets(kind, size):
    largest = largest_errors(kind, size, sets=1, draws=DRAWS, seed=0)
    for name, target in TARGETS[size == "sparse"].items():
        noise = NOISE / 3 if name in ("high", "low") else NOISE
        assert largest.get(name, 0) <= target + noise, name
    assert largest["mean"] < 0.02 and largest["sd"] < 0.02


@cache
def doses():
    """One trial's posterior under an NDLM, and the reference's sample."""
    model = examples.ndlm(arms=4, count=8)
    successes, patients = np.array([[5.0, 8, 13, 11], [25, 20, 24, 22]])
    fit = LogisticSolver(model.prior, model.columns).fit(successes[:, None], patients[:, None])
    likelihood = reference.binomial(successes, patients)
    exact = reference.sample(model, likelihood, 4 * DRAWS, np.random.default_rng(0))
    return fit.posterior(model.rows), exact


SCALES = {
    Scale.OUTCOME: expit,
    Scale.PREDICTOR: lambda eta: eta,
    Scale.LOG_SUCCESS: log_expit,
    Scale.LOG_FAILURE: lambda eta: -log_expit(-eta),
}


def check_values(posterior, exact, values, allowed):
    """Hold every answer that depends on the scale to the reference's values (arms, draws)."""
    effects = values[1:] - values[0]
    mean = exact.mean(values)
    sd = np.sqrt(exact.mean(effects**2) - exact.mean(effects) ** 2)
    margin = sd.max()
    near(posterior.mean, mean, allowed * margin)
    assert_allclose(posterior.variance[:, 0], exact.mean(values**2) - mean**2, rtol=0.02)
    near(posterior.effect_mean, exact.mean(effects), allowed * margin)
    assert_allclose(posterior.effect_sd[:, 0], sd, rtol=0.01)
    near(posterior.better(margin), exact.mean(effects > margin), allowed)
    near(posterior.worse(margin / 2), exact.mean(effects < -margin / 2), allowed)
    near(posterior.within(margin), exact.mean(abs(effects) < margin), allowed)
    near(posterior.below(mean[1]), exact.mean(values < mean[1]), allowed)
    for drawn, ends in (values, posterior.interval(0.9)), (effects, posterior.effect_interval(0.9)):
        near(exact.mean(drawn < ends[0]), 0.05, allowed)
        near(exact.mean(drawn > ends[1]), 0.05, allowed)
    open = np.array([True, False, True, True])
    spread = np.ptp(values[open], axis=0)
    found = posterior.prob_all_equivalent(2 * margin, open[:, None])
    near(found, exact.mean(spread < 2 * margin), 2 * allowed)
    near(posterior.power(np.array([margin]), 1), exact.mean(ndtr(effects / margin - 1)), allowed)


@pytest.mark.parametrize("scale", SCALES)
def test_each_scale_of_a_probability(scale):
    posterior, exact = doses()
    check_values(posterior.rescaled(scale), exact, SCALES[scale](exact.predictors), 0.004)


def test_mean_utility():
    model = examples.without_intercept(4)
    counts = np.array([[9.0, 5, 3, 7], [0, 0, 0, 0], [6, 9, 8, 8], [5, 8, 12, 6]])
    dirichlet = np.array([2, 0.7, 1, 1])
    utilities = np.array([-1, 0, 2, 10])
    fit = OrdinalSolver(model.prior, model.columns, dirichlet, utilities).fit(counts[..., None])
    likelihood = reference.categorical(counts, dirichlet)
    exact = reference.sample(model, likelihood, 2 * DRAWS, np.random.default_rng(0))
    values = np.tensordot(utilities, reference.category_chances(exact.predictors, exact.others), 1)
    check_values(fit.posterior(model.rows), exact, values, 0.008)


def test_best_and_worst_among_some_arms():
    posterior, exact = doses()
    open = np.array([False, True, True, True])[:, None]
    for found, sign in (posterior.best(open), 1), (posterior.worst(open), -1):
        highest = np.where(open, sign * exact.predictors, -np.inf).argmax(axis=0)
        near(found, np.bincount(highest, exact.weights, 4), 0.003)
    near(posterior.best(), exact.best(), 0.003)


@pytest.mark.parametrize("fraction", [0.5, 0.9])
def test_the_effective_dose_goes_by_dose_and_not_by_row(fraction):
    posterior, exact = doses()
    effects = (exact.predictors - exact.predictors[0])[[2, 3, 1]]
    greatest = effects.max(axis=0)
    first = np.where(greatest > 0, (effects >= fraction * greatest).argmax(0), effects.argmax(0))
    right = np.bincount(np.array([2, 3, 1])[first], exact.weights)
    near(posterior.ed(fraction, (0, 9, 1, 4)), right, 0.005)


def test_each_trial_may_have_its_own_control():
    posterior, exact = doses()
    controls = np.array([2, 0, 1])
    several = posterior.take(np.zeros(3, int)).with_control(controls)
    rates = expit(exact.predictors)
    for trial, control in enumerate(controls):
        effects = rates[1:] - rates[control]
        near(several.better(0.05)[:, trial], exact.mean(effects > 0.05), 0.004)
        near(several.effect_mean[:, trial], exact.mean(effects), 0.001)
        power = several.power(lambda control, arm: (control + arm) / 8, 1)[:, trial]
        near(power, exact.mean(ndtr(8 * effects / (rates[1:] + rates[control]) - 1)), 0.004)


def test_the_best_of_many_regimens_is_a_product_over_their_domains():
    """In a balanced factorial of measurements, the domains' effects are independent."""
    model = examples.main_effects(*[2] * 8)
    z = np.array([0.3, -0.8, 1.5, 0, 2.2, -0.1, 1, 9])
    patients = np.full((256, 1), 100.0)
    means = model.columns[0, :, 1:] @ z[:, None] / 80
    solver = LinearSolver(model.prior, model.columns, 1e9, 1e9)
    posterior = solver.fit(patients, means, patients - 1).posterior(model.rows)
    levels = model.columns[0, :, 1:]
    right = np.exp(log_ndtr((2 * levels - 1) * z).sum(axis=1))
    best = posterior.best()[:, 0]
    near(best, right, 0.005)
    near(best @ levels, ndtr(z), 0.008)
    logs = posterior.log_best()[:128, 0]
    assert np.isfinite(logs).all() and logs.max() < -30
    assert_array_equal(posterior.best(near=0.5) > 0.5, best[:, None] > 0.5)


def test_a_tiny_chance_of_being_best_keeps_its_size():
    model = examples.example(1e4 * np.eye(3), np.eye(3))
    patients = np.full((3, 1), 2.0)
    solver = LinearSolver(model.prior, model.columns, 1e9, 1e9)
    posterior = solver.fit(patients, [[0], [12], [-40]], patients).posterior(model.rows)
    near(posterior.log_best()[0], log_ndtr(-12), 0.02)


def test_arms_that_are_one_predictor_share_their_chance():
    model = examples.example(np.eye(2), np.eye(2))
    fit = LogisticSolver(model.prior, model.columns).fit([[3], [6]], [[10], [10]])
    better = fit.posterior(model.rows).better()[0, 0]
    twins = fit.posterior(model.rows[:, [0, 1, 1]])
    near(twins.best(), [1 - better, better / 2, better / 2], 1e-12)
    near(twins.best(np.array([[True], [False], [True]])), [1 - better, 0, better], 1e-12)


def test_a_singular_prior_pools_the_arms():
    tied = examples.example(np.full((2, 2), 4.0), np.eye(2))
    pooled = examples.example([[4.0]], [[1.0]])
    two = LogisticSolver(tied.prior, tied.columns).fit([[30], [60]], [[100], [100]])
    one = LogisticSolver(pooled.prior, pooled.columns).fit([[90]], [[200]])
    near(two.posterior(tied.rows).mean, [one.posterior(pooled.rows).mean[0, 0]] * 2, 1e-4)


@pytest.mark.parametrize("patients", [2, 5, 200])
def test_a_flat_prior_of_a_mean_gives_students_distribution(patients):
    model = examples.example([[1e12]], [[1.0]])
    fit = LinearSolver(model.prior, model.columns, 1, 2).fit([[patients]], [[1e4]], [[6.0]])
    shape = 1 + (patients - 1) / 2
    student = stats.t(2 * shape, 1e4, np.sqrt(5 / shape / patients))
    for chance in (0.5, 0.9, 0.975):
        near(fit.posterior(model.rows).below(student.ppf(chance)), chance, 0.002)
    assert_allclose(fit.residual_sd, np.sqrt(5) / poch(shape - 0.5, 0.5), rtol=0.01)


@pytest.mark.parametrize(
    ("prior", "density", "within"),
    [
        (HalfNormal(0.5), lambda sd: np.exp(-2 * sd**2), (0, 5)),
        (HalfT(2, 3, (0.1, 6)), lambda sd: (12 + sd**2) ** -2, (0.1, 6)),
        (InverseGamma(2, 1), lambda sd: np.exp(-1 / sd**2) / sd**5, (0, 50)),
    ],
)
def test_a_spreads_nodes_integrate_over_its_prior(prior, density, within):
    def shrinkage(sd):
        return sd**2 / (sd**2 + 0.4**2)

    sds, log_weights = prior.nodes(0.4, 16)
    whole = integrate.quad(density, *within)[0]
    right = integrate.quad(lambda sd: density(sd) * shrinkage(sd), *within)[0] / whole
    near(np.exp(log_weights) @ shrinkage(sds), right, 1e-4)


def test_draws_for_a_forecast_have_the_posteriors_moments():
    model = examples.emax()
    patients = np.full((5, 1), 8.0)
    solver = LinearSolver(model.prior, model.columns, 1, 1)
    fit = solver.fit(patients, [[0], [0.2], [0.5], [1.4], [2]], patients)
    random = np.random.default_rng(0)
    count = 20_000
    node, coefficients, sd = fit.draw(lambda: random.random(count))
    means = np.einsum("dac,cd->ad", model.columns[node], coefficients)
    posterior = fit.posterior(model.rows)
    near(posterior.mean, means.mean(axis=1), 4 * means.std(axis=1).max() / np.sqrt(count))
    assert_allclose(posterior.variance[:, 0], means.var(axis=1), rtol=4 * np.sqrt(3 / count))
    near(fit.residual_sd, sd.mean(), 4 * sd.std() / np.sqrt(count))


def awkward_trials(likelihood, model, size, random):
    """A solver, and trials whose cells may be empty or huge, with no events or nothing else."""
    shape = (model.columns.shape[1], size)
    patients = random.choice([0, 0, 1, 3, 20, 400, 50_000], shape)
    patients[:, 0] = 0
    events = random.binomial(patients, random.choice([0, 0.02, 0.5, 0.9, 1], size))
    arguments = (model.prior, model.columns)
    if likelihood == "logistic":
        return LogisticSolver(*arguments), (events, patients)
    if likelihood == "poisson":
        return PoissonSolver(*arguments), (events, patients * random.choice([1e-3, 1, 300], size))
    if likelihood == "linear":
        means = np.where(patients, random.normal(size=shape), np.nan)
        return LinearSolver(*arguments, 1, 1), (patients, means, np.maximum(patients - 1, 0))
    counts = random.multinomial(patients, random.dirichlet([0.3] * 4, size))
    return OrdinalSolver(*arguments, np.ones(4), range(4)), (np.moveaxis(counts, -1, 0),)


def every_answer(posterior, open):
    return np.vstack(
        [
            posterior.best(open),
            posterior.worst(open, near=0.1),
            posterior.ed(0.9, tuple(range(len(open))), open),
            posterior.better(),
            posterior.better(0.1),
            posterior.mean,
            posterior.effect_sd,
            *posterior.effect_interval(0.95),
            posterior.power(0.3, 2),
            posterior.prob_all_equivalent(0.2, open),
        ]
    )


MODELS = {
    "logistic": examples.ndlm(arms=4, count=8),
    "poisson": examples.main_effects(3, 3),
    "linear": examples.emax(),
    "ordinal": examples.without_intercept(3),
}


@pytest.mark.parametrize("likelihood", MODELS)
def test_a_trials_answers_do_not_depend_on_its_batch(likelihood):
    model = MODELS[likelihood]
    random = np.random.default_rng(0)
    solver, data = awkward_trials(likelihood, model, 40, random)
    open = random.random((model.rows.shape[1], 40)) < 0.8
    fit = solver.fit(*data)
    together = every_answer(fit.posterior(model.rows), open)
    assert np.isfinite(together).all()
    for trials in ([0], [39], [35, 2, 17]):
        alone = solver.fit(*(values[..., trials] for values in data))
        for part in (alone, fit.take(np.array(trials))):
            found = every_answer(part.posterior(model.rows), open[:, trials])
            assert_array_equal(found, together[:, trials])
    none = fit.take(np.zeros(0, int)).posterior(model.rows)
    assert every_answer(none, open[:, :0]).shape == (len(together), 0)


@pytest.mark.parametrize("likelihood", MODELS)
def test_awkward_data_are_fitted(likelihood):
    solver, data = awkward_trials(likelihood, MODELS[likelihood], 2000, np.random.default_rng(1))
    assert not solver.fit(*data).failed.any()


@pytest.mark.parametrize("likelihood", MODELS)
def test_a_failed_fit_gives_no_number(likelihood):
    model = MODELS[likelihood]
    solver, data = awkward_trials(likelihood, model, 3, np.random.default_rng(2))
    spoiled = data[0].astype(float)
    spoiled[..., 1, 1] = np.nan
    fit = solver.fit(spoiled, *data[1:])
    assert fit.failed.tolist() == [False, True, False]
    answers = every_answer(fit.posterior(model.rows), np.ones((model.rows.shape[1], 3), bool))
    assert np.isnan(answers[:, 1]).all() and np.isfinite(answers[:, [0, 2]]).all()
