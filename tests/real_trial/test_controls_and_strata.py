"""Every figure of a real trial follows the design's controls and strata, or says otherwise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ptw
from tests.plain_cox import stratified_cox
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OPENS, Z = 40, stats.norm.isf(0.025)
FIGURES = ["estimate", "lower", "upper"]
GRADES = ["poor", "fair", "good"]


def made_up():
    """Patients do better after the late arm opens, and at one site."""
    random = np.random.default_rng(11)
    arm = np.append(
        random.choice(["old", "first"], OPENS), random.choice(["old", "first", "late"], 80)
    )
    site = random.choice(["north", "south"], len(arm))
    value = (np.arange(len(arm)) >= OPENS) + (site == "north") + random.normal(size=len(arm)) - 1
    outcomes = {
        "numeric": {"outcome": value.round(2)},
        "binary": {"outcome": (value > 0) * 1},
        "ordered": {"outcome": np.array(GRADES)[np.digitize(value, [-0.3, 0.8])]},
        "censored": {"time": np.ceil(5 * np.exp(value)), "event": (random.random(120) < 0.8) * 1},
    }
    return {kind: pd.DataFrame({"arm": arm, "site": site, **own}) for kind, own in outcomes.items()}


DATA = made_up()


def design(kind, **analysis):
    keys = {
        "seed": 1,
        "treatments": {"names": ["old", "first", "late"], "opens": {"late": OPENS}},
        "design": {"rule": "complete"},
        "analysis": {"test": "log-rank" if kind == "censored" else "wald", **analysis},
    }
    if "stratify" in analysis:
        keys["covariate"] = [{"name": "site", "levels": ["north", "south"]}]
    return keys | ({"follow_up": 500} if kind == "censored" else {})


def analyzed(kind, keys, data=None, **options):
    options |= {"ordered": GRADES} if kind == "ordered" else {}
    found = ptw.analyze(DATA[kind] if data is None else data, design=keys, **options)
    return found.set_index(["metric", "treatment"])


def concurrent(kind):
    return DATA[kind][OPENS:].query("arm != 'first'")


def interval(found, metric):
    return found.loc[(metric, "late"), FIGURES].tolist()


@pytest.mark.parametrize("kind", DATA)
def test_a_late_arm_is_compared_as_if_the_trial_began_when_it_opened(kind):
    keys = design(kind, test="bayes")
    found = analyzed(kind, keys)
    del keys["treatments"]["opens"]
    alone = analyzed(kind, keys, DATA[kind][OPENS:], resamples=9)
    metrics = {"difference", "ratio", "odds_ratio", "hazard_ratio"} & set(found.index.levels[0])
    assert metrics
    for metric in (*metrics, "prob_better", "ordinary_p_value"):
        assert interval(found, metric) == pytest.approx(interval(alone, metric), nan_ok=True)
        assert found.basis[metric, "late"] == "concurrent controls"
    assert found.basis["prob_best", "late"] == "all patients" and "basis" not in alone


def test_an_arm_that_fills_has_no_later_controls():
    data = DATA["numeric"].assign(arm=["first", "old"] * 10 + ["late", "old"] * 50)
    keys = design("numeric")
    keys["treatments"] |= {"opens": {"late": 20}, "max_patients": {"first": 10}}
    ours, controls = data.outcome[:19:2], data.outcome[1:19:2]
    limits = stats.ttest_ind(ours, controls, equal_var=False).confidence_interval()
    found = analyzed("numeric", keys, data).loc[("difference", "first"), FIGURES].tolist()
    assert found == pytest.approx([ours.mean() - controls.mean(), *limits])


@pytest.mark.parametrize(("better", "offset"), [("higher", 0), ("lower", 0), ("higher", 1e9)])
def test_adjusted_controls_give_the_least_squares_effect(better, offset):
    data, keys = DATA["numeric"], design("numeric", test="t", controls="adjusted")
    keys["treatments"] |= {"sd": 1, "better": better}
    columns = [data.index >= 0, data.index >= OPENS, data.arm == "first", data.arm == "late"]
    effect = np.linalg.lstsq(np.array(columns).T * 1.0, data.outcome, rcond=None)[0][-1]
    found = analyzed("numeric", keys, data.assign(outcome=data.outcome + offset))
    estimate, _, upper = interval(found, "difference")
    assert estimate == pytest.approx(effect, abs=1e-5)
    # The interval is the test's: at a level of 1 − p, it ends at 0.
    level = 1 - found.estimate["ordinary_p_value", "late"]
    limits = interval(analyzed("numeric", keys, level=level), "difference")[1:]
    assert upper > estimate and min(map(abs, limits)) == pytest.approx(0, abs=1e-5)


def test_the_hazard_ratio_is_stratified():
    data = concurrent("censored")
    log_ratio, error = stratified_cox(data.arm == "late", data.time, data.event, data.site)
    found = analyzed("censored", design("censored", stratify="site"))
    expected = np.exp(log_ratio + error * np.array([0, -Z, Z]))
    assert interval(found, "hazard_ratio") == pytest.approx(expected, rel=1e-5)
    assert found.basis["hazard_ratio", "late"] == "concurrent controls, stratified by site"
    assert found.basis["prob_better", "late"] == "concurrent controls, unstratified"
    assert found.basis["median", "old"] == "all patients, unstratified"


def by_site(data):
    return [
        [site.outcome[site.arm == arm] for arm in ("late", "old")]
        for _, site in data.groupby("site")
    ]


@pytest.mark.parametrize("kind", ["numeric", "ordered"])
def test_a_difference_in_means_is_stratified(kind):
    data = concurrent(kind)
    if kind == "ordered":
        data = data.assign(outcome=data.outcome.map(GRADES.index) / 2)
    total = weights = variance = unsure = 0
    for one, control in by_site(data):
        weight = 1 / (1 / len(one) + 1 / len(control))
        total += weight * (one.mean() - control.mean())
        weights += weight
        for sample in one, control:
            variance += (weight * sample.sem()) ** 2
            unsure += (weight * sample.sem()) ** 4 / (len(sample) - 1)
    limits = stats.t.interval(0.95, variance**2 / unsure, total, variance**0.5)
    found = analyzed(kind, design(kind, stratify="site"))
    assert interval(found, "difference") == pytest.approx(np.array([total, *limits]) / weights)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_proportions_are_compared_as_mantel_and_haenszel_did(better):
    sums = 0
    for one, control in by_site(concurrent("binary")):
        a, b, c, d = one.sum(), (1 - one).sum(), control.sum(), (1 - control).sum()
        cells = [a * (c + d), c * (a + b), (a + b) * (c + d), a * d, b * c]
        sums += np.array(cells) / (a + b + c + d)
    above, below, weight, favor, oppose = sums
    found = analyzed("binary", design("binary", stratify="site"), better=better).estimate
    assert found["difference", "late"] == pytest.approx((above - below) / weight)
    assert found["ratio", "late"] == pytest.approx(above / below)
    assert found["odds_ratio", "late"] == pytest.approx(favor / oppose)


def test_like_strata_give_the_limits_of_wald_katz_and_woolf():
    rows = [("late", 1)] * 7 + [("late", 0)] * 3 + [("old", 1)] * 5 + [("old", 0)] * 10
    site = pd.DataFrame(rows, columns=["arm", "outcome"])
    keys = design("binary", stratify="site") | {"treatments": {"names": ["old", "late"]}}
    data = pd.concat([site.assign(site="north"), site.assign(site="south")], ignore_index=True)
    found, reach = analyzed("binary", keys, data, resamples=9), np.array([0, -Z, Z])
    wald = (0.7 * 0.3 / 20 + 2 / 9 / 30) ** 0.5
    katz = (1 / 14 - 1 / 20 + 1 / 10 - 1 / 30) ** 0.5
    woolf = (1 / 14 + 1 / 6 + 1 / 10 + 1 / 20) ** 0.5
    assert interval(found, "difference") == pytest.approx(0.7 - 1 / 3 + reach * wald)
    assert interval(found, "ratio") == pytest.approx(2.1 * np.exp(reach * katz))
    assert interval(found, "odds_ratio") == pytest.approx(14 / 3 * np.exp(reach * woolf))
    assert found.basis["p_value", "late"] == "unstratified"


@pytest.mark.parametrize("kind", DATA)
@pytest.mark.parametrize("analysis", [{}, {"stratify": "site"}])
def test_an_arm_that_has_not_opened_has_no_p_value(kind, analysis):
    keys = design(kind, **analysis) | {"patients": 120}
    found = analyzed(kind, keys, DATA[kind][:30]).estimate
    assert np.isnan(found["ordinary_p_value", "late"]) and found["ordinary_p_value", "first"] > 0


def test_the_terminal_and_the_csv_carry_the_labels(cli):
    DATA["binary"].to_csv("data.csv", index=False)
    command = ["analyze", "data.csv", "--design", write(design("binary", stratify="site"))]
    table, csv = (cli(*command, "--future", "5", "--format", form).out for form in ("table", "csv"))
    assert "Arms (all patients, unstratified)" in table
    assert "odds ratio, late / old (concurrent controls, stratified by site): " in table
    assert "on late (all controls, unstratified)" in table and "credible" not in table
    lines = {line.split(",")[0]: line for line in csv.splitlines()}
    assert lines["metric"].endswith(",mcse,basis")
    assert lines["prob_better"].endswith('"concurrent controls, unstratified"')
