"""Models: their posteriors, their draws of the truth, and the fit that parts share."""

import numpy as np
import pytest
from scipy import stats

import ptw
from ptw.catalog import Catalog
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.models.table import model_for
from ptw.parts.arms import Arms
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.scenario.part_tables import read_trial_keys

SIZE = 20_000


def outcome_with(**keys):
    trial, kind = read_trial_keys({"treatments": keys}, Catalog())
    return kind(trial.treatments, Arms(("a", "b"), "a"))


def model_with(outcome, **keys):
    return model_for(outcome, PriorKeys.model_validate(keys), JEFFREYS)


def cells_of(outcome, *responses):
    """One trial, with these responses on each arm."""
    counts = outcome.start(1)
    for arm, values in enumerate(responses):
        for value in values:
            outcome.add(counts, np.array([arm], np.int8), np.array([value], outcome.kind), None)
    return Cells.of_arms(counts.responses, counts)


def uniforms(seed=1):
    random = np.random.default_rng(seed)
    return lambda: random.random(SIZE)


def responses_on(arm, truth):
    return truth.respond(np.full(SIZE, arm, np.int8), uniforms(2)())


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(len(values))


def assert_moments(values, law):
    assert_mean(values, law.mean())
    assert_mean((values - law.mean()) ** 2, law.var())


def test_a_beta_draw_is_of_success_though_the_prior_is_of_risk():
    outcome = outcome_with(risk=[0.3, 0.2])
    truth = model_with(outcome, prior=[1, 3]).draw(cells_of(outcome, [1, 1, 0], [0]), uniforms())
    for arm, law in enumerate([stats.beta(3 + 2, 1 + 1), stats.beta(3, 1 + 1)]):
        assert_moments(truth.success[arm], law)
        assert_moments(responses_on(arm, truth), stats.bernoulli(law.mean()))
    assert abs(np.corrcoef(truth.success)[0, 1]) < 4.5 / np.sqrt(SIZE)


@pytest.mark.parametrize(
    ("variance", "of_responses", "of_means"),
    [("pooled", [10 / 3, 10 / 3], [10 / 9, 10 / 6]), ("separate", [4, 2], [4 / 2, 2 / 1])],
)
def test_a_normal_draw_has_the_estimated_sd(variance, of_responses, of_means):
    outcome = outcome_with(mean=[0, 0])
    cells = cells_of(outcome, [0, 2, 4], [5, 7])
    truth = model_with(outcome, variance=variance).draw(cells, uniforms())
    for arm, mean in enumerate([2, 6]):
        assert_moments(truth.mean[arm], stats.norm(mean, np.sqrt(of_means[arm])))
        sd = np.sqrt(of_means[arm] + of_responses[arm])
        assert_moments(responses_on(arm, truth), stats.norm(mean, sd))


@pytest.mark.parametrize("prior", [0.5, 0.001])
def test_a_dirichlet_draw_has_beta_margins(prior):
    outcome = outcome_with(categories=[0.2, 0.3, 0.5], odds_ratio=[1, 2], utilities=[0, 1, 5])
    cells = cells_of(outcome, [0, 1, 1, 2, 2, 2], [])
    truth = model_with(outcome, prior=[prior]).draw(cells, uniforms())
    chances = -np.diff(truth.above, axis=0, prepend=1, append=0)
    for arm, alpha in enumerate(prior + np.array([[1, 2, 3], [0, 0, 0]])):
        for category, own in enumerate(alpha):
            assert_moments(chances[category, arm], stats.beta(own, alpha.sum() - own))
            assert_mean(responses_on(arm, truth) == category, own / alpha.sum())


def times_to_events(events, at_risk):
    events, at_risk = np.array(events)[:, None], np.array(at_risk, float)[:, None]
    return Cells.of_arms(events, Counts(events, at_risk, at_risk))


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_a_gamma_draw_gives_lomax_times_whichever_way_is_better(better):
    model = model_with(outcome_with(median=[3, 4], better=better), prior=[2, 5])
    truth = model.draw(times_to_events([8, 10], [20, 55]), uniforms())
    for arm, (shape, rate) in enumerate([(10, 25), (12, 60)]):
        assert_moments(truth.hazard[arm], stats.gamma(shape, scale=1 / rate))
        assert_moments(responses_on(arm, truth), stats.lomax(shape, scale=rate))


def test_nothing_is_drawn_while_an_arm_has_no_posterior():
    normal = outcome_with(mean=[0, 0])
    assert model_with(normal).draw(cells_of(normal, [0, 2, 4], [5]), uniforms()) is None
    survival = model_with(outcome_with(median=[3, 4]))
    assert survival.draw(times_to_events([3, 0], [20, 9]), uniforms()) is None


@pytest.mark.parametrize(
    "keys", [{"success": [0.3, 0.2]}, {"mean": [0, 0]}, {"utilities": [0, 1]}, {"median": [3, 4]}]
)
def test_a_columns_truth_and_response_depend_on_its_own_numbers_alone(keys):
    outcome = outcome_with(**keys)
    model, cells = model_with(outcome), cells_of(outcome, [1, 0, 1], [0, 1])
    some, again = np.array([7, 2, 11]), uniforms()
    arm, luck = (np.arange(SIZE) % 2).astype(np.int8), uniforms(2)()
    whole = model.draw(cells, uniforms())
    expected = whole.respond(arm, luck)[some]
    assert expected.dtype == outcome.kind
    for part in whole.take(some), model.draw(cells, lambda: again()[some]):
        np.testing.assert_array_equal(part.respond(arm[some], luck[some]), expected)


def test_a_fit_sums_over_periods_and_strata():
    responses, successes = np.arange(8).reshape(2, 2, 2, 1) + 1, np.ones((2, 2, 2, 1), int)
    cells = Cells(responses, Counts(responses, successes, successes))
    posterior = model_with(outcome_with(success=[0.3, 0.2])).fit(cells)
    np.testing.assert_allclose(posterior.mean[:, 0], [4.5 / 11, 4.5 / 27])


def test_only_equal_models_share_a_fit():
    outcome = outcome_with(success=[0.3, 0.2])
    counts = cells_of(outcome, [1, 0, 1], [0]).by_arm()
    data = Data(counts, counts.responses, np.ones((2, 1), bool))
    fit = model_with(outcome).posterior(data)
    assert model_with(outcome, prior=[0.5, 0.5]).posterior(data) is fit
    assert model_with(outcome, prior=[1, 1]).posterior(data).mean[0, 0] == pytest.approx(3 / 5)


class OwnRule(ptw.Rule):
    name = "own-rule"
    model = "a fair coin"

    def probabilities(self, trials):
        return np.full((self.arms, trials.size), 0.5)


class OwnTest(ptw.Test):
    name = "own-test"
    model = "a difference"

    def statistic(self, data):
        return np.diff(data.counts.means(), axis=0)


class OwnOutcome(ptw.Outcome):
    name = "own-outcome"
    chosen_by = ("level",)

    def likelihood(self, luck):
        return luck - 0.5

    def draw(self, arm, mean, luck):
        return mean + self.likelihood(luck)


def test_a_users_parts_may_have_their_own_use_for_the_names():
    scenario = {
        "patients": 20,
        "treatments": {"level": [0, 5]},
        "design": {"rule": "own-rule"},
        "analysis": {"test": "own-test"},
        "stopping": {"decision": [{"when": "better", "above": 0.99, "then": "success"}]},
    }
    plugins = [OwnRule, OwnTest, OwnOutcome]
    rows = ptw.simulate(scenario, replications=20, seed=1, workers=1, plugins=plugins)
    assert rows[rows.metric == "rejection_better"].estimate.min() > 0.9
