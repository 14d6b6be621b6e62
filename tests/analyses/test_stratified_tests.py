"""Fisher's, the Bayesian and the randomization test over strata, against plain computations."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats
from support import watched

from ptw.commands.studies import open_study
from ptw.engines.final_analysis import declared, final_data
from ptw.numerics.conditional_tables import conditional_p
from ptw.numerics.rerun_strata import StratifiedPatients
from ptw.numerics.standardized import as_scaled_beta, betas_above, log_hazard_ratio_above

SITE = {"name": "site", "levels": ["a", "b", "c"]}
OUTCOMES = {
    "binary": ({"success": [0.4, 0.4]}, [-0.25, 0, 0.25], {}),
    "normal": ({"mean": [0, 0], "sd": 1}, [-1, 0, 1], {}),
    "ordinal": ({"categories": [0.3, 0.4, 0.3], "odds_ratio": [1, 1]}, [-1, 0, 1], {}),
    "survival": ({"median": [10, 10]}, [-0.7, 0, 0.7], {"follow_up": 10}),
}


def design(outcome, analysis, patients=90, **treatments):
    truth, effects, more = OUTCOMES[outcome]
    return more | {
        "patients": patients,
        "seed": 1,
        "treatments": truth | treatments,
        "design": {"rule": "complete"},
        "covariate": [SITE | {"effects": effects}],
        "analysis": {"stratify": "site"} | analysis,
    }


def finished(keys, trials):
    (scenario,) = open_study(keys).scenarios
    ended = watched(scenario, range(trials))
    return scenario.test, final_data(ended, scenario), declared(ended, scenario)


def by_every_table(n, successes, n_control, control_successes):
    """Return the p-values for more, for fewer, and two-sided."""
    laws = [
        stats.hypergeom.pmf(range(one + 1), one + other, won + also, one) if one + other else [1]
        for one, won, other, also in zip(n, successes, n_control, control_successes, strict=True)
    ]
    chances = np.zeros(sum(n) + 1)
    for counts in itertools.product(*(range(one + 1) for one in n)):
        chances[sum(counts)] += np.prod([law[k] for law, k in zip(laws, counts, strict=True)])
    seen = sum(successes)
    as_rare = chances <= chances[seen] * (1 + 1e-7)
    return chances[seen:].sum(), chances[: seen + 1].sum(), chances[as_rare].sum()


def test_the_conditional_test_of_one_table_is_fishers():
    for side, alternative in ((1, "greater"), (-1, "less"), (0, "two-sided")):
        expected = stats.fisher_exact([[310, 690], [240, 660]], alternative).pvalue
        table = np.reshape([1000, 310, 900, 240], (4, 1, 1))
        assert conditional_p(*table, side) == pytest.approx(expected)


@pytest.mark.parametrize(("alternative", "place"), [("better", 0), ("worse", 1), ("two-sided", 2)])
def test_stratified_fisher_sums_every_set_of_tables(alternative, place):
    analysis = {"test": "fisher", "alpha": 0.3, "alternative": alternative}
    test, data, found = finished(design("binary", analysis, 18, success=[0.4, 0.55]), 25)
    n, won = data.cells.counts.responses[:, 0].T, data.cells.counts.total[:, 0].T
    p = np.array([
        by_every_table(one[:, 1], own[:, 1], one[:, 0], own[:, 0])[place]
        for one, own in zip(n, won, strict=True)
    ])  # fmt: skip
    assert test.p_values(data)[0] == pytest.approx(p)
    assert ((found.better | found.worse)[0] == (p <= 0.3 + 1e-12)).all()
    excess = (won[..., 1] - n[..., 1] * won.sum(axis=2) / n.sum(axis=2).clip(1)).sum(axis=1)
    assert (excess[found.better[0]] > 0).all() and (excess[found.worse[0]] < 0).all()


@pytest.mark.parametrize("outcome", ["binary", "ordinal", "normal"])
@pytest.mark.parametrize("patients", [24, 150])
def test_the_stratified_posterior_against_draws_from_it(outcome, patients):
    test, data, _ = finished(design(outcome, {"test": "bayes", "margin": 0.03}, patients), 4)
    random, draws = np.random.default_rng(0), 100_000
    for trial, found in enumerate(test.evidence(data)[:, 0].T):
        counts = data.cells.counts.map(lambda array, trial=trial: array[..., 0, :, trial])
        n = counts.responses
        weights = n[0] * n[1] / (n[0] + n[1]).clip(1)
        if outcome == "normal":
            weights = weights * (n.min(axis=0) > 1)
            sd = np.sqrt(counts.squared_deviations().sum(axis=0) / (n.sum(axis=0) - 2).clip(1))
            noise = random.standard_normal((draws, 2, 3))
            means = counts.total / n.clip(1) + noise * sd / np.sqrt(n.clip(1))
        else:
            categories = test.outcome.categories(counts)
            gammas = random.standard_gamma(categories + 0.5 / 3, (draws, *categories.shape))
            utilities = [0, 1] if outcome == "binary" else test.outcome.utilities
            means = np.einsum("c,dcas->das", utilities, gammas) / gammas.sum(axis=1)
        effect = (means[:, 1] - means[:, 0]) @ weights / weights.sum()
        expected = np.array([np.mean(effect > 0.03), np.mean(effect < -0.03)])
        allowed = 4 * np.sqrt(expected * (1 - expected) / draws) + 0.002
        assert (abs(found - expected) < allowed).all()


@pytest.mark.parametrize("counts", [(30, 70, 42, 58), (1, 40, 5, 35), (6, 4, 2, 8), (0, 25, 3, 20)])
def test_a_difference_of_two_betas_is_within_its_stated_error(counts):
    a0, b0, a1, b1 = np.add(counts, 0.5)
    for cut in (-0.1, 0, 0.1, 0.25):
        expected = integrate.quad(
            lambda u, cut=cut: stats.beta.sf(stats.beta.ppf(u, a0, b0) + cut, a1, b1), 0, 1,
            epsabs=1e-5,
        )[0]  # fmt: skip
        a, b, weights = np.array([[a0, a1], [b0, b1], [-1, 1]])[..., None]
        assert betas_above(a, b, weights, np.array([cut])) == pytest.approx(expected, abs=1e-3)


def test_two_categories_are_a_beta():
    found = as_scaled_beta(np.array([[7.5], [0.5]]), np.array([2.0, 5.0]))
    assert np.ravel(found) == pytest.approx([0.5, 7.5, 2, 3])


@pytest.mark.parametrize("events", [(1, 1), (0.2, 9), (400, 350)])
def test_one_stratums_hazard_ratio_has_an_f_distribution(events):
    exposure = np.reshape([50.0, 80.0], (2, 1, 1))
    expected = stats.f.sf(np.exp(-0.5) * 1.6 * events[0] / events[1], 2 * events[1], 2 * events[0])
    found = log_hazard_ratio_above(np.reshape(events, (2, 1, 1)) * 1.0, exposure, -0.5)
    assert found == pytest.approx(expected, abs=1e-6)


def test_the_common_hazard_ratio_against_a_grid():
    keys = design("survival", {"test": "bayes", "margin": 0.1}, 30, median=[10, 16])
    test, data, _ = finished(keys, 5)
    benefit = np.arange(-15, 15, 1e-3)[:, None] + 5e-4
    for trial, found in enumerate(test.evidence(data)[:, 0].T):
        events = data.cells.counts.responses[:, 0, :, trial]
        time = data.cells.counts.total[:, 0, :, trial]
        logs = -benefit * events[1] - events.sum(0) * np.log(time[0] + time[1] * np.exp(-benefit))
        density = np.exp(logs.sum(axis=1) - logs.sum(axis=1).max())
        expected = [density[sign * benefit[:, 0] > 0.1].sum() / density.sum() for sign in (1, -1)]
        assert found == pytest.approx(expected, abs=1e-5)


def plain_statistic(kind, arm, values, events, stratum):
    score = scale = 0.0
    for one in np.unique(stratum):
        own = (stratum == one) & ~np.isnan(values) & (arm < 2)
        new, y, ended = arm[own] == 1, values[own], events[own]
        n, m = new.sum(), (~new).sum()
        if not (n and m):
            continue
        if kind == "mann-whitney":
            scores = stats.rankdata(y) / (n + m + 1)
            score += scores[new].sum() - n / 2
            scale += n * m / (n + m) * scores.var(ddof=1)
        elif kind == "log-rank":
            for time in np.unique(y[ended]):
                at_risk, now = y >= time, ended & (y == time)
                share, count = new[at_risk].mean(), now.sum()
                score += count * share - (now & new).sum()
                ties = (at_risk.sum() - count) / max(at_risk.sum() - 1, 1)
                scale += count * share * (1 - share) * ties
        else:
            score += y[new].sum() - n * y.mean()
            scale += n * m / (n + m)
    return score / {"successes": 1, "difference": scale}.get(kind, np.sqrt(scale))


@pytest.mark.parametrize("kind", ["difference", "successes", "mann-whitney", "log-rank"])
def test_the_reruns_statistics_against_their_definitions(kind):
    random = np.random.default_rng(1)
    values = np.where(random.random((30, 2)) < 0.1, np.nan, random.integers(1, 6, (30, 2)))
    events, strata = random.random((30, 2)) < 0.7, random.integers(0, 4, (30, 2))
    arms, owner = random.integers(0, 3, (30, 4), np.int8), np.array([1, 0, 0, 1])
    expected = [
        plain_statistic(kind, arm, values[:, trial], events[:, trial], strata[:, trial])
        for arm, trial in zip(arms.T, owner, strict=True)
    ]
    found = StratifiedPatients(kind, values, events, strata).statistic(arms, owner, 1)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("outcome", "statistic"),
    [
        ("binary", "successes"),
        ("ordinal", "difference"),
        ("normal", "mann-whitney"),
        ("survival", "log-rank"),
    ],
)
def test_a_simulated_trial_has_that_statistic(outcome, statistic):
    analysis = {"test": "randomization", "statistic": statistic, "resamples": 19}
    test, data, _ = finished(design(outcome, analysis, 24), 2)
    reruns = test.of(data)
    record = reruns.record
    values = record.values()
    if outcome == "ordinal":
        values = test.outcome.utilities[values.astype(int)]
    events = np.ones(values.shape, bool) if record.event is None else record.event
    columns = (array.T for array in (record.arm, values, events, record.levels[:, 0]))
    expected = [plain_statistic(statistic, *trial) for trial in zip(*columns, strict=True)]
    assert reruns.observed[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_level_under_the_null(outcome):
    """With 19 reruns, a one-sided level of 0.1 is attained exactly but for ties."""
    one_sided = {"alternative": "better", "alpha": 0.1}
    reruns = design(outcome, {"test": "randomization", "resamples": 19} | one_sided, 40)
    reruns["design"] = {"rule": "minimization"}
    for keys in (reruns, design(outcome, {"test": "bayes"} | one_sided, 240)):
        rejected = finished(keys, 2_000)[2].better.mean()
        assert rejected == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 2_000))


def test_strata_give_the_randomization_test_power():
    analysis = {"test": "randomization", "resamples": 39, "alternative": "better"}
    keys = design("normal", analysis, 60, mean=[0, 0.6])
    keys["covariate"] = [SITE | {"effects": [-3, 0, 3]}]
    stratified = finished(keys, 200)[2].better.mean()
    assert stratified > 0.5 and finished(keys | {"analysis": analysis}, 200)[2].better.mean() < 0.35
