"""The lattice engine: one pass over two arms' counts gives weights that serve every truth."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.allocation import Allocation
from ptw.engines.lattice_size import forecast, trials_at
from ptw.engines.look_log import look_events, look_values
from ptw.engines.monitor import DueLook, Monitor
from ptw.engines.observers import HeldLook, Recorder
from ptw.engines.trial_results import TrialResults
from ptw.engines.truths import Truths
from ptw.numerics import layers
from ptw.numerics.moments import LookSummary
from ptw.numerics.shortcuts import find_repeats
from ptw.numerics.summaries import Summaries, sums
from ptw.parts.data import Data
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.counted import looks_of, stages
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE

#: A state with less weight has less probability than this under every truth, and is left out.
NEGLIGIBLE = 1e-30
#: States handled together: enough to spread Python's cost, and few enough to stay in the cache.
_BATCH = 16_000

#: (2, size): each state's weight, and that times the chances of guessing its assignments.
_VALUES = Slot[Floats]("values", Merging.MEAN)
#: (size,): the number of what the stopping rule remembers.
_HISTORY = Slot[Array]("history", Merging.STATE)

#: The blocks with so many patients enrolled, by history and the first arm's patients.
_Layer = dict[tuple[int, int], Floats]


class Lattice:
    """Iterating over a lattice gives the finished states, weighted as in `numerics.layers`.

    The scenario must not be `uncounted`. Making it may raise `TooLarge`. With `truths`, it also
    keeps what happens along the way under each of them.
    """

    def __init__(
        self, scenario: Scenario, truths: Truths | None = None,
        progress: Callable[[float], None] | None = None, floor: float = NEGLIGIBLE,
    ) -> None:  # fmt: skip
        self._work = forecast(scenario)
        self._scenario = scenario
        self._truths = truths
        self._progress = progress
        self._floor = floor
        self._stopping = scenario.stopping
        self._allocation = Allocation(scenario)
        self._rule = self._allocation.rule
        self._looks = looks_of(scenario)
        self._logs = layers.log_factorials(scenario.patients)
        #: What happens at each look, if that is listed.
        self.look_log = None
        self._monitor = None
        if stopping := self._stopping:
            if truths and not stopping.schedule.continuous:
                self.look_log = LooksByTruth(scenario, truths)
            recorders = [self.look_log] if self.look_log else []
            self._monitor = Monitor(
                scenario, stopping, self._allocation, _data_at, stopping.judge, recorders
            )
        #: Each distinct memory of the stopping rule, as a column of its notes and numbers.
        self._histories: list[Floats] = []
        self._numbers: dict[bytes, int] = {}
        #: (patients + 1, truths): each patient's mean chance of the first arm, if none can stop.
        self.path = np.zeros((scenario.patients + 1, truths.size if truths else 0))
        self._follows = truths is not None and not self._stopping

    def __iter__(self) -> Iterator[TrialResults]:
        waiting, size = [], 0  # a look may stop only a few
        for ended in self._pass():
            waiting.append(ended)
            size += len(ended.enrolled)
            if size >= _BATCH // 2:
                yield TrialResults.joined(waiting)
                waiting, size = [], 0
        if waiting:
            yield TrialResults.joined(waiting)

    def _pass(self) -> Iterator[TrialResults]:
        layer: _Layer = {(0, 0): np.array([[[1.0]], [[0.0]]])}
        done, whole = 0.0, sum(self._work.values())
        for enrolled, more in stages(self._scenario):
            following: _Layer = {}
            blocks = len(layer)
            for trials, edges in self._batches(layer, enrolled):
                if not more:
                    yield self._finish(trials, edges)
                elif enrolled in self._looks:
                    stopped, trials, edges = self._look(trials)
                    yield from stopped
                if more and trials.size:
                    self._advance(trials, edges, more, following)
                if self._progress:
                    self._progress(
                        (done + self._work[enrolled] * (1 - len(layer) / blocks)) / whole
                    )
            self.path[enrolled + 1 : enrolled + more + 1] = self.path[enrolled]
            if self._follows and self._is_update(enrolled + more) and more:
                self.path[enrolled + more] = 0
            layer, done = following, done + self._work[enrolled]

    def _is_update(self, enrolled: int) -> bool:
        since = enrolled - self._scenario.design.burn_in
        return since < 0 or since % self._scenario.setting.update_every == 0

    def _batches(self, layer: _Layer, enrolled: int) -> Iterator[tuple[Trials, list[int]]]:
        """Empty a layer into batches of whole blocks, with the columns at which these meet."""
        blocks, edges = [], [0]
        for key in sorted(layer):
            block = layer.pop(key)
            if count := layers.count_above(block[0], self._floor):
                blocks.append((key[0], block))
                edges.append(edges[-1] + count)
            if blocks and (edges[-1] >= _BATCH or not layer):
                yield self._listed(blocks, edges, enrolled), edges
                blocks, edges = [], [0]

    def _listed(self, blocks: list[tuple[int, Floats]], edges: list[int], enrolled: int) -> Trials:
        """Return the states of some blocks as a batch, with their stopping rule's memory."""
        assigned, won = np.empty((2, 2, edges[-1]), np.int32)
        values = np.empty((2, edges[-1]))
        for (_, block), at in zip(blocks, edges, strict=False):
            layers.gather(block, self._floor, at, assigned, won, values)
        trials = trials_at(assigned, won, enrolled)
        trials[_VALUES] = values
        last = enrolled == self._scenario.patients
        if self._follows or self._stopping or not last:
            self._rule.recall(trials)
        if self._monitor:
            self._allocation.start(trials)
            self._monitor.start(trials)
            trials[_HISTORY] = np.repeat([history for history, _ in blocks], np.diff(edges))
            if self._histories and (last or enrolled in self._looks):
                decision_state = trials[DECISION_STATE]
                for (history, _), (start, end) in zip(blocks, pairwise(edges), strict=True):
                    notes, memory = np.split(
                        self._histories[history], [2 * len(decision_state.noted)]
                    )
                    decision_state.noted[..., start:end] = notes.reshape(-1, 2, 1)
                    decision_state.memory[:, start:end] = memory[:, None]
        return trials

    def _hold_look(self, trials: Trials) -> None:
        assert self._monitor is not None
        number = int(self._monitor.schedule.points.searchsorted(trials.enrolled))
        time = float(self._scenario.planned_times.arrival[trials.enrolled - 1])
        self._monitor.hold_look(DueLook(trials, None, number, time))

    def _look(self, trials: Trials) -> tuple[list[TrialResults], Trials, list[int]]:
        """Hold a look. Return the states that stop, and those that go on, sorted by block."""
        self._hold_look(trials)
        decision_state = trials[DECISION_STATE]
        stopped = (
            [_results(trials).take(np.flatnonzero(decision_state.over))]
            if decision_state.over.any()
            else []
        )
        columns = np.flatnonzero(~decision_state.over)
        if len(columns) and len(decision_state.noted) + len(decision_state.memory):
            known = np.vstack(
                [decision_state.noted.reshape(-1, trials.size), decision_state.memory]
            )
            known = np.ascontiguousarray(known[:, columns])
            examples, places = find_repeats(known.view(np.int64))
            numbers = np.array([self._number(known[:, one].copy()) for one in examples])[places]
            trials[_HISTORY][columns] = numbers
            columns = columns[np.lexsort((trials.assigned[0, columns], numbers))]
        del trials.slots[DECISION_STATE]
        trials = trials.take(columns)
        changes = np.diff(trials[_HISTORY]) | np.diff(trials.assigned[0])
        return stopped, trials, [0, *(np.flatnonzero(changes) + 1).tolist(), trials.size]

    def _number(self, history: Floats) -> int:
        """Return the number of a history of the stopping rule, which may be a new one."""
        if not self._histories:  # the start's, which the layer being read may still have
            self._histories.append(np.zeros(len(history)))
        number = self._numbers.setdefault(history.tobytes(), len(self._histories))
        if number == len(self._histories):
            self._histories.append(history)
        return number

    def _finish(self, trials: Trials, edges: list[int]) -> TrialResults:
        """Hold the last look on states that have every patient, and return their results."""
        if self._monitor:
            self._hold_look(trials)
        if self._follows and self._truths and self._is_update(trials.enrolled):
            listed = trials[_VALUES][0] * self._allocation.probabilities(trials)[0]
            for start, end in pairwise(edges):
                flow = np.zeros(trials.assigned[:, start] + 1)
                flow[*trials.total[:, start:end]] = listed[start:end]
                self.path[-1] += self._truths.total(flow)
        return _results(trials)

    def _advance(self, trials: Trials, edges: list[int], more: int, following: _Layer) -> None:
        """Give `more` patients the probabilities that each state has now."""
        shares = np.ascontiguousarray(self._allocation.probabilities(trials))
        won, values, histories = trials.total, trials[_VALUES], trials.get(_HISTORY)

        def block(history: int, first: int) -> Floats:
            if (history, first) not in following:
                shape = (2, first + 1, trials.enrolled + more - first + 1)
                following[history, first] = np.zeros(shape)
            return following[history, first]

        for start, end in pairwise(edges):
            n0, n1 = trials.assigned[:, start].tolist()
            history = 0 if histories is None else int(histories[start])
            flow = np.zeros((n0 + 1, n1 + 1))
            if more == 1:
                targets = block(history, n0 + 1), block(history, n0)
                layers.step(start, end, won, values, shares, *targets, flow)
            else:
                own, held, chance = (a[:, start:end].copy() for a in (won, values, shares))
                flow[own[0], own[1]] = held[0] * chance[0]
                held[1] += held[0] * more * chance.max(axis=0)
                logs, ways = np.log(np.maximum(chance, 1e-300)), self._logs
                for k in range(more + 1):
                    choices = ways[more] - ways[k] - ways[more - k]
                    part = held * np.exp(choices + k * logs[0] + (more - k) * logs[1])
                    if part[0].max() > self._floor:
                        layers.convolve(self._logs, own, part, n0, n1, block(history, n0 + k))
            if self._follows and self._truths:
                self.path[trials.enrolled] += self._truths.total(flow)


def _results(trials: Trials) -> TrialResults:
    weights, guesses = trials[_VALUES]
    state = trials.get(DECISION_STATE)
    return TrialResults(
        enrolled=np.full(trials.size, trials.enrolled),
        assigned=trials.assigned,
        counts=trials.known,
        guesses=guesses / weights,
        weight=weights,
        decision_state=state and replace(state, memory=state.memory[:0]),
    )


def _data_at(due: DueLook, followed_up: bool) -> Data:
    """Return the data of a whole batch, in which every state goes on."""
    trials = due.trials
    return Data(trials.known, trials.assigned, trials[DECISION_STATE].open, in_runs=True)


class LooksByTruth(Recorder):
    """It keeps account of the looks under every truth."""

    def __init__(self, scenario: Scenario, truths: Truths) -> None:
        self._scenario = scenario
        self._truths = truths
        self._events: dict[tuple[int, str, str], Floats] = {}
        self._means: dict[int, Summaries] = defaultdict(Summaries)

    def on_look(self, held: HeldLook) -> None:
        number, data = held.look.number, held.look.data
        chances = self._truths.chances(data.assigned, data.counts.total, held.trials[_VALUES][0])
        events, values = look_events(self._scenario, held), look_values(self._scenario, held)
        for key, chance in zip(events, sums(list(events.values()), chances), strict=True):
            self._events[number, *key] = self._events.get((number, *key), 0.0) + chance
        self._means[number].add((((*key, "mean"), each) for key, each in values.items()), chances)

    def looks(self, truth: int) -> LookSummary:
        held = [look for look in self._means if self._events[look, "reached", ""][truth]]
        means = {look: self._means[look].of(truth) for look in held}
        events = {key: float(all_[truth]) for key, all_ in self._events.items() if key[0] in means}
        return LookSummary(events, means)
