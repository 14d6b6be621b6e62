"""The regimens that domains make, and true effects by level."""

import math

import numpy as np
import pytest
from support import scenario, simulated

import ptw
from ptw.catalog import Catalog
from ptw.errors import InputError
from ptw.scenario.document import read_document
from ptw.scenario.load import load_study

DOMAINS = {"antiviral": ["none", "A", "B"], "steroid": ["none", "dex"]}
REGIMENS = ("none+none", "A+none", "B+none", "none+dex", "A+dex", "B+dex")
RATIOS = [1, 1, 0.8, 0.5, 0.5, 0.4]


def trial(keys=(), **treatments):
    treatments = {"domains": DOMAINS, **treatments}
    return scenario("complete", 30, None, treatments=treatments, **dict(keys))


def study_of(keys):
    return load_study(read_document(keys), Catalog())


def loaded(**treatments):
    (found,) = study_of(trial(**treatments)).scenarios
    return found


def test_the_first_domain_changes_fastest():
    arms = loaded(risk=0.3).treatments
    assert (arms.names, arms.control) == (REGIMENS, "none+none")
    antiviral, steroid = arms.domains
    assert antiviral.treatments == ("antiviral.none", "antiviral.A", "antiviral.B")
    assert steroid.alone == (0, 3)
    assert antiviral.totals(np.arange(6)).tolist() == [3, 5, 7]


@pytest.mark.parametrize(
    ("key", "control", "by_level", "by_regimen", "keys"),
    [
        ("odds_ratio", {"risk": 0.3}, {"B": 0.8, "dex": 0.5}, RATIOS, {}),
        ("risk_ratio", {"risk": 0.3}, {"none": 1, "b": 0.8, "steroid.dex": 0.5}, RATIOS, {}),
        ("odds_ratio", {"categories": [0.3, 0.3, 0.4]}, {"B": 0.8, "dex": 0.5}, RATIOS, {}),
        ("hazard_ratio", {"median": 5}, {"B": 0.8, "dex": 0.5}, RATIOS, {"follow_up": 5}),
        ("difference", {"mean": 10}, {"A": 1, "dex": 2}, [0, 1, 0, 2, 3, 2], {}),
        ("odds_ratio", {"risk": 0.3}, {"antiviral": {"B": 0.8}, "dex": 0.5}, RATIOS, {}),
        ("odds_ratio", {"risk": 0.3}, {"B": 2, "dex:B": 3}, [1, 1, 2, 1, 1, 6], {}),
        ("odds_ratio", {"risk": 0.3}, {"B+none": 2}, [1, 1, 2, 1, 1, 1], {}),
    ],
)
def test_effects_by_level_add_on_the_linear_predictor(key, control, by_level, by_regimen, keys):
    levels = simulated(trial(keys, **control, **{key: by_level}), 50)
    assert levels == simulated(trial(keys, **control, **{key: by_regimen}), 50)


def test_a_regimens_risk_has_the_product_of_its_odds_ratios():
    risks = loaded(risk=0.5, odds_ratio={"B": 0.5, "dex": 0.5}).outcome.values
    assert math.isclose(risks[-1], 0.2)


def test_differences_are_from_the_controls_mean():
    keys = scenario("complete", 9, None, treatments={"mean": [1, 2], "difference": [0, 0.5]})
    assert [one.outcome.values for one in study_of(keys).scenarios] == [(1, 1.5), (2, 2.5)]


def test_a_levels_effect_can_be_swept():
    frame = ptw.simulate(
        trial(risk=0.3, odds_ratio={"antiviral": {"B": [1, 0.5]}}), replications=5, workers=1
    )
    assert set(frame["odds_ratio.antiviral.B"]) == {1, 0.5}


@pytest.mark.parametrize(
    ("treatments", "message"),
    [
        ({"odds_ratio": {"C": 2}}, "no level is called 'C'"),
        ({"odds_ratio": {"none": 2}}, "is against each domain's control"),
        ({"odds_ratio": {"B": 2, "antiviral.B": 2}}, "twice"),
        ({"odds_ratio": {"B": 2, "B+dex": 2}}, "names both levels and the regimen"),
        ({"odds_ratio": {"A:B": 2}}, "two levels of one domain"),
        ({"odds_ratio": {"A:steroid.none": 2}}, "names a control"),
        ({"odds_ratio": {"x": 2}, "domains": {"a": ["o", "x"], "b": ["o", "x"]}}, '"a.x"'),
        ({"risk": {"A": 0.2}}, "goes by regimen, and 'A' is a level"),
        ({"names": ["a", "b"]}, "named by their levels"),
        ({"control": False}, "first level is its control"),
        ({"doses": [0, 1, 2, 3, 4, 5]}, "no one dose"),
        ({"domains": {}}, "is empty"),
        ({"domains": {"a": ["x"]}}, "give 2 to 20 levels"),
        ({"domains": {"a": ["x", "X"]}}, "a level is repeated"),
        ({"domains": {"a": ["x", "y+z"]}}, "rename it"),
        ({"domains": {name: ["o", "x"] for name in "abcdefghi"}}, "512 regimens"),
    ],
)
def test_bad_domains_are_refused(treatments, message):
    with pytest.raises(InputError, match=message):
        loaded(**{"risk": 0.3} | treatments)


def test_a_control_that_is_not_first_is_warned_of():
    study = study_of(trial(risk=0.3, domains={"steroid": ["dex", "placebo"]}))
    assert any("If that is 'placebo', put it first" in text for text in study.warnings)
