"""True values that are given by a covariate's level."""

import math

import numpy as np
import pytest
from support import close, exact, scenario, simulated

import ptw
from ptw.catalog import Catalog
from ptw.scenario.document import read_document
from ptw.scenario.load import load_study
from ptw.world.population import Population

SEVERITY = [{"name": "severity", "levels": ["mild", "severe"], "frequencies": [0.6, 0.4]}]


def by_level(mild, severe):
    return {"mild": mild, "severe": severe}


def trial(treatments, **keys):
    given = {"covariate": SEVERITY, "treatments": treatments} | keys
    return scenario("complete", success=None, **given)


def means_in_levels(keys):
    """Return each arm's expected response (arms, levels), as simulated patients have it."""
    (one,) = load_study(read_document(keys), Catalog()).scenarios
    shift = Population(one).shift(np.ones(2), np.array([[0, 1]]))
    return one.outcome.expected(np.array(one.means)[:, None], shift)


@pytest.mark.parametrize(
    ("treatments", "keys", "expected"),
    [
        ({"success": {"a": by_level(0.4, 0.2), "b": 0.45}}, {}, [[0.4, 0.2], [0.45, 0.45]]),
        ({"risk": {"a": 0.5, "b": by_level(0.1, 0.7)}}, {}, [[0.5, 0.5], [0.9, 0.3]]),
        (
            {"risk": by_level(0.2, 0.5), "odds_ratio": {"a": 1, "b": by_level(1, 0.25)}},
            {},
            [[0.8, 0.5], [0.8, 0.8]],
        ),
        ({"success": by_level(0.2, 0.4), "risk_ratio": [1, 2]}, {}, [[0.2, 0.4], [0.4, 0.8]]),
        (
            {"mean": {"a": by_level(1, 3), "b": by_level(0, 5)}, "better": "lower"},
            {},
            [[-1, -3], [0, -5]],
        ),
        (
            {"median": {"a": by_level(12, 6), "b": by_level(20, 6)}},
            {"follow_up": 5},
            np.array([[12, 6], [20, 6]]) / math.log(2),
        ),
        (
            {"hazard": by_level(0.1, 0.2), "hazard_ratio": {"a": 1, "b": by_level(0.5, 2)}},
            {"follow_up": 5},
            [[10, 5], [20, 2.5]],
        ),
        (
            {"categories": [0.5, 0.5], "odds_ratio": {"a": 1, "b": by_level(3, 1)}},
            {},
            [[0.5, 0.5], [0.75, 0.5]],
        ),
    ],
)
def test_each_level_has_the_value_that_the_file_gives(treatments, keys, expected):
    np.testing.assert_allclose(means_in_levels(trial(treatments, **keys)), expected, atol=1e-10)


def test_failures_and_regret_follow_the_levels():
    keys = trial({"success": {"a": by_level(0.4, 0.25), "b": by_level(0.58, 0.15)}}, patients=4)
    found = exact(keys)
    assert found["successes", ""] == pytest.approx(4 * (0.6 * 0.49 + 0.4 * 0.2))
    assert found["regret.severity=mild", ""] == pytest.approx(4 * 0.6 * 0.5 * 0.18)
    assert close(simulated(keys, 4000)["regret.severity=severe", ""], 4 * 0.4 * 0.5 * 0.1)


def test_a_level_can_be_swept_and_has_its_own_column():
    keys = trial({"success": {"a": 0.3, "b": by_level([0.3, 0.5], 0.3)}})
    frame = ptw.simulate(keys, replications=10, workers=1)
    assert sorted(set(frame["success.b.mild"])) == [0.3, 0.5]


def test_arms_that_are_named_like_levels_are_still_arms():
    means = means_in_levels(trial({"success": by_level(0.2, 0.4)}))
    assert means.tolist() == [[0.2, 0.2], [0.4, 0.4]]


@pytest.mark.parametrize(
    ("value", "keys", "message"),
    [
        ({"mild": 0.4}, {}, "one value for each level: mild and severe"),
        ({"mild": 0.4, "sever": 0.2}, {}, "'sever' is no level of severity"),
        (by_level(0.4, 1.2), {}, "1.2 is out of range"),
        (by_level(0.4, 0), {}, "cannot reach 0 or 1"),
        (by_level(0.4, "0.2"), {}, "is not a number"),
        (by_level(0.4, 0.2), {"covariate": []}, r"no \[\[covariate\]\]"),
        (by_level(0.4, 0.2), {"covariate": [SEVERITY[0] | {"effects": [0, 1]}]}, "already given"),
    ],
)
def test_bad_values_are_refused(value, keys, message):
    with pytest.raises(ptw.InputError, match=message):
        ptw.simulate(trial({"success": {"a": 0.3, "b": value}}, **keys))
