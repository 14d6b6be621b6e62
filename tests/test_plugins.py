"""A user's own parts, as docs/own-parts.md shows them."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_agree, close, exact, own_designs, own_parts, scenario, simulated, write

import ptw

SOURCE, TEST, STOPPING, OUTCOME = own_parts()
COUNTS = scenario("complete", 30, None, treatments={"rate": [3, 2], "better": "lower"}, analysis={})
GAP = {"rule": "gap", "every": 4}


@pytest.fixture
def plugin(cli):
    Path("mine.py").write_text(SOURCE)
    return "mine.py"


def test_it_works_with_every_engine(plugin):
    keys = scenario("greedy", 8, design={"epsilon": 0.3, "burn_in": 2}, delay=1)
    assert_agree(simulated(keys, 20_000, plugins=[plugin]), exact(keys, plugins=[plugin]), 20_000)
    nested = keys | {"analysis": {"test": "randomization", "resamples": 19, "alpha": 0.9}}
    assert simulated(nested, 200, plugins=[plugin])["rejection", "t2"][0] > 0
    data = pd.DataFrame({"arm": list("abbb"), "outcome": [0, 1, 1, 1]})
    with pytest.warns(UserWarning, match="smallest p-value"):
        found = ptw.analyze(data, design=keys, plugins=[plugin]).set_index(["metric", "treatment"])
    assert found.estimate["next_allocation", "b"] == pytest.approx(0.85)
    keys = scenario("greedy", 10, (0.1, 0.9), analysis={})
    assert ptw.plan(keys, plugins=[plugin], power=0.3).reached[0]


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_class_reaches_the_workers(monkeypatch, start):
    class Copy(ptw.Rule):
        name = "copy"

        def probabilities(self, trials):
            balls = 1.0 + trials.total + (trials.responses - trials.total)[::-1]
            return balls / balls.sum(axis=0)

    monkeypatch.setenv("PTW_START_METHOD", start)
    ours = ptw.simulate(scenario("copy"), replications=30_000, workers=2, plugins=[Copy])
    theirs = ptw.simulate(scenario("rpw"), replications=30_000).query(
        "metric != 'allocation_limit'"
    )
    assert list(ours.estimate) == pytest.approx(list(theirs.estimate))


def test_only_the_flag_runs_code(cli, plugin):
    file = write(scenario("greedy"))
    assert "--plugin" in cli("simulate", file, status=2).err
    assert "unknown key" in cli("simulate", write(scenario(plugin=plugin), "b.toml"), status=2).err
    cli("simulate", file, "--plugin", plugin, "--workers", 2, "--replications", 30_000)
    assert "--plugin" in cli("simulate", "results/trial/manifest.json", status=2).err
    assert "epsilon = 0.2" in cli("rules", "greedy", "--plugin", plugin).out


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("import ptw", "import ptww", "line 3: ModuleNotFoundError"),
        ("(ptw.Rule):", "(ptw.Rule)", "SyntaxError"),
        ("(ptw.Rule):", ":", "defines no rule"),
        ('name = "greedy"', 'name = "RPW"', "already called"),
        ("trials.total", "trials.totl", "AttributeError"),
        ("return ", "return 2 * ", "is not probabilities"),
        ("return ", "return [0.5, 0.5] or ", "has shape (2,)"),
    ],
)
@pytest.mark.parametrize("verb", ["simulate", "exact"])
def test_a_faulty_rule_gets_a_short_error(cli, verb, old, new, words):
    Path("mine.py").write_text(SOURCE.replace(old, new))
    err = cli(verb, write(scenario("greedy")), "--plugin", "mine.py", status=2).err
    assert err.startswith("error: mine.py: ") and words in err


def saved(source):
    Path("mine.py").write_text(source, "utf-8")
    return ["mine.py"]


def test_a_released_rule_may_use_names_that_parts_have_gained(cli):
    clash = """(ptw.Rule.Keys):
        control_share: float = 0.25
        epsilon: float = 0.2

    needs, table, words, role, required, chooser = 3, np.eye(2), ["a"], None, 1, 2
"""
    plugins = saved(SOURCE.replace(":\n        epsilon: float = 0.2\n", clash))
    keys = scenario("greedy", 6, design={"control_share": 0.9})
    assert exact(keys, plugins=plugins) == exact(scenario("greedy", 6), plugins=plugins)
    said = cli("explain", write(keys), "--plugin", *plugins).out
    assert "control_share = 0.9 and epsilon = 0.2" in " ".join(said.split())
    assert "control_share = 0.25" in cli("rules", "greedy", "--plugin", *plugins).out
    normal = write(scenario("greedy", success=None, treatments={"mean": [0, 1]}))
    assert "design.rule: greedy needs" in cli("explain", normal, "--plugin", *plugins, status=2).err


def test_an_own_test_has_its_binomial_power(cli):
    def angle(successes):
        return math.asin(math.sqrt((successes + 0.5) / 7))

    analysis = {"test": "arcsine", "added": 0.5, "alternative": "better"}
    keys, plugins = scenario("block", 12, (0.3, 0.8), analysis=analysis), saved(TEST)
    power = sum(
        stats.binom.pmf(x, 6, 0.3) * stats.binom.pmf(y, 6, 0.8)
        for x in range(7)
        for y in range(7)
        if (angle(y) - angle(x)) * math.sqrt(12) >= stats.norm.isf(0.05)
    )
    truth = exact(keys, plugins=plugins)
    assert truth["rejection_better", ""] == pytest.approx(power)
    keys["stopping"] = {"rule": "spending", "looks": [8]}
    assert_agree(simulated(keys, 5000, plugins=plugins), exact(keys, plugins=plugins), 5000)
    assert "An arcsine test of t2" in cli("explain", write(keys), "--plugin", *plugins).out


def test_an_own_stopping_rule_stops_as_often_as_it_should(cli):
    keys, plugins = scenario("block", 8, (0.3, 0.8), stopping=GAP), saved(STOPPING)
    ends = {"success": 0.0, "futility": 0.0}
    for x, y, x2, y2 in itertools.product(range(3), repeat=4):
        chance = stats.binom.pmf([x, x2, y, y2], 2, [0.3, 0.3, 0.8, 0.8]).prod()
        ends["success"] += chance * (y > x or (y == x and y2 - x2 == 2))
        ends["futility"] += chance * (y < x)
    truth = exact(keys, plugins=plugins)
    assert {way: truth[f"stopped_{way}", ""] for way in ends} == pytest.approx(ends)
    assert_agree(simulated(keys, 5000, plugins=plugins), truth, 5000)
    said = " ".join(cli("explain", write(keys), "--plugin", *plugins).out.split())
    assert "when 4 patients" in said and "Here ahead = 0.4 and behind = 0.2." in said


def test_an_own_outcome_has_its_poisson_power(cli):
    x, y = np.ogrid[:150, :150]
    rejects = x - y >= stats.norm.isf(0.025) * np.sqrt(x + y + 1e-9)
    power = (stats.poisson.pmf(x, 45) * stats.poisson.pmf(y, 30) * rejects).sum()
    keys, plugins = COUNTS | {"design": {"rule": "block", "size": 2}}, saved(OUTCOME)
    found = simulated(keys, 5000, plugins=plugins)
    assert close(found["rejection_better", ""], power)
    assert close(found["mean_response", ""], 2.5) and close(found["regret", ""], 15)
    assert "simulate" in cli("exact", write(keys), "--plugin", *plugins, status=2).err


def test_every_kind_reaches_spawned_workers(monkeypatch, tmp_path):
    monkeypatch.setenv("PTW_START_METHOD", "spawn")
    keys, plugins = own_designs(tmp_path)
    here = ptw.simulate(keys, plugins=plugins, workers=1)
    assert ptw.simulate(keys, plugins=plugins, workers=2).equals(here)


@pytest.mark.parametrize(
    ("source", "old", "new", "words"),
    [
        (TEST, "def statistic", "def statistics", "has no statistic method"),
        (TEST, '"arcsine"', '"Wald"', "already called"),
        (TEST, "class Keys:", "class Keys(ptw.Rule.Keys):", "give it no base"),
        (TEST, "counts.total", "counts.totl", "line 19: AttributeError"),
        (TEST, "[1:]", "[1]", "return (treatments, data.size)"),
        (STOPPING, '("success", "drop")', "()", "add actions"),
        (STOPPING, '("success", "drop")', '("win",)', "must be a tuple of success"),
        (STOPPING, '("success", "drop")', '("success",)', "'drop' is not among"),
        (STOPPING, "above=self.keys.ahead", "", "line 15: ValueError: give decide one bound"),
        (STOPPING, "[1:]", "[1]", "a measure has shape"),
        (OUTCOME, '("rate",)', '("mean",)', "no other outcome has"),
        (OUTCOME, "ppf(luck, mean)", "ppf(luck, -mean)", "gave no number at the rate"),
        (OUTCOME, "ppf(luck, mean)", "ppf(0.5, 1)", "one response for each patient"),
        (OUTCOME, "np.abs(", "np.absolut(", "line 20: AttributeError"),
    ],
    ids=lambda value: value[:20] if len(value) < 99 else "",
)
def test_any_faulty_part_gets_a_short_error(cli, source, old, new, words):
    assert old in source
    keys = {TEST: scenario(analysis={"test": "arcsine"}), STOPPING: scenario(stopping=GAP)}
    file = write(keys.get(source, COUNTS) | {"replications": 50})
    err = cli("simulate", file, "--plugin", *saved(source.replace(old, new)), status=2).err
    assert err.startswith("error: mine.py: ") and words in err and len(err.splitlines()) == 1


def test_an_own_parts_keys_are_checked(cli):
    plugins = saved(TEST + STOPPING + OUTCOME)
    for keys, words in [
        (COUNTS | {"treatments": {"rate": [1, -2]}}, "treatments.rate: -2 is out of range"),
        (COUNTS | {"analysis": {"test": "arcsine"}}, "arcsine needs successes and failures"),
        (scenario(analysis={"test": "arcsine", "added": "x"}), "analysis.added"),
        (scenario(stopping=GAP | {"clock": "events"}), "stopping.clock: needs events"),
    ]:
        assert words in cli("explain", write(keys), "--plugin", *plugins, status=2).err
