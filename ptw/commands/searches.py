"""Sharing out a plan's searches among the machines, and telling how long they will take."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ptw.commands.run_options import RunOptions
from ptw.commands.saved_searches import SavedSearches
from ptw.parallel import run_tasks
from ptw.parallel.pace import Pace
from ptw.parallel.pieces import Estimate, measure_kinds
from ptw.parallel.sharing import Sharing
from ptw.parallel.tasks import Machines
from ptw.planning.claims import FalseClaims
from ptw.planning.keys import PlanKeys
from ptw.planning.lattice_passes import on_lattice
from ptw.planning.plan import Plan
from ptw.planning.plan_progress import PlanProgress
from ptw.planning.planner import Planner
from ptw.planning.rows import PlanRow
from ptw.results.blocks import TrialBlock, TrialBlocks
from ptw.results.wanted import Wanted

#: A search makes tens of runs, so one of this many seconds on a core is already worth saving.
_SLOW_RUN = 0.1
#: A run keeps all the cores busy if it has this many seconds of work for each.
_FILLS_A_CORE = 0.4
#: A run keeps a cluster busy if it has this many seconds of work in all.
_FILLS_A_CLUSTER = 20.0


class _SearchTask(NamedTuple):
    row: PlanRow
    keys: PlanKeys
    sharing: Sharing
    progress: PlanProgress


def run_searches(
    rows: list[PlanRow], keys: PlanKeys, options: RunOptions, saved: SavedSearches
) -> list[Plan]:
    """Plan the designs in turn if each run can fill the machines, or else side by side."""
    machines = options.machines
    expected = [Planner(row, keys).expected_trials() for row in rows]
    paces, trial_seconds = _measure(rows, machines)
    plan_seconds = [sum(n) * seconds for n, seconds in zip(expected, trial_seconds, strict=True)]
    estimate = Estimate(machines, options.announce, "The plan")
    estimate.tell(sum(plan_seconds), "roughly")
    in_turn = _should_plan_in_turn(rows, keys, machines, trial_seconds)
    weights = _progress_weights(plan_seconds)

    def show_progress(index: int, share: float) -> None:
        if options.progress:
            done = sum(weights[:index]) + share * weights[index]
            options.progress(min(done / sum(weights), 0.999))

    tasks = []
    for index, row in enumerate(rows):
        sharing = Sharing(slow=_SLOW_RUN, pace=paces[index])
        if in_turn:
            sharing.machines = machines
            progress = PlanProgress(expected[index], partial(show_progress, index), estimate)
        else:
            progress = PlanProgress(expected[index])
        if in_turn or not machines.scheduler:  # a cluster's workers need not see the folder
            sharing.notebook = saved.notebook(index + 1)
        tasks.append(_SearchTask(row, keys, sharing, progress))
    if in_turn:
        results = run_tasks(_plan_one, tasks, workers=1)
    else:
        results = run_tasks(
            _plan_one, tasks, workers=machines.workers, scheduler=machines.scheduler, long=True
        )
    plans = []
    with closing(results):
        for index, plan in enumerate(results):
            plans.append(plan)
            show_progress(index, 1.0)
    return plans


def _should_plan_in_turn(
    rows: list[PlanRow], keys: PlanKeys, machines: Machines, trial_seconds: list[float]
) -> bool:
    longest_run = max(
        seconds * row.scenario.trial.replications
        for row, seconds in zip(rows, trial_seconds, strict=True)
    )
    if machines.scheduler:
        return longest_run > _FILLS_A_CLUSTER
    searched = [row for row in rows if keys.for_design(row.scenario.name).find]
    return len(searched) <= 1 or machines.cores == 1 or longest_run > _FILLS_A_CORE * machines.cores


def _progress_weights(plan_seconds: list[float]) -> list[float]:
    """Weigh each plan by its time, but by no less than a tenth of the mean."""
    least = sum(plan_seconds) / len(plan_seconds) / 10
    return [max(seconds, least) or 1.0 for seconds in plan_seconds]


def _measure(rows: list[PlanRow], machines: Machines) -> tuple[list[Pace], list[float]]:
    """Return each design's pace where its search starts, and the seconds of one of its trials.

    A design that starts on the lattice is measured only if its search comes to simulate.
    """
    blocks: dict[int, TrialBlock] = {}
    for index, row in enumerate(rows):
        scenario = row.scenario
        if not (on_lattice(scenario) or (scenario.test and scenario.test.keys.exact)):
            blocks[index] = TrialBlocks([scenario], wanted=Wanted((), FalseClaims()))[0]
    measured = Pace()
    measure_kinds(blocks.values(), measured, machines, _SLOW_RUN)
    paces = [Pace() for _ in rows]
    trial_seconds = [0.0] * len(rows)
    for index, block in blocks.items():
        paces[index].costs[block.kind] = replace(measured.costs[block.kind])  # each has a copy
        trial_seconds[index] = measured.seconds(block, 1)
    return paces, trial_seconds


def _plan_one(task: _SearchTask) -> Plan:
    with closing(task.sharing.notebook):
        return Planner(task.row, task.keys).run(task.sharing, task.progress)
