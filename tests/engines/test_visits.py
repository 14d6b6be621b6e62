"""Visits, from which pending responses are imputed."""

import numpy as np
import pytest
from support import close, scenario, simulated

from ptw.numerics.counter_random import CounterRandom
from ptw.numerics.imputation import impute_measurements, random_states


def visit(name, delay, correlation, **outcome):
    return {"name": name, "delay": delay, "correlation": correlation, "predicts": True, **outcome}


def measured(patients=240, **design):
    visits = [visit("first", 10, 0.7, mean=[0, 0]), visit("second", 50, 0.9, mean=[0, 0.2])]
    keys = {"treatments": {"mean": [0, 0.4], "sd": 1}, "delay": 100, "endpoint": visits}
    return scenario("thompson", patients, None, {"burn_in": 120} | design, **keys)


def test_two_measured_visits():
    """The right value is from a separate simulation. With no visit it is 0.690."""
    found = simulated(measured(update_every=20), 8000)
    assert close(found["allocation", "t2"], 0.7100, 0.0003)


def test_an_ordinal_visit():
    """The right value is from a separate simulation."""
    visits = [visit("visit", 5, 0.9, categories=[0.3, 0.4, 0.3], odds_ratio=[1, 2])]
    outcome = {"categories": [0.3, 0.3, 0.4], "odds_ratio": [1, 2.5]}
    keys = {"treatments": outcome, "delay": 50, "endpoint": visits}
    found = simulated(scenario("thompson", 150, None, {"burn_in": 60}, **keys), 3000)
    assert close(found["allocation", "t2"], 0.7308, 0.001)


def test_imputed_measurements_have_the_moments_of_the_posterior_predictive():
    generator, draws = np.random.default_rng(1), 200_000
    x = generator.normal(1, 2, 14)
    y = 3 + 0.5 * x + generator.normal(size=14)
    waiting = np.array([2.0, 5.0, -1.0, 4.0])
    paired = np.array([len(x), x.sum(), x @ x, y.sum(), x @ y, y @ y])
    pending = np.array([len(waiting), waiting.sum(), waiting @ waiting])
    random = CounterRandom(
        random_states(np.uint64(1), np.arange(draws), np.zeros(draws, np.uint64))
    )
    count, total, squares = impute_measurements(
        np.repeat(pending[:, None, None, None], draws, -1),
        np.repeat(paired[:, None, None], draws, -1),
        random,
    )[:, 0, 0]

    design, new = np.vander(x, 2), np.vander(waiting, 2)
    line, (residual,), *_ = np.linalg.lstsq(design, y)
    covariance = residual / (14 - 4) * (np.eye(4) + new @ np.linalg.inv(design.T @ design) @ new.T)
    means = new @ line
    assert (count == 4).all()
    for values, right in (
        (total, means.sum()),
        ((total - means.sum()) ** 2, covariance.sum()),
        (squares, means @ means + covariance.trace()),
    ):
        assert close((values.mean(), values.std() / draws**0.5), right)


SEX = {"name": "sex", "levels": ["F", "M"]}
DECISION = {"when": "better", "above": 0.9, "then": "success", "at": "interim"}
LATE_ARM = {"mean": [0, 0.3, 0.5], "opens": {"t3": 10}}


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        ({}, {}),
        ({"update_every": 7}, {}),
        ({"stratify": "sex"}, {"covariate": SEX}),
        ({"update_every": "look"}, {"stopping": {"every": 10}}),
        ({"rule": "block"}, {"stopping": {"looks": [70], "decision": DECISION}}),
        (
            {"rule": "complete"},
            {"stopping": {"looks": [105], "decision": DECISION}, "treatments": LATE_ARM},
        ),
    ],
)
def test_visits_that_equal_the_final_response_are_a_shorter_delay(design, keys):
    """The line is then learned without error, so an imputed response is the true one."""
    keys = {"treatments": {"mean": [0, 0.4]}} | keys
    design = {"burn_in": 60} | design
    plain = scenario("thompson", 110, None, design, delay=3, **keys)
    means = keys["treatments"]["mean"]
    visits = [visit(name, delay, 1, mean=means) for name, delay in (("late", 9), ("soon", 3))]
    imputing = plain | {"delay": 15, "endpoint": visits}
    if "decision" in keys.get("stopping", {}):
        imputing["stopping"] = keys["stopping"] | {"decision": DECISION | {"early": True}}
    ours, theirs = simulated(imputing, 60), simulated(plain, 60)
    for metric in (("allocation", "t2"), ("sample_size", "")):
        assert ours[metric][0] == pytest.approx(theirs[metric][0], abs=1e-3)


def test_a_binary_visit_allocates_as_the_early_endpoint_that_spells_it():
    early = {"delay": 5, "sensitivity": 1, "specificity": 1}
    spelled = scenario("thompson", 60, (0.3, 0.5), delay=20, early=early)
    listed = scenario("thompson", 60, (0.3, 0.5), delay=20)
    listed["endpoint"] = visit("week 4", 5, 1, success=[0.3, 0.5])
    ours, theirs = simulated(listed, 300), simulated(spelled, 300)
    assert ours["allocation", "t2"] == theirs["allocation", "t2"]


def test_an_urn_learns_from_a_visit():
    early = {"delay": 2, "sensitivity": 1, "specificity": 1}
    ours = scenario("rpw", 40, design={"endpoint": "early"}, delay=30, early=early)
    theirs = scenario("rpw", 40, delay=2)
    assert simulated(ours, 300)["allocation", "t2"] == simulated(theirs, 300)["allocation", "t2"]


@pytest.mark.parametrize("every", ["look", 7])
def test_a_model_is_fitted_to_the_imputed_responses_in_their_own_cells(every):
    decision = DECISION | {"only": "best"}
    model = {"covariates": "sex", "time": {"every": 20}}
    keys = {"covariate": SEX, "model": model, "stopping": {"looks": [25], "decision": decision}}
    plain = scenario("thompson", 40, (0.3, 0.4, 0.6), {"update_every": every}, delay=2, **keys)
    perfect = {"delay": 2, "sensitivity": 1, "specificity": 1, "assume": [0, 1]}
    stopping = keys["stopping"] | {"decision": decision | {"early": True}}
    ours = simulated(plain | {"delay": 12, "early": perfect, "stopping": stopping}, 20)
    theirs = simulated(plain, 20)
    for metric in (("allocation", "t3"), ("sample_size", "")):
        assert ours[metric][0] == pytest.approx(theirs[metric][0])
