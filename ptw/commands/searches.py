"""Sharing out a plan's searches, saving their runs, and telling how long they will take."""

import hashlib
import json
import secrets
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ptw.commands.kept import own_code
from ptw.commands.studies import Options
from ptw.parallel import run_tasks
from ptw.parallel.pace import Pace
from ptw.parallel.pieces import Estimate, measure_kinds
from ptw.parallel.sharing import Sharing
from ptw.planning.confirm import Plan
from ptw.planning.keys import PlanKeys
from ptw.planning.planner import Planner
from ptw.planning.rates import on_lattice
from ptw.planning.rows import Row
from ptw.planning.runs import SEARCH, Headway, SearchBlock, search_blocks
from ptw.results.blocks import pace_kind
from ptw.scenario.study import Study
from ptw.storage.folder import JOURNAL
from ptw.storage.journal import Journal, saved_seed
from ptw.storage.notebook import Notebook

#: A search makes tens of runs, so one of this many seconds on a core is already worth saving.
SLOW_RUN = 0.1
#: Runs of so many seconds for each core keep all the cores busy; and so many, a cluster.
_FILLS_A_CORE, _FILLS_A_CLUSTER = 0.4, 20.0


class SavedSearches:
    """A journal for each design, since several processes may be searching at once."""

    def __init__(self, place: Path | None, study: Study, keys: PlanKeys) -> None:
        self._place = place
        facts = [study.document, keys.model_dump(), *own_code(study.scenarios)]
        self._identity = hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()
        seeds = (saved_seed(file, self._identity) for file in self._files())
        found = next((seed for seed in seeds if seed is not None), None)
        #: Whether an unfinished plan of the same file left work here.
        self.begun = found is not None
        drawn = secrets.randbelow(10**9) if found is None else found
        #: The file's seed; or else the one that the unfinished plan drew, or a new one.
        self.seed: int = study.document.get("seed", drawn)

    def notebook(self, number: int) -> Notebook:
        if self._place is None:
            return Notebook()
        file = self._place / f"{JOURNAL}-{number}"
        return Notebook(partial(Journal, file, self._identity, self.seed))

    def discard(self) -> None:
        for file in self._files():
            with suppress(OSError):
                file.unlink()

    def _files(self) -> list[Path]:
        files = self._place.glob(f"{JOURNAL}-*") if self._place else ()
        return sorted(file for file in files if file.name.rpartition("-")[2].isdecimal())


def run_searches(
    rows: list[Row], keys: PlanKeys, options: Options, saved: SavedSearches
) -> list[Plan]:
    """Plan the designs in turn if each run can fill the machines, or else side by side."""
    machines, progress = options.machines, options.progress
    expected = [Planner(row, keys).expected_trials() for row in rows]
    paces, seconds_each = _measure(rows, options)
    seconds = [each * sum(trials) for each, trials in zip(seconds_each, expected, strict=True)]
    estimate = Estimate(machines, options.announce, "The plan")
    estimate.tell(sum(seconds), "roughly")
    runs = [
        each * row.scenario.trial.replications for each, row in zip(seconds_each, rows, strict=True)
    ]
    if machines.scheduler:
        in_turn = max(runs) > _FILLS_A_CLUSTER
    else:
        sought = sum(bool(keys.of(row.scenario.name).find) for row in rows)
        in_turn = sought <= 1 or machines.cores == 1 or max(runs) > _FILLS_A_CORE * machines.cores
    weights = [max(one, sum(seconds) / len(rows) / 10) or 1.0 for one in seconds]

    def tell(number: int, share: float) -> None:
        if progress:
            done = sum(weights[:number]) + share * weights[number]
            progress(min(done / sum(weights), 0.999))

    tasks = []
    for number, row in enumerate(rows):
        sharing, headway = Sharing(slow=SLOW_RUN, pace=paces[number]), Headway(*expected[number])
        if in_turn:
            sharing.machines = machines
            headway = Headway(*expected[number], partial(tell, number), estimate)
        if in_turn or not machines.scheduler:  # a cluster's workers need not see the folder
            sharing.notebook = saved.notebook(number + 1)
        tasks.append((row, keys, sharing, headway))
    if in_turn:
        results = run_tasks(_plan_one, tasks, workers=1)
    else:
        workers, scheduler = machines.workers, machines.scheduler
        results = run_tasks(_plan_one, tasks, workers=workers, scheduler=scheduler, long=True)
    plans = []
    with closing(results):
        for number, plan in enumerate(results):
            plans.append(plan)
            tell(number, 1.0)
    return plans


def _measure(rows: list[Row], options: Options) -> tuple[list[Pace], list[float]]:
    """Give each design's pace where its search starts, and the seconds of one trial.

    A design that starts on the lattice is measured only if its search comes to simulate.
    """
    runs: dict[int, SearchBlock] = {}
    for number, scenario in enumerate(row.scenario for row in rows):
        if not (on_lattice(scenario) or (scenario.test and scenario.test.keys.exact)):
            runs[number] = replace(search_blocks(scenario)[0], kind=pace_kind(scenario))
    shared = Pace()
    measure_kinds(runs.values(), shared, options.machines, SLOW_RUN)
    paces, seconds = [Pace() for _ in rows], [0.0] * len(rows)
    for number, block in runs.items():
        paces[number].costs[SEARCH] = replace(shared.costs[block.kind])
        seconds[number] = shared.seconds(block, 1)
    return paces, seconds


def _plan_one(task: tuple[Row, PlanKeys, Sharing, Headway]) -> Plan:
    row, keys, sharing, headway = task
    with closing(sharing.notebook):
        return Planner(row, keys).run(sharing, headway)
