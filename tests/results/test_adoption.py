"""With `adopt = "declared"`, later patients get the control unless an arm is declared better."""

import pytest
import tomli_w
from support import ERRORS, scenario

import ptw

TEST = {"test": "score", "alternative": "better", "alpha": 0.025}


def figures(run, keys, **options):
    table = run(keys, workers=1, **options)
    return {(row.metric, row.treatment): row for row in table.itertuples()}


@pytest.mark.parametrize("method", ["lattice", "enumerate"])
def test_the_regret_after_the_trial_follows_from_the_power(method):
    keys = scenario("rpw", 16, (0.3, 0.7), analysis=TEST, horizon=116, adopt="declared")
    found = figures(ptw.exact, keys, method=method)
    power = found["rejection_better", "t2"].estimate
    assert 0.1 < power < 0.6
    assert found["selected", "t2"].estimate == pytest.approx(power)
    assert found["regret_after", ""].estimate == pytest.approx(100 * 0.4 * (1 - power))

    equal = figures(ptw.exact, keys | {"design": {"rule": "complete"}}, method=method)
    difference = found["regret_total", ""].estimate - equal["regret_total", ""].estimate
    assert found["regret_total_vs_equal", ""].estimate == pytest.approx(difference)


@pytest.mark.parametrize("test", [TEST, TEST | {"test": "fisher"}])
def test_simulation_agrees_with_the_exact_figures_of_a_sweep(test):
    keys = scenario("complete", 20, [[0.3, 0.7], [0.5, 0.4]], analysis=test, horizon=120)
    keys["adopt"] = "declared"
    exact, simulated = (
        table[table.metric == "regret_total"]
        for table in (ptw.exact(keys, workers=1), ptw.simulate(keys, workers=1))
    )
    gaps = abs(exact.estimate.to_numpy() - simulated.estimate.to_numpy())
    assert len(gaps) == 2 and (gaps < ERRORS * simulated.mcse.to_numpy()).all()


def test_of_several_arms_one_that_is_declared_better_is_adopted():
    keys = scenario("complete", 45, (0.3, 0.6, 0.65), analysis=TEST, adopt="declared")
    trials = ptw.simulate(keys, replications=1000, per_trial=True, workers=1)
    assert (trials["selected.t1"] == 1 - trials["rejection_better"]).all()
    for arm in ("t2", "t3"):
        assert (trials[f"selected.{arm}"] <= trials[f"rejection_better.{arm}"]).all()
    both = trials[(trials["rejection_better.t2"] == 1) & (trials["rejection_better.t3"] == 1)]
    leads = both[both["estimate.t3"] > both["estimate.t2"]]
    assert len(leads) > 20 and (leads["selected.t3"] == 1).all()


def test_a_design_that_declares_nothing_is_refused():
    with pytest.raises(ptw.InputError, match=r"adopt: .* never declares"):
        ptw.exact(scenario(adopt="declared"))


@pytest.mark.parametrize("command", ["exact", "explain"])
@pytest.mark.parametrize("given", [{}, {"adopt": "observed"}])
def test_the_assumption_is_said_unless_the_file_makes_it(cli, tmp_path, command, given):
    file = tmp_path / "horizon.toml"
    file.write_text(tomli_w.dumps(scenario(patients=6, horizon=50, **given)))
    assert ("Assumed:" in cli(command, file).out) == (not given)
