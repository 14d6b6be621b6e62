"""The score test with a margin, against a likelihood that is maximized numerically."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import ptw
from tests.support import close, exact, scenario, simulated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def excess_and_variance(x1, n1, x0, n0, margin):
    def loss(p0):
        rates, won = np.array([p0 + margin, p0]).clip(0, 1), np.array([x1, x0])
        return -(special.xlogy(won, rates) + special.xlogy([n1, n0] - won, 1 - rates)).sum()

    ends = (max(0, -margin), min(1, 1 - margin))
    inside = optimize.minimize_scalar(loss, bounds=ends, options={"xatol": 1e-12}).x
    p0 = min(inside, *ends, key=loss)
    p1 = p0 + margin
    return x1 / n1 - x0 / n0 - margin, p1 * (1 - p1) / n1 + p0 * (1 - p0) / n0


def z_of(*table):
    excess, variance = excess_and_variance(*table)
    return excess / variance**0.5


def patients(arm, won, size, **columns):
    return pd.DataFrame({"arm": arm, "outcome": [1] * won + [0] * (size - won), **columns})


def score(margin, **keys):
    return {"test": "score", "alternative": "better", "alpha": 0.05, "margin": margin, **keys}


def analyzed(parts, analysis, treatments=(), **keys):
    treatments = {"names": ["old", "new"], **dict(treatments)}
    design = {"treatments": treatments, "design": {"rule": "complete"}, "analysis": analysis}
    data = pd.concat(parts, ignore_index=True)
    found = ptw.analyze(data, design=design | {"seed": 1} | keys)
    return found.set_index(["metric", "treatment"]).estimate


@pytest.mark.parametrize(
    "table",
    [(17, 22, 15, 18, -0.15), (12, 12, 9, 9, -0.2), (0, 8, 0, 11, -0.1), (14, 16, 3, 13, 0.25)],
)
def test_a_real_trial_gets_farrington_and_mannings_z(table):
    x1, n1, x0, n0, margin = table
    found = analyzed([patients("old", x0, n0), patients("new", x1, n1)], score(margin))
    assert stats.norm.isf(found["ordinary_p_value", "new"]) == pytest.approx(z_of(*table), abs=1e-6)


def test_under_risk_a_negative_margin_allows_more_events():
    parts = [patients("old", 3, 18), patients("new", 5, 22)]
    found = analyzed(parts, score(-0.15), {"risk": [0.2, 0.2]})
    assert found["ordinary_p_value", "new"] == pytest.approx(
        stats.norm.sf(z_of(17, 22, 15, 18, -0.15)), abs=1e-6
    )


def test_strata_have_mantel_haenszel_weights():
    tables = {"north": (9, 11, 5, 7), "south": (3, 8, 6, 12)}
    parts = [patients("new", 1, 1, site="east")]  # with no control, it adds nothing
    total = spread = 0
    for site, (x1, n1, x0, n0) in tables.items():
        parts += [patients("new", x1, n1, site=site), patients("old", x0, n0, site=site)]
        excess, variance = excess_and_variance(x1, n1, x0, n0, -0.2)
        weight = n1 * n0 / (n1 + n0)
        total += weight * excess
        spread += weight**2 * variance * (n1 + n0) / (n1 + n0 - 1)
    sites = [{"name": "site", "levels": ["north", "south", "east"]}]
    found = analyzed(parts, score(-0.2, stratify="site"), covariate=sites)
    expected = stats.norm.sf(total / spread**0.5)
    assert found["ordinary_p_value", "new"] == pytest.approx(expected, abs=1e-6)


def test_a_late_arm_meets_its_concurrent_controls():
    parts = [patients("old", 1, 9), patients("first", 4, 7)]
    parts += [patients("new", 8, 12), patients("old", 7, 10)]
    arms = {"names": ["old", "first", "new"], "opens": {"new": 16}}
    found = analyzed(parts, score(-0.1), arms)
    expected = stats.norm.sf(z_of(8, 12, 7, 10, -0.1))
    assert found["ordinary_p_value", "new"] == pytest.approx(expected, abs=1e-6)


def chance_of_rejection(size, success, margin, critical):
    return sum(
        stats.binom.pmf([x0, x1], size, success).prod()
        for x0, x1 in product(range(size + 1), repeat=2)
        if z_of(x1, size, x0, size, margin) >= critical
    )


def test_the_error_at_the_margin_is_that_of_every_table():
    keys = scenario("block", 24, (0.8, 0.55), analysis=score(-0.25))
    expected = chance_of_rejection(12, (0.8, 0.55), -0.25, stats.norm.isf(0.05))
    assert exact(keys)["false_rejection", ""] == pytest.approx(expected)
    assert close(simulated(keys, 4000)["false_rejection", ""], expected)


def test_spending_holds_its_level_at_the_margin():
    stopping = {"rule": "spending", "looks": [200]}
    keys = scenario("block", 400, (0.7, 0.6), analysis=score(-0.1), stopping=stopping)
    assert close(simulated(keys, 8000)["false_rejection", ""], 0.05)


def test_a_plan_finds_about_farrington_and_mannings_size():
    null = excess_and_variance(0.7, 1, 0.7, 1, -0.2)[1]
    each = (stats.norm.isf(0.05) * null**0.5 + stats.norm.ppf(0.8) * 0.42**0.5) ** 2 / 0.2**2
    plan = {"find": "patients", "power": 0.8}
    keys = scenario("block", 100, (0.7, 0.7), analysis=score(-0.2), plan=plan)
    found = ptw.plan(keys, workers=1)
    assert found.patients.iloc[0] == pytest.approx(2 * each, rel=0.08)
