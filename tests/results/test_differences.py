"""differences.csv: which scenarios are compared, and whether its errors are true."""

import numpy as np
import pandas as pd
import pytest
from support import ERRORS, scenario, write

import ptw
from ptw.commands.studies import open_study, with_seed
from ptw.engines.simulate import simulate_trials
from ptw.results.differences import differences, pairs_of
from ptw.results.simulated import Machines, simulate_scenarios

STOPS = {"rule": "posterior", "every": 4, "success": 0.9}
KEYS = scenario(patients=12, analysis={"test": "wald"}) | {
    "design": [{"rule": "complete"}, {"rule": "rpw", "stopping": STOPS}]
}


def table(keys, folder, function=ptw.simulate, **options):
    function(keys, out=folder, workers=1, **options)
    return pd.read_csv(folder / "differences.csv").fillna({"treatment": ""})


@pytest.mark.parametrize(("trials", "tolerance"), [(700, 1e-9), (30_000, ERRORS / 1024**0.5)])
def test_the_error_is_that_of_the_trials_own_differences(tmp_path, trials, tolerance):
    """Exactly so, while each fold holds one trial."""
    found = table(KEYS, tmp_path, replications=trials).set_index(["metric", "treatment"])
    ends = [simulate_trials(s, range(trials)) for s in open_study(KEYS).scenarios]
    for key, values in {
        ("successes", ""): lambda end: end.counts.total.sum(axis=0),
        ("allocation", "t2"): lambda end: end.assigned[1] / end.enrolled,
        ("sample_size", ""): lambda end: end.enrolled,
    }.items():
        first, second = (values(end)[np.argsort(end.number)] * 1.0 for end in ends)
        assert found.estimate[key] == pytest.approx((second - first).mean())
        error = (second - first).std(ddof=1) / trials**0.5
        assert found.mcse[key] == pytest.approx(error, rel=tolerance)


def test_the_stated_errors_are_the_spread_over_seeds_around_the_exact_differences(tmp_path):
    """Means, SDs, roots, and means over only some of the trials."""
    truth = table(KEYS, tmp_path, ptw.exact).set_index(["metric", "treatment"])
    assert not truth.mcse.any()
    study, seeds = open_study(KEYS, replications=2_000), 150
    del study.document["seed"]
    rows = []
    for seed in range(seeds):
        answers = simulate_scenarios(with_seed(study, seed).scenarios, Machines(1), folds=[128] * 2)
        found = differences({1: 0}, [a.figures for a in answers], [a.summary for a in answers])
        rows += [figure for _, _, figure in found]
    runs = pd.DataFrame(rows).groupby(["metric", "treatment"])
    spread, stated = runs.estimate.std(), runs.mcse.agg(lambda e: (e**2).mean() ** 0.5)
    ratios = (spread / stated)[stated > 1e-9]
    assert {"rejection", "allocation_sd", "rmse", "bias"} < {metric for metric, _ in ratios.index}
    assert np.abs(np.log(ratios)).max() < ERRORS / (2 * seeds) ** 0.5
    off = (runs.estimate.mean() - truth.estimate) / stated * seeds**0.5
    assert off[ratios.index].abs().max() < ERRORS


def test_a_design_differs_from_its_twin_by_nothing(tmp_path):
    found = table(scenario() | {"design": [{"rule": "rpw"}] * 2}, tmp_path)
    assert len(found) > 5 and not found[["estimate", "mcse"]].to_numpy().any()
    assert [*found][:4] == ["scenario", "design", "patients", "versus"]


TRUTHS = {"treatments": {"success": [[0.5, 0.5], [0.5, 0.7]]}}
EVERY = {"rule": "rpw", "stopping": STOPS | {"every": [4, 5]}}


@pytest.mark.parametrize(
    ("changes", "pairs"),
    [
        (TRUTHS | {"patients": [10, 20]}, {}),
        (TRUTHS | {"design": {"rule": ["rpw", "zelen", "block"]}}, {2: 0, 3: 1, 4: 0, 5: 1}),
        (TRUTHS | {"design": {"rule": "rpw", "burn_in": [0, 4]}}, {2: 0, 3: 1}),
        (TRUTHS | {"design": [{"rule": "block"}, EVERY]}, {2: 0, 3: 0, 4: 1, 5: 1}),
        (TRUTHS | {"design": [EVERY, {"rule": "block"}]}, {4: 0, 5: 2}),
        ({"design": [{"rule": "block"}, {"rule": "rpw", "patients": [30, 40]}]}, {1: 0, 2: 0}),
        ({"patients": [20, 30], "design": [{"rule": "block"}, {"rule": "rpw", "patients": 9}]}, {}),
    ],
)
def test_each_scenario_meets_the_first_design_in_its_own_setting(changes, pairs):
    assert pairs_of(open_study(scenario() | changes)) == pairs


def test_a_wide_table_keeps_the_name_and_one_design_leaves_no_file(cli, tmp_path):
    wide = {"file": "differences.csv", "rows": "design", "cell": "{failures:.1f}"}
    assert "versus" not in table(KEYS | {"table": wide}, tmp_path / "out", replications=10)
    assert "versus" in table(KEYS, tmp_path / "out", replications=10)
    cli("simulate", write(scenario()), "--out", "out")
    assert not (tmp_path / "out/differences.csv").exists()
