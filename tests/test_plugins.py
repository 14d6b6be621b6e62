"""A user's own rule, as docs/own-rule.md shows it."""

import re
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, assert_agree, exact, scenario, simulated, write

import ptw

SOURCE = re.search(r"```python\n(.*?)```", (ROOT / "docs/own-rule.md").read_text("utf-8"), re.S)[1]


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
