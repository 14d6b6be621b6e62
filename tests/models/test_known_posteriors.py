"""Each kind of shared model, through `ptw analyze`, against posteriors by importance sampling.

The expected values have exact weights, and standard errors of about 0.0001.
"""

import numpy as np
import pytest
from model_trials import X, analyzed, binary_rows, by_arm, column, normal_rows, survival_rows

DOSES = {"doses": list(range(7))}
WEAK = {"distribution": "inverse-gamma", "a": 0.1, "b": 0.01, "within": [0.01, 10]}
BERRY = {"distribution": "inverse-gamma", "a": 0.0005, "b": 0.000005, "within": [0.001, 31.62]}
ROBUST = [{"weight": 0.8, "mean": -1.1, "sd": 0.3}, {"weight": 0.2, "mean": -1.1, "sd": 2}]

#: For each period, its cells (arm, successes, patients, x).
BY_LOOK = [
    [(0, 3, 12, 0), (0, 5, 11, 1), (1, 6, 13, 0), (1, 7, 10, 1)],
    [(0, 2, 10, 0), (0, 4, 10, 1), (1, 5, 11, 0), (1, 6, 10, 1), (2, 0, 10, 0), (2, 4, 11, 1)],
    [(0, 4, 12, 0), (0, 6, 12, 1), (2, 5, 12, 0), (2, 7, 13, 1)],
]
BY_31 = [
    [(0, 3, 14), (1, 6, 15)],
    [(0, 2, 15), (1, 7, 14)],
    [(0, 4, 10), (1, 4, 10), (2, 5, 11)],
    [(0, 3, 11), (1, 6, 10), (2, 6, 10)],
    [(0, 6, 15), (2, 8, 14)],
    [(0, 7, 14), (2, 10, 15)],
]
CATEGORIES = ["5463421", "2345433", "1034554", "4534031"]
MEASURED = [(0, 0, 0.12, 6), (0, 1, 0.85, 5), (1, 0, 0.95, 5), (1, 1, 1.62, 7)]
MEASURED += [(2, 0, 0.41, 6), (2, 1, 1.38, 5)]
AT_RISK = [((9, 6, 3), (130, 88, 61)), ((4, 4, 2), (152, 121, 95)), ((7, 3, 0), (139, 101, 44))]


def in_periods(periods, size=0):
    rows = []
    for cells in periods:
        period = [row for cell in cells for row in binary_rows(*cell)]
        rows += period + [period[0] | {"y": None}] * (size - len(period))
    return rows


#: By name: the arguments of `analyzed`, and then the effects' means and SDs, P(better), P(best)
#: and P(better by 0.1 in probability).
CASES = {
    "covariate and periods": (
        (in_periods(BY_LOOK), {"covariates": ["x"], "time": "looks"}),
        X | {"stopping": {"looks": [46, 108]}},
        ([1.1124, -0.1471], [0.4423, 0.4408], [0.9946, 0.3704], [0.0046, 0.9873, 0.0080]),
        [0.9406, 0.0827],
    ),
    "time machine": (
        (in_periods(BY_31, 31), {"time": {"every": 31, "walk": 2, "spread": WEAK}}),
        {},
        ([0.9261, 0.8559], [0.4099, 0.3900], [0.9891, 0.9864], [0.0006, 0.5562, 0.4431]),
        None,
    ),
    "ndlm": (
        (
            by_arm((3, 24), (2, 12), (4, 14), (5, 13), (8, 16), (7, 15), (6, 12)),
            {"arms": "ndlm"},
            DOSES,
        ),
        {},
        (
            [0.2155, 0.5603, 0.8979, 1.1844, 1.2611, 1.3229],
            [0.4001, 0.4998, 0.5710, 0.6215, 0.6309, 0.6797],
            [0.7200, 0.8885, 0.9616, 0.9842, 0.9861, 0.9837],
            [0.0034, 0.0034, 0.0114, 0.0578, 0.2113, 0.2664, 0.4463],
        ),
        [0.1257, 0.4474, 0.7297, 0.8700, 0.8929, 0.8913],
    ),
    "ndlm2": (
        (
            by_arm((2, 20), (0, 10), (3, 12), (6, 15), (7, 14), (8, 16), (5, 12)),
            {"arms": "ndlm2"},
            DOSES,
        ),
        {},
        (
            [0.4860, 1.0779, 1.6247, 2.0155, 2.2282, 2.3336],
            [0.3843, 0.5718, 0.6806, 0.7221, 0.7206, 0.7951],
            [0.9201, 0.9812, 0.9977, 0.9996, 0.9998, 0.9989],
            [0.0001, 0.0000, 0.0007, 0.0209, 0.1460, 0.1987, 0.6335],
        ),
        None,
    ),
    "emax": (
        (
            by_arm((4, 22), (5, 15), (7, 16), (7, 15), (9, 18)),
            {"arms": "emax"},
            {"doses": [0, 10, 25, 50, 100]},
        ),
        {},
        (
            [0.6061, 0.8776, 1.0835, 1.2709],
            [0.4538, 0.5337, 0.5743, 0.6183],
            [0.9840] * 4,
            [0.0160, 0, 0, 0, 0.9840],
        ),
        None,
    ),
    "proportional odds": (
        (
            [
                {"arm": f"a{arm}", "y": category}
                for arm, counts in enumerate(CATEGORIES)
                for category, count in enumerate(counts)
                for _ in range(int(count))
            ],
            {},
            {"categories": [1 / 7] * 7},
            {"ordered": "0,1,2,3,4,5,6"},
        ),
        {},
        (
            [0.6505, 1.4357, -0.2969],
            [0.4730, 0.4906, 0.5028],
            [0.9162, 0.9985, 0.2773],
            [0.0007, 0.0629, 0.9358, 0.0005],
        ),
        None,
    ),
    "piecewise exponential": (
        (
            [row for arm, counts in enumerate(AT_RISK) for row in survival_rows(arm, *counts)],
            {"intervals": [1, 3], "prior": {"baseline": [-3, 2.5], "effect": [0, 2.5]}},
            {"median": 10},
            {"event": "event"},
        ),
        {"follow_up": 100},
        ([-0.8357, -0.6308], [0.3945, 0.3953], [0.9853, 0.9484], [0.0044, 0.6736, 0.3220]),
        None,
    ),
    "linear regression": (
        (
            normal_rows(MEASURED, 33.4),
            {
                "covariates": "x",
                "prior": {"baseline": [0, 10], "effect": [0, 10], "variance": {"a": 1, "b": 1}},
            },
        ),
        X,
        ([0.7858, 0.3975], [0.4561, 0.4632], [0.9576, 0.8089], [0.0254, 0.7891, 0.1854]),
        None,
    ),
    "robust mixture": (
        (by_arm((3, 12), (14, 24), (9, 22)), {"history": {"mixture": ROBUST}}),
        {},
        ([1.4511, 0.7370], [0.5283, 0.5442], [0.9967, 0.9153], [0.0018, 0.8816, 0.1166]),
        [0.9745, 0.6905],
    ),
    "power prior": (
        (
            by_arm((2, 12), (11, 24), (8, 22)),
            {"history": {"successes": 31, "patients": 120, "power": 0.5}},
        ),
        {},
        ([0.9720, 0.5737], [0.4959, 0.5243], [0.9750, 0.8639], [0.0077, 0.7390, 0.2533]),
        [0.8462, 0.5686],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_posterior_is_that_of_importance_sampling(name):
    arguments, keys, expected, by_a_tenth = CASES[name]
    found = analyzed(*arguments, **keys)
    allowed = (0.004, 0.01, 0.004, 0.004) if "odds" in name else (0.002, 0.002, 0.001, 0.003)
    metrics = ("model_effect", "model_effect_sd", "prob_better", "prob_best")
    for metric, values, tolerance in zip(metrics, expected, allowed, strict=True):
        assert column(found, metric) == pytest.approx(values, abs=tolerance), metric
    if by_a_tenth:
        found = analyzed(*arguments, **keys, analysis={"test": "bayes", "margin": 0.1})
        assert column(found, "prob_better") == pytest.approx(by_a_tenth, abs=0.007)


def test_a_basket_trial_with_berrys_prior():
    decisions = [
        {"when": "better", "against": rate, "above": 0.9, "then": "note"} for rate in (0.1, 0.2)
    ]
    found = analyzed(
        by_arm((0, 20), (1, 20), (9, 35), (10, 35)),
        {"arms": "exchangeable", "prior": {"baseline": [-2.1873, 10]}, "spread": BERRY},
        {"control": False},
        stopping={"decision": decisions},
    )
    quantities = [column(found, f"look.1.quantity.{number}") for number in (1, 2)]
    expected = [[0.2050, 0.3306, 0.9925, 0.9972], [0.0354, 0.0531, 0.6608, 0.7609]]
    assert np.array(quantities) == pytest.approx(np.array(expected), abs=0.01)
    assert column(found, "prob_best") == pytest.approx([0.0215, 0.0271, 0.3821, 0.5692], abs=0.01)
