"""The simulation behind adjusted figures is foreseen, shared and saved, as other slow work is."""

from pathlib import Path

from commands import test_slow_runs as slow_runs

clock = slow_runs.clock
saves = slow_runs.saves
workers = slow_runs.workers


def test_a_slow_inversion_is_foreseen_shared_and_resumed(cli, clock, saves, workers):
    never = [{"when": "better", "above": 0.9999, "then": "success"}]
    trial = slow_runs.real_trial(15, stopping={"looks": [8], "decision": never})
    command = (*trial, "--final", "--adjusted-trials", 300)
    quick = cli(*command)
    assert "adjusted_estimate" in quick.out
    assert "will take" not in quick.err and not Path("results").exists()
    clock.each, saves.last = 0.01, 12
    said = cli(*command, status=130).err
    assert "4,200 simulated trials for the adjusted figures will take about 20 s on 2" in said
    assert "give --adjusted-trials 0, or give a number below 300" in said
    assert len(workers) == 2
    resumed = cli(*command)
    assert "Going on from the" in resumed.err and resumed.out == quick.out
