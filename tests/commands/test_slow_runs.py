"""Slow work is foreseen, cut into pieces and saved, and the cuts change no byte.

A user's rule moves a fake clock, so a run is as slow as a test says, and takes no time.
"""

import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from results.test_results import contents
from support import scenario, write

from ptw.storage import Journal

RULE = """
import numpy as np, ptw, time
class Slow(ptw.Rule):
    name = "slow"
    def probabilities(self, trials):
        if trials.enrolled == 0:
            time.spend_on(trials.size)
        first = 0.4 + 0.2 * (trials.total[0] + 3) / (trials.total.sum(axis=0) + 6)
        return np.array([first, 1 - first])
"""
PLUGIN = ("--plugin", "slow.py")
BETTER = [{"when": "better", "above": 0.9, "then": "success"}]
DESIGNS = {
    "compared, with a horizon": scenario(["slow", "complete"], 12, horizon=50, analysis={}),
    "looks at random times": scenario(
        "slow", 12, accrual={"rate": 1, "process": "poisson"}, dropout=0.1,
        delay={"distribution": "exponential", "mean": 2},
        stopping={"clock": "time", "every": 4, "decision": BETTER},
    ),
    "spending": scenario("slow", 24, analysis={}, stopping={"rule": "spending", "looks": [8, 16]}),
    "randomization": scenario("slow", 10, analysis={"test": "randomization", "resamples": 39}),
}  # fmt: skip
PLAN = scenario("slow", 20, None, treatments={"mean": [9, 10.5]}, analysis={}, replications=300)


@pytest.fixture
def clock(cli, monkeypatch):
    """Each trial that the rule begins takes `each` seconds, and is counted in `trials`."""
    state, real = SimpleNamespace(each=0.0, now=0.0, trials=0), time.perf_counter

    def spend_on(trials):
        state.now += state.each * trials
        state.trials += trials

    Path("slow.py").write_text(RULE)
    monkeypatch.setattr(time, "spend_on", spend_on, raising=False)
    monkeypatch.setattr(time, "perf_counter", lambda: state.now + real() / 1e4)
    monkeypatch.setattr("ptw.parallel.tasks.usable_cores", lambda: 2)
    return state


@pytest.fixture
def saves(monkeypatch):
    """Counts the results that are saved, and presses Ctrl-C after the `last` of them."""
    state, append = SimpleNamespace(count=0, last=None), Journal.append

    def counted(*arguments):
        append(*arguments)
        state.count += 1
        if state.count == state.last:
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "append", counted)
    return state


@pytest.fixture
def workers(monkeypatch):
    """The workers that are given tasks, by their process numbers."""
    from ptw.parallel.processes import ProcessPool

    busy, submit = set(), ProcessPool.submit

    def noted(pool, batch):
        submit(pool, batch)
        busy.update(worker.process.pid for worker in pool._workers if worker.batches)

    monkeypatch.setattr(ProcessPool, "submit", noted)
    return busy


@pytest.mark.parametrize("design", DESIGNS)
def test_a_slow_simulation_has_the_bytes_of_a_quick_one(cli, clock, saves, design):
    command = ("simulate", write(DESIGNS[design]), *PLUGIN, "--replications", 61, "--out")
    assert "will take" not in cli(*command, "quick", "--workers", 1).err
    blocks = saves.count
    for clock.each, count in (0.9, 1), (0.13, 2):
        saves.count = 0
        cli(*command, f"slow{count}", "--workers", count)
        assert saves.count > blocks + 3
        assert contents(f"slow{count}") == contents("quick")


def test_a_slow_simulation_is_foreseen_shared_and_resumed(cli, clock, saves, workers):
    command = ("simulate", write(scenario("slow", 6)), *PLUGIN, "--out")
    cli(*command, "quick")
    workers.clear()
    clock.each, clock.trials, saves.count, saves.last = 0.06, 0, 0, 300
    said = cli(*command, "out", status=130).err
    assert "10,000 trials will take about 5 min on 2 cores" in said
    assert len(workers) == 2 and clock.trials < 100  # those that measured the pace
    clock.each, clock.trials = 0.002, 0  # so the rest is cut elsewhere
    assert "Going on" in cli(*command, "out", "--workers", 1).err
    assert clock.trials < 7_500
    assert contents("out") == contents("quick")


def test_the_pieces_of_a_finished_block_give_way_to_its_sums(cli, clock, monkeypatch):
    def interrupt(self, files, remove):
        raise KeyboardInterrupt

    monkeypatch.setattr("ptw.storage.ResultFolder.publish", interrupt)
    command = ("simulate", write(scenario("slow", 6)), *PLUGIN, "--workers", 1, "--out")
    cli(*command, "quick", status=130)
    clock.each = 0.001
    assert "will take about 10 s on one core" in cli(*command, "slow", status=130).err
    assert contents("slow") == contents("quick")


def test_pieces_widen_when_the_first_trials_misled(cli, clock, saves, monkeypatch):
    def then_quick(*arguments):
        clock.each = 0.0001
        append(*arguments)

    append, clock.each = Journal.append, 0.3
    monkeypatch.setattr(Journal, "append", then_quick)
    cli("simulate", write(scenario("slow", 6)), *PLUGIN, "--workers", 1)
    assert 1 < saves.count < 30  # there would be 3,000 at the first pace


@pytest.mark.parametrize("find", ["patients", "critical"])
def test_a_slow_plan_is_foreseen_shared_and_resumed(cli, clock, saves, workers, find):
    command = ("plan", write(PLAN), *PLUGIN, "--find", find, "--out")
    assert "will take" not in cli(*command, "quick").err
    whole, clock.each, saves.count = clock.trials, 0.02, 0
    workers.clear()
    assert "The plan will take roughly" in cli(*command, "shared").err
    assert len(workers) >= 2
    saves.count, saves.last = 0, saves.count * 2 // 3
    cli(*command, "out", status=130)
    clock.trials = 0
    assert "Going on" in cli(*command, "out", "--workers", 1).err
    assert clock.trials < 0.7 * whole
    assert contents("out") == contents("shared") == contents("quick")


def test_a_plan_with_no_seed_goes_on_with_the_one_it_drew(cli, clock, saves):
    keys = {key: value for key, value in PLAN.items() if key != "seed"}
    command = ("plan", write(keys), *PLUGIN, "--workers", 1, "--out", "out")
    clock.each, saves.last = 0.01, 2
    cli(*command, status=130)
    journal = Path("out/.ptw-journal-1").read_bytes()
    assert "Going on" in cli(*command, status=None).err
    planned = Path("out/planned.toml").read_text()
    seed = int(planned.split("\nseed = ")[1].split()[0]) - 1  # the confirming run has the next
    assert str(seed).encode() in journal


def real_trial(patients, **keys):
    rows = (f"t{1 + (n * n + n // 3) % 2},{int(n % 3 > 0)}" for n in range(14))
    Path("trial.csv").write_text("\n".join(["arm,success", *rows, "t1,"]))
    design = write(scenario("slow", patients, analysis={}, **keys))
    return ("analyze", "trial.csv", "--design", design, *PLUGIN, "--format", "csv")


@pytest.mark.parametrize("more", [(), ("--conditional",)])
def test_slow_reruns_are_foreseen_shared_and_resumed(cli, clock, saves, workers, more):
    command = (*real_trial(15, replications=10), "--resamples", 3_000, *more)
    quick = cli(*command)
    assert "will take" not in quick.err and not saves.count and not Path("results").exists()
    clock.each, saves.last = 0.01, 20
    assert "3,000 reruns will take about 15 s on 2 cores" in cli(*command, status=130).err
    assert len(workers) == 2
    resumed = cli(*command)
    assert "Going on from the" in resumed.err and resumed.out == quick.out
    assert not list(Path("results").iterdir())


def test_saved_reruns_are_not_used_for_other_data(cli, clock, saves):
    command = (*real_trial(15, replications=10), "--resamples", 3_000)
    clock.each, saves.last = 0.01, 3
    cli(*command, status=130)
    Path("trial.csv").write_text(Path("trial.csv").read_text().replace("t2,1", "t2,0", 1))
    said = cli(*command).err
    assert "3,000 reruns will take" in said and "Going on" not in said


def test_a_slow_forecast_is_foreseen_shared_and_resumed(cli, clock, saves, workers):
    Path("slow.py").write_text(RULE.replace("enrolled == 0", "enrolled == 17"))
    command = real_trial(20, replications=25_000)
    quick = cli(*command)
    clock.each, saves.last = 0.001, 10
    assert "25,000 forecast trials will take about" in cli(*command, status=130).err
    assert len(workers) == 2
    resumed = cli(*command)
    assert "Going on from the" in resumed.err and resumed.out == quick.out


def test_a_slow_replay_is_foreseen(cli, clock):
    Path("slow.py").write_text(RULE.replace("trials.enrolled == 0", "trials.size == 1"))
    clock.each = 3  # 13 patients are left after the second
    command = (*real_trial(15, replications=10), "--resamples", 3)
    assert "The replay will take roughly 40 s on one core" in cli(*command).err
    assert "will take" not in cli(*command, "--quiet").err


def test_one_slow_step_does_not_make_a_replay_seem_slow(cli, clock):
    Path("slow.py").write_text(RULE.replace("enrolled == 0", "enrolled == 0 and trials.size == 1"))
    clock.each = 20
    assert "The replay" not in cli(*real_trial(15, replications=10), "--resamples", 3).err


def test_a_conditional_test_is_foreseen_though_its_first_reruns_were_quick(cli, clock):
    clock.each = 0.0002
    said = cli(*real_trial(15, replications=10), "--resamples", 20_000, "--conditional").err
    assert "reruns will take about" in said
