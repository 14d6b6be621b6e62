"""Where paths cannot be listed, ptw's simulation against the twin's."""

import pytest
from twin.answers import Twin

BINARY = {"success": [0.2, 0.85]}
NORMAL = {"mean": [0, 0.6], "sd": [1, 1.5]}
POISSON = {"rate": 2, "process": "poisson"}
ZELEN = {"rule": "zelen"}
AGE = {"name": "age", "levels": ["young", "old"], "frequencies": [0.3, 0.7], "effects": [0, 1.5]}


def delay(distribution, mean, **keys):
    return {"distribution": distribution, "mean": mean, **keys}


CASES = {
    "exponential": {"design": ZELEN, "delay": delay("exponential", [4, 0.5]), "dropout": 0.2},
    "uniform": {"design": ZELEN, "delay": delay("uniform", 2), "accrual": POISSON},
    "narrow uniform": {"design": ZELEN, "delay": delay("uniform", [1, 3], half_width=0.5)},
    "lognormal": {"design": ZELEN, "delay": delay("lognormal", [1, 3]), "accrual": {"rate": 2}},
    "narrow lognormal": {"design": ZELEN, "delay": delay("lognormal", 3, sd=1)},
    "fixed by arm": {"design": ZELEN, "delay": delay("fixed", [3, 1])},
    "fixed time": {"design": ZELEN, "delay": delay("fixed", 1.5), "accrual": POISSON},
    "fixed patients": {"design": ZELEN, "delay": 2, "accrual": POISSON, "dropout": 0.3},
    "urn stopping": {
        "design": {"rule": "rpw"},
        "delay": delay("exponential", 2),
        "stopping": {"rule": "urn", "balls": 4},
    },
    "dropping": {
        "treatments": {"success": [0.5, 0.2, 0.7]},
        "design": {"rule": "model-II", "gfu": 3, "a": 0.6, "burn_in": 3},
        "delay": delay("exponential", [1, 2, 3]),
        "stopping": {"rule": "posterior", "looks": [4, 7], "success": 0.9, "drop": 0.22},
    },
    "predictive": {
        "design": {"rule": "rpw"},
        "delay": delay("uniform", 2),
        "dropout": 0.1,
        "stopping": {"rule": "predictive", "looks": [6], "success": 0.8, "futility": 0.15},
    },
    "Bather's example 2": {
        "treatments": NORMAL,
        "design": {"rule": "two-stage", "first": 2, "winner": 5, "loser": 1},
        "selection_bias": {"delta": 0.8},
        "analysis": {"test": "wald", "alpha": 0.2},
    },
    "Bather's example 4": {
        "treatments": NORMAL,
        "design": {"rule": "leader", "theta": 0.8},
        "selection_bias": {"delta": 0.5},
        "delay": delay("exponential", 1),
        "stopping": {"rule": "sprt", "boundary": 1.5},
        "horizon": 30,
    },
    "Simon and Simon": {
        "treatments": NORMAL,
        "design": {"rule": "mann-whitney", "burn_in": 4, "burn_in_rule": "complete", "cap": 0.9},
        "trend": {"size": 4},
        "analysis": {"test": "mann-whitney", "alpha": 0.1, "alternative": "greater"},
    },
    "minimization": {
        "treatments": {"mean": [0, 0.5, 1]},
        "design": {"rule": "minimization"},
        "covariate": [AGE, AGE | {"name": "partner's age", "effects": [-1, 0]}],
        "trend": {"shape": "step", "size": 1, "at": 0.3},
        "analysis": {"test": "wald", "alpha": 0.2},
    },
}


def scenario(name):
    return {"patients": 10, "treatments": BINARY} | CASES[name]


@pytest.mark.parametrize("name", CASES)
def test_simulations_agree(name):
    Twin(scenario(name), trials=1000).check_simulation()
