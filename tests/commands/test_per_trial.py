"""Each trial's results agree with the summary and with `ptw trial`, however the run was cut."""

import csv
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands.test_slow_runs import DESIGNS, PLUGIN, clock, saves  # noqa: F401
from generated import combinations, random_scenario
from results.test_results import contents
from support import scenario, write

import ptw
from ptw.outcomes.table import OUTCOMES
from ptw.results.columns import Coded, csv_lines

FILES = ("trials.csv", "trial_looks.csv")
DECISIONS = [
    {"when": "better", "above": 0.9, "then": "success"},
    {"when": "better", "below": 0.2, "then": "drop", "at": "interim"},
]
LOOKS = {"looks": [8, 16], "decision": DECISIONS}
THREE_ARMS = scenario("complete", 24, (0.4, 0.4, 0.6), stopping=LOOKS, replications=60)
NOT_MEANS = re.compile(r"rmse|.*_(sd|q\d\d|limit|formula|bound|approximation|fraction)|critical")


def simulate(cli, keys, *more, out="out", status=0):
    return cli("simulate", write(keys), "--out", out, "--per-trial", *more, status=status)


def read(path):
    text = ["stop", "winner", "treatment"]
    return pd.read_csv(path, dtype=dict.fromkeys(text, str)).fillna(dict.fromkeys(text, ""))


def column_of(figure):
    return f"{figure.metric}.{figure.treatment}" if figure.treatment else figure.metric


def assert_means_agree(folder):
    trials, summary = read(folder / FILES[0]), read(folder / "summary.csv")
    unchecked = set(trials.columns[trials.columns.get_loc("winner") + 1 :])
    for figure in summary.itertuples():
        rows = trials[trials.scenario == figure.scenario]
        if figure.metric == "rmse":
            found = (rows[f"bias.{figure.treatment}"] ** 2).mean() ** 0.5
        elif NOT_MEANS.fullmatch(figure.metric):
            continue
        else:
            found = rows[column_of(figure)].mean()
            unchecked.discard(column_of(figure))
        assert found == pytest.approx(figure.estimate, abs=1e-11), figure
    for name in unchecked:
        assert name.startswith(("responses.", "estimate.")) or trials[name].isna().all()


def assert_looks_agree(folder):
    trials, looks = (read(folder / name) for name in FILES)
    for figure in read(folder / "looks.csv").itertuples():
        rows = looks[(looks.scenario == figure.scenario) & (looks.look == figure.look)]
        count = (trials.scenario == figure.scenario).sum()
        if figure.metric == "reached":
            found = len(rows) / count
        elif figure.metric.startswith(("patients", "time", "allocation", "bound")):
            found = rows[column_of(figure).replace("patients", "sample_size")].mean()
        else:
            found = rows[column_of(figure)].sum() / count
        assert found == pytest.approx(figure.estimate, abs=1e-11), figure
    shared = ["scenario", "trial", "look", "stop", "winner", "sample_size"]
    last = looks.groupby(["scenario", "trial"]).tail(1)
    assert last[shared].values.tolist() == trials[shared].dropna().values.tolist()
    assert (looks.drop(last.index).stop == "").all()


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_every_column_has_the_mean_of_the_summary(tmp_path, outcome):
    draw, ran = random.Random(outcome), 0
    parts = list(combinations(draw, outcome))
    for number, chosen in enumerate(draw.sample(parts, len(parts))):
        keys, out = random_scenario(draw, outcome, *chosen), tmp_path / str(number)
        try:
            with warnings.catch_warnings(action="ignore"):
                ptw.simulate(keys, replications=25, workers=1, out=out, per_trial=True)
        except ptw.InputError:
            continue
        assert_means_agree(out)
        if (out / "looks.csv").exists():
            assert_looks_agree(out)
        if (ran := ran + 1) == 6:
            break
    assert ran == 6


def test_a_row_is_the_trial_that_ptw_trial_shows(cli):
    simulate(cli, THREE_ARMS)
    trials = read("out/trials.csv")
    assert list(trials.columns[:7]) == [
        "scenario",
        "design",
        "patients",
        "trial",
        "look",
        "stop",
        "winner",
    ]
    assert trials.trial.tolist() == list(range(1, 61))
    examples = trials.drop_duplicates(["look", "stop"])
    assert len(examples) >= 5
    for row in examples.to_dict("records"):
        shown = cli("trial", "trial.toml", "--number", row["trial"]).out
        ending = shown.rpartition("The end")[2]
        for arm, patients, responses, successes in re.findall(
            r"(t\d) +(\d+) +(\d+) +(\d+)", ending
        ):
            assert (row[f"patients.{arm}"], row[f"responses.{arm}"]) == (
                int(patients),
                int(responses),
            )
            if int(responses):
                share = int(successes) / int(responses)
                assert row[f"estimate.{arm}"] == pytest.approx(share, rel=1e-14)
            assert row["winner"] != arm or arm in re.search("Declared better: .*", ending)[0]
        assert arm == "t3" and row["sample_size"] == 8 * row["look"]


def test_stop_and_winner_say_what_the_metrics_do():
    trials = ptw.simulate(THREE_ARMS, replications=400, workers=1, per_trial=True)
    assert set(trials.stop) == {"success", "futility", "undecided"}
    assert "t2 or t3" in set(trials.winner)
    assert ((trials.stop == "futility") == trials.stopped_futility).all()
    assert ((trials.stop == "success") == (trials.winner != "")).all()
    for arm in ("t1", "t2", "t3"):
        assert (trials.winner.str.contains(arm) == (trials[f"won.{arm}"] > 0)).all()


@pytest.mark.parametrize(
    ("treatments", "more", "expected"),
    [
        ({"risk": [0.1, 0.3]}, {}, [0.1, 0.3]),
        ({"mean": [2, 5], "sd": 0.5, "better": "lower"}, {}, [2, 5]),
        ({"hazard": [0.2, 0.4]}, {"follow_up": 50}, [0.2, 0.4]),
        ({"categories": [[0.5, 0.5], [0.1, 0.9]], "utilities": [0, 10]}, {}, [5, 9]),
    ],
)
def test_an_estimate_is_on_the_scale_of_the_file(treatments, more, expected):
    keys = scenario("complete", 2000, None, treatments=treatments, **more)
    found = ptw.simulate(keys, replications=40, workers=1, per_trial=True)
    found = found[["estimate.t1", "estimate.t2"]]
    assert (abs(found.mean() - expected) < 4.5 * found.sem()).all()


def test_scenarios_with_different_columns_share_a_file_that_python_gives_too(cli):
    names = {"names": ["=1+1", 'a,"b"'], "success": [0.3, 0.7]}
    designs = [{"name": "@fixed", "rule": "rpw"}, {"rule": "complete", "stopping": LOOKS}]
    keys = scenario(patients=[20, 24], replications=30) | {"design": designs, "treatments": names}
    keys["design"][1]["stopping"] = {"looks": [8], "decision": [DECISIONS[0] | {"when": "best"}]}
    keys["treatments"]["success"] = [0.6, 0.6]
    simulate(cli, keys)
    with Path("out/trials.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["winner"] for row in rows} == {"", "'=1+1", 'a,"b"'}
    assert [rows[0][name] for name in ("design", "look", "undecided")] == ["'@fixed", "", ""]
    for per_trial, name in zip((True, "looks"), FILES, strict=True):
        frame = ptw.simulate(keys, workers=1, per_trial=per_trial)
        written = read(Path("out", name)).replace({"'@fixed": "@fixed", "'=1+1": "=1+1"})
        pd.testing.assert_frame_equal(frame, written, check_dtype=False, rtol=1e-12)
        assert frame.attrs["seed"] == 1


def test_a_swept_key_yields_its_name_to_a_metric():
    keys = scenario("complete", 12, None, treatments={"hazard": [1, 1]}, events=[3, 5])
    trials = ptw.simulate(keys, replications=5, workers=1, per_trial=True)
    assert trials["key.events"].tolist() == [3] * 5 + [5] * 5 and trials.events.ndim == 1


def test_numbers_read_back_as_they_were():
    numbers = np.array([0.1 + 0.2, -0.0, 1e-7, 10.0, 1e22, -np.inf, np.nan, 5e-324, 100.05])
    for repeats in (1, 9):
        values = np.tile(numbers, repeats)
        columns = [
            values,
            values > 1,
            np.array([7]),
            Coded(np.array(["-x"]), values.astype(bool) * 0),
        ]
        lines = csv_lines("k,", columns, len(values)).decode().splitlines()
        assert lines[1::9] == ["k,0,0,7,'-x"] * repeats and lines[3] == "k,10,1,7,'-x"
        found = [float(line.split(",")[1] or "nan") for line in lines]
        np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize("name", ["looks at random times", "spending", "compared, with a horizon"])
def test_pieces_workers_and_an_interruption_change_no_byte(cli, clock, saves, name):  # noqa: F811
    keys, more = DESIGNS[name] | {"replications": 300}, (*PLUGIN, "--workers")
    simulate(cli, keys, *more, 1, out="whole")
    clock.each, saves.count, saves.last = 0.03, 0, 4
    simulate(cli, keys, *more, 1, status=130)
    assert not list(Path("out").glob("*.csv"))
    assert "Going on" in simulate(cli, keys, *more, 2).err and saves.count > 6
    assert contents("out") == contents("whole")


def test_a_precision_in_rounds_gives_each_trial_once(cli, saves):  # noqa: F811
    keys = scenario(["rpw", "complete"], 6)
    saves.last = 3
    simulate(cli, keys, "--precision", 0.01, "--workers", 1, status=130)
    simulate(cli, keys, "--precision", 0.01, "--workers", 1)
    count = read("out/trials.csv").trial.max()
    simulate(cli, keys, "--replications", count, out="once")
    assert count > 1000
    assert Path("out/trials.csv").read_bytes() == Path("once/trials.csv").read_bytes()


def test_a_longer_run_has_every_trial_and_a_run_without_the_flag_has_none(cli):
    keys = scenario("complete", 10, stopping={"looks": [5], "decision": DECISIONS[:1]})
    simulate(cli, keys, "--replications", 10_000)
    for out in ("out", "once"):
        simulate(cli, keys, "--replications", 10_050, out=out)
    assert contents("out") == contents("once") and len(read("out/trials.csv")) == 10_050
    cli("check", "out", "once/summary.csv")
    cli("report", "out")
    assert "--per-trial" in Path("out/report.html").read_text("utf-8")
    cli("simulate", "trial.toml", "--out", "out", "--replications", 10_050)
    assert not any(Path("out", name).exists() for name in FILES)
    assert Path("out/summary.csv").read_bytes() == Path("once/summary.csv").read_bytes()


def test_a_users_own_file_is_left_alone(cli):
    Path("out").mkdir()
    Path("out/trials.csv").write_text("mine")
    assert "in the way" in simulate(cli, THREE_ARMS, status=2).err
    cli("simulate", "trial.toml", "--out", "out")
    assert Path("out/trials.csv").read_text() == "mine"


def test_what_cannot_be_given_is_refused(cli):
    for words in ([write(scenario())], ["--rule", "rpw"]):
        assert "use `ptw simulate`" in cli("exact", *words, "--per-trial", status=2).err
    table = {"file": "trials.csv", "rows": "design", "cell": "{regret}"}
    assert "another name" in simulate(cli, scenario(table=[table]), status=2).err
    many = scenario(patients=9000, stopping={"every": 2, "decision": DECISIONS[:1]})
    assert "too many looks" in simulate(cli, many, status=2).err
    for per_trial, words in (("looks", "no scheduled looks"), ("all", "give True")):
        with pytest.raises(ptw.InputError, match=words):
            ptw.simulate(scenario(), per_trial=per_trial)
