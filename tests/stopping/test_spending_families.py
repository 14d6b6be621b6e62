"""Spending's shapes, beta spending, and the methods of Dunnett and Holm."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.planning.claims import without_nonbinding_stops

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KNOWN_SD = {"test": "wald", "known_sd": True, "alternative": "better", "alpha": 0.025}
HWANG = {"shape": "hwang-shih-decani", "gamma": -4}
FUTILITY = {"shape": "hwang-shih-decani", "gamma": -2, "power": 0.9}


def design(stopping, means=(0, 0), analysis=None, patients=200, **keys):
    return {
        "seed": 5,
        "patients": patients,
        "treatments": {"mean": list(means)},
        "design": {"rule": "block"},
        "analysis": KNOWN_SD | (analysis or {}),
        "stopping": {"rule": "spending", "looks": [0.3, 0.6]} | stopping,
    } | keys


def scenario_of(keys):
    return open_study(keys).scenarios[0]


def trial_with(keys, arms, z, **options):
    """Analyze a trial whose arms come in this cycle, and whose treatments stay at about these z."""
    patients = options.pop("patients", keys["patients"])
    arm = np.resize(arms, patients)
    outcome = np.zeros(patients)
    for treatment, target in enumerate(z, 1):
        ratio = arms.count(treatment) / arms.count(0)
        totals = target * np.sqrt(np.arange((arm == treatment).sum() + 1) * (1 + ratio))
        outcome[arm == treatment] = np.diff(totals)
    data = pd.DataFrame({"arm": [f"t{one + 1}" for one in arm], "outcome": outcome})
    keys = keys | {"design": keys["design"] | {"rule": "complete"}}
    return ptw.analyze(data, design=keys, **{"resamples": 19, "adjusted_trials": 0} | options)


def bounds(found, step=1, treatment="t2"):
    rows = found.metric.str.fullmatch(rf"look\.\d\.bound\.{step}") & (found.treatment == treatment)
    return list(found.estimate[rows])


def figure(table, metric):
    row = table[(table.metric == metric)].iloc[0]
    return row.estimate, row.mcse


@pytest.mark.parametrize(
    ("stopping", "benefit", "futility"),
    [
        ({"shape": "kim-demets", "rho": 2}, [2.84080, 2.42674, 2.04502], []),
        ({"shape": "Hwang–Shih–DeCani", "gamma": 1}, [2.31705, 2.30995, 2.27247], []),
        (
            HWANG | {"futility": FUTILITY | {"binding": False}},
            [3.06670, 2.65498, 1.99212],
            [-0.40098, 0.69698],
        ),
        (HWANG | {"futility": FUTILITY}, [3.06670, 2.65488, 1.96382], [-0.41599, 0.67574]),
    ],
)
def test_the_bounds_are_those_that_rpact_gives(stopping, benefit, futility):
    found = trial_with(design(stopping), [0, 1], [1.3])
    assert bounds(found) == pytest.approx(benefit, abs=2e-5)
    assert bounds(found, 2) == pytest.approx(futility, abs=2e-5)


def test_a_gamma_of_0_spends_evenly():
    even = trial_with(design({"shape": "hwang-shih-decani", "gamma": 0}), [0, 1], [1.3])
    assert bounds(even)[0] == pytest.approx(stats.norm.isf(0.3 * 0.025))


@pytest.mark.parametrize(("binding", "drift"), [(False, 3.33966), (True, 3.31225)])
def test_beta_spending_has_its_power_at_its_drift(binding, drift):
    stopping = HWANG | {"futility": FUTILITY | {"binding": binding}}
    keys = design(stopping, (0, drift * 2 / np.sqrt(200)))
    scenario = scenario_of(keys)
    assert scenario.stopping.z_bounds.drift == pytest.approx(drift, abs=2e-5)
    assert f"mean of {str(drift)[:5]}" in scenario.stopping.words()
    power, error = figure(ptw.simulate(keys | {"replications": 20_000}), "rejection_better")
    assert power == pytest.approx(0.9, abs=4 * error)
    assert bool(without_nonbinding_stops(scenario).trial.stopping.futility) == binding


def test_going_on_past_a_binding_futility_bound_draws_a_warning():
    with pytest.warns(UserWarning, match="level no longer holds"):
        trial_with(design(HWANG | {"futility": FUTILITY}), [0, 1], [0.2])


@pytest.mark.parametrize(
    ("stopping", "weights", "expected"),
    [
        ({}, [1, 1, 1, 1], [4.18268, 3.00239, 2.37169]),
        ({"shape": "pocock"}, [1, 1, 1, 1], [2.67150, 2.69310, 2.65011]),
        ({"shape": "kim-demets", "rho": 2}, [2, 1, 1, 1], [3.17000, 2.79819, 2.45922]),
    ],
)
def test_dunnetts_bounds_are_those_of_the_multivariate_normal(stopping, weights, expected):
    keys = design(stopping, [0] * 4, {"adjust": "dunnett"}, design={"weights": weights})
    found = trial_with(keys, list(np.repeat(range(4), weights)), [1, 1, 1])
    assert bounds(found) == pytest.approx(expected, abs=5e-4)


def test_dunnetts_bounds_spend_the_familywise_error_at_looks_off_the_plan():
    stopping = {"shape": "pocock", "looks": [60, 120]}
    keys = design(stopping, [0] * 3, {"adjust": "dunnett"}, patients=150)
    found = bounds(trial_with(keys, [0, 1, 2], [1, 1], patients=240))
    sizes = np.array([60, 120, 240])
    by_look = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    z = stats.multivariate_normal(cov=np.kron(by_look, [[1, 0.5], [0.5, 1]]), seed=1)
    assert 1 - z.cdf(np.repeat(found, 2)) == pytest.approx(0.025, abs=1e-4)


@pytest.mark.parametrize(
    ("adjust", "stopping", "means", "least"),
    [
        ("dunnett", {"shape": "pocock"}, [0, 0, 0, 0], 0.025),
        ("dunnett", {"futility": FUTILITY}, [0, 0, 0, 0], 0.02),
        ("holm", {"crossing": "leave"}, [0, 3, 3, 0], 0.025),
        ("holm", {"crossing": "leave", "futility": FUTILITY}, [0, 3, 0, 0], 0.02),
    ],
)
def test_the_familywise_error_is_held_with_dropout(adjust, stopping, means, least):
    keys = design(stopping, means, {"adjust": adjust}, patients=80, dropout=0.1)
    rate, error = figure(ptw.simulate(keys | {"replications": 30_000}), "false_rejection")
    assert least - 4 * error < rate < 0.025 + 4 * error


def test_a_rejection_gives_the_others_the_bounds_of_holms_next_level():
    def at_level(alpha):
        return bounds(trial_with(design({}, analysis={"alpha": alpha}), [0, 1], [0]))

    keys = design({}, [0] * 4, {"adjust": "holm"})
    found = trial_with(keys, [0, 1, 2, 3], [2.5, 2.3, 1.0])
    assert bounds(found, treatment="t2") == pytest.approx(at_level(0.025 / 3))
    assert bounds(found, treatment="t3")[-1] == pytest.approx(at_level(0.025 / 2)[-1])
    assert bounds(found, treatment="t4")[-1] == pytest.approx(at_level(0.025)[-1])
    assert list(found.treatment[found.metric == "boundary_crossed"]) == ["t2", "t3"]


@pytest.mark.parametrize("alternative", ["better", "two-sided", "worse"])
def test_fishers_test_is_spent_as_the_z_with_its_p_value(alternative):
    keys = design({"looks": [40]}, patients=80, treatments={}, design={"rule": "complete"})
    keys["analysis"] = {"test": "fisher", "alternative": alternative}
    outcomes = [1] * 6 + [0] * 14 + [1] * 11 + [0] * 9
    data = pd.DataFrame({"arm": ["t1"] * 20 + ["t2"] * 20, "outcome": outcomes})
    found = ptw.analyze(data, design=keys, resamples=19, final=False)
    side = {"better": "greater", "worse": "less"}.get(alternative, alternative)
    p = stats.fisher_exact([[11, 9], [6, 14]], alternative=side).pvalue
    z = {"better": stats.norm.isf(p), "worse": stats.norm.ppf(p)}
    expected = z.get(alternative, stats.norm.isf(p / 2))
    assert figure(found, "look.1.quantity.1")[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("analysis", "arms", "stopping"),
    [
        ({"test": "fisher"}, 2, {"shape": "kim-demets", "rho": 1}),
        ({"test": "score"}, 2, {"futility": {"power": 0.8}}),
        ({"test": "score", "adjust": "dunnett"}, 3, {"shape": "pocock"}),
        ({"test": "score", "adjust": "holm"}, 3, {"futility": {"power": 0.8}}),
    ],
)
def test_exact_answers_agree_with_simulation(analysis, arms, stopping):
    keys = design(stopping | {"looks": [6]}, patients=12)
    keys["treatments"] = {"success": [0.2, 0.8, 0.6][:arms]}
    keys["analysis"] = analysis | {"alternative": "better", "alpha": 0.1}
    exact, simulated = ptw.exact(keys), ptw.simulate(keys | {"replications": 4000})
    for metric in ("rejection_better", "sample_size"):
        rate, error = figure(simulated, metric)
        assert figure(exact, metric)[0] == pytest.approx(rate, abs=4 * error + 1e-9)


def test_a_trials_bounds_do_not_depend_on_its_batch():
    keys = design({"futility": FUTILITY}, [0, 0.3, 0.5], {"adjust": "dunnett"}, dropout=0.2)
    scenario = scenario_of(keys)
    together = simulate_trials(scenario, range(40))
    alone = simulate_trials(scenario, range(17, 18)).decision_state.memory
    assert (together.decision_state.memory == alone).all(axis=0).sum() == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (design({"shape": "kim-demets"}), "stopping.rho: missing"),
        (design({"shape": "kim-demets", "rho": 0}), "stopping.rho"),
        (design({"gamma": 1}), 'stopping.gamma: is for shape = "hwang-shih-decani"'),
        (design({"futility": {"shape": "kim-demets", "power": 0.9}}), "futility.rho: missing"),
        (design({"futility": {"shape": "pocock"}}), "futility.power"),
        (design({"futility": {"power": 0.01}}), "not above the test's level"),
        (design({"futility": FUTILITY}, analysis={"alternative": "two-sided"}), "one-sided"),
        (
            design({"futility": FUTILITY}, treatments={"median": [5, 5]}, events=90)
            | {"analysis": {"test": "log-rank", "alternative": "better"}},
            "true hazards",
        ),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ptw.InputError, match=message):
        scenario_of(keys)


def test_the_drift_stays_as_planned_when_logged_looks_move(tmp_path):
    keys, log = design(HWANG | {"futility": FUTILITY}), tmp_path / "trial.log"
    for patients in (72, 120):
        trial_with(keys, [0, 1], [1.3], patients=patients, log=log, look=True)
    found = trial_with(keys, [0, 1], [1.3], patients=210, log=log, final=True)
    assert bounds(found) == pytest.approx([2.96728, 2.67071, 1.96031], abs=2e-5)
    assert bounds(found, 2) == pytest.approx([-0.14464, 0.65749], abs=2e-5)


@pytest.mark.parametrize("adjust", ["holm", "dunnett"])
def test_a_committee_may_overrule_beta_spending(adjust, tmp_path):
    keys = design({"futility": FUTILITY | {"binding": False}}, [0] * 3, {"adjust": adjust}, 300)
    options = {"log": tmp_path / "trial.log", "look": True, "resamples": None}
    trial_with(keys, [0, 1, 2], [1.5, -1], patients=90, overrule=["futility"], **options)
    found = trial_with(keys, [0, 1, 2], [1.5, -1], patients=180, **options)
    assert list(found.treatment[found.metric == "look.2.dropped"]) == ["t3"]
    assert list(found.treatment[found.metric == "repeated_interval"]) == ["t2", "t3"]
    unlogged = trial_with(keys, [0, 1, 2], [1.5, 1.5], patients=180, resamples=None)
    assert bounds(found) == pytest.approx(bounds(unlogged))
