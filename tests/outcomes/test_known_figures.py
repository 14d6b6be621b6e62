"""Survival, ordinal, group sequential and adjusted trials, against figures computed elsewhere.

Each figure is a closed form, an integral, or from a separate simulation whose error follows it.
"""

import pytest
from support import close, simulated

ONE_SIDED = {"alternative": "better", "alpha": 0.025}
BLOCKS = {"rule": "block", "size": 4}
LOSS = {"share": 0.058235466, "by": 12}
SURVIVAL = {"patients": 300, "accrual": {"rate": 10}, "dropout": LOSS, "design": BLOCKS}
SURVIVAL |= {"analysis": {"test": "log-rank", **ONE_SIDED}}
WATCHED = SURVIVAL | {"follow_up": 12}
THOMPSON = WATCHED | {"patients": 200, "accrual": {"rate": 5}}
THOMPSON |= {"design": {"rule": "thompson", "prior": [1, 12], "burn_in": 20}}
ORDINAL = {"patients": 200, "design": BLOCKS, "analysis": {"test": "mann-whitney", **ONE_SIDED}}
CATEGORIES = [0.10, 0.15, 0.20, 0.25, 0.20, 0.10]
KNOWN = {"test": "wald", "known_sd": True, **ONE_SIDED}
SPENDING = {"rule": "spending", "looks": [100, 200]}
FUTILITY = {"when": "z", "below": 0.5, "at": "interim", "then": "futility"}
SEQUENTIAL = {"patients": 300, "design": BLOCKS, "analysis": KNOWN, "stopping": SPENDING}
FUTILE = SEQUENTIAL | {"stopping": SPENDING | {"decision": [FUTILITY | {"binding": False}]}}
MARGIN = {"patients": 500, "design": BLOCKS, "analysis": {"margin": -0.1, **ONE_SIDED}}


def small(**analysis):
    return {
        "patients": 40,
        "design": BLOCKS,
        "analysis": {"test": "t", "variance": "pooled"} | analysis,
    }


CASES = {
    "null": (WATCHED, {"median": [12, 12]}, {"events": 217.37, "rejection": (0.0252, 3e-4)}),
    "exponential": (
        WATCHED,
        {"median": [12, 18]},
        {"events": 197.37, "rejection": (0.811, 1e-3), "duration": 42},
    ),
    "weibull": (
        WATCHED, {"median": [12, 15], "shape": 1.5}, {"events": 228.065, "rejection": (0.711, 1e-3)}
    ),
    "delayed": (
        WATCHED,
        {"median": 12, "hazard_ratio": [1, 0.6], "effect_after": 4},
        {"events": 197.81, "rejection": (0.690, 1e-3)},
    ),
    "events": (
        SURVIVAL | {"events": 180, "design": {"rule": "complete"}},
        {"median": [12, 18]},
        {"events": 180, "rejection": (0.772, 1e-3), "duration": (37.84, 4e-3),
         "duration_sd": (1.74, 3e-3)},
    ),
    "thompson null": (
        THOMPSON,
        {"median": [12, 12]},
        {"allocation t2": 0.5, "allocation_sd t2": (0.218, 3e-4), "events": 152.15,
         "rejection": (0.0469, 4e-4)},
    ),
    "thompson": (
        THOMPSON,
        {"median": [12, 18]},
        {"allocation t2": (0.7581, 3e-4), "allocation_sd t2": (0.149, 3e-4),
         "events": (132.71, 0.02), "rejection": (0.582, 1e-3)},
    ),
    "target": (
        THOMPSON | {"design": {"rule": "dbcd"}},
        {"median": [12, 18]},
        {"allocation_limit t2": (0.6678, 2e-5)},
    ),
    "ordinal null": (
        ORDINAL, {"categories": CATEGORIES, "odds_ratio": [1, 1]}, {"rejection": (0.0249, 1e-4)}
    ),
    "odds ratio": (
        ORDINAL, {"categories": CATEGORIES, "odds_ratio": [1, 2]}, {"rejection": (0.7855, 3e-4)}
    ),
    "own categories": (
        ORDINAL,
        {"categories": [CATEGORIES, [0.05263, 0.09023, 0.14747, 0.24814, 0.27972, 0.18182]]},
        {"rejection": (0.7855, 3e-4)},
    ),
    "sequential null": (SEQUENTIAL, {"mean": [0, 0]}, {"rejection": 0.025, "sample_size": 299.38}),
    "sequential": (SEQUENTIAL, {"mean": [0, 0.35]}, {"rejection": 0.8537, "sample_size": 248.92}),
    "futile null": (
        FUTILE,
        {"mean": [0, 0]},
        {"rejection": 0.0214, "stopped_futility": 0.8011, "sample_size": 150.15},
    ),
    "futile": (
        FUTILE,
        {"mean": [0, 0.35]},
        {"rejection": 0.7980, "stopped_futility": 0.1126, "sample_size": 227.59},
    ),
    "binding": (
        SEQUENTIAL | {"stopping": SPENDING | {"decision": [FUTILITY]}},
        {"mean": [0, 0]},
        {"rejection": 0.025},
    ),
    "t": (small(**ONE_SIDED), {"mean": [0, 0.9]}, {"rejection": 0.7920, "lower_error t2": 0.025}),
    "t as z": (small(alternative="better", critical=1.96), {"mean": [0, 0]}, {"rejection": 0.0287}),
    "non-inferior": (MARGIN, {"success": [0.8, 0.8]}, {"rejection": 0.8001, "false_rejection": 0}),
    "inferior": (MARGIN, {"risk": [0.2, 0.3]}, {"rejection": 0.0251, "false_rejection": 0.0251}),
}  # fmt: skip
for adjust, alike, error, power in [
    ("none", 0.06274, 0.025, 0.7054),
    ("bonferroni", 0.02226, 0.00833, 0.5422),
    ("holm", 0.02226, 0.02342, 0.5728),
    ("dunnett", 0.025, 0.00941, 0.5600),
]:
    keys = {"patients": 200, "design": BLOCKS, "analysis": KNOWN | {"adjust": adjust}}
    CASES[f"{adjust} null"] = (keys, {"mean": [0] * 4}, {"false_rejection": alike})
    CASES[adjust] = (
        keys,
        {"mean": [0, 0, 0.5, 0.5]},
        {"false_rejection": error, "rejection t3": power},
    )


def compared(name, trials):
    keys, treatments, expected = CASES[name]
    found = simulated(keys | {"seed": 1, "treatments": treatments}, trials)
    for key, value in expected.items():
        figure = found[key.partition(" ")[::2]]
        yield key, figure, value if isinstance(value, tuple) else (value,)


@pytest.mark.parametrize("name", CASES)
def test_the_figure_is_reached(name):
    for key, figure, expected in compared(name, 2000 if "dropout" in CASES[name][0] else 5000):
        assert close(figure, *expected), (key, figure)
