"""The rows of trials.csv and trial_looks.csv, for one batch of simulated trials."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ptw import limits
from ptw.arrays import Array, Floats
from ptw.engines.look_log import look_events, look_values
from ptw.engines.observers import HeldLook, Recorder
from ptw.engines.trial_results import TrialResults
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts
from ptw.parts.part import Ability
from ptw.parts.trials import NUMBER
from ptw.results.columns import EMPTY, Coded, Column
from ptw.results.orderings import order_names, order_shares, patterns_of
from ptw.rules.contract import best_of
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DecisionState, StopReason

#: A column is known by a metric and a treatment, which is empty for one of the whole trial.
ColumnKey = tuple[str, str]
TRIAL = ("trial", "")
LOOK = ("look", "")
STOP = ("stop", "")
WINNER = ("winner", "")
FIRST_COLUMNS = (TRIAL, LOOK, STOP, WINNER)
#: These come last, for each arm.
ARM_METRICS = ("responses", "estimate")
#: The words of the column `stop`, by `StopReason`. The last is for a trial that goes on.
_STOP_WORDS = np.array([*(reason.name.lower() for reason in StopReason), ""])
_GOES_ON = len(StopReason)


class RowBatch(NamedTuple):
    """A batch holds the rows of consecutive trials, from the one with the number `first`."""

    first: int
    size: int
    columns: dict[ColumnKey, Column]


def has_looks(scenario: Scenario) -> bool:
    """Return whether it has scheduled looks, which are numbered and listed."""
    return scenario.stopping is not None and not scenario.stopping.schedule.continuous


def trial_rows(
    scenario: Scenario,
    numbers: range,
    results: TrialResults,
    metrics: Mapping[ColumnKey, Array],
    last_looks: Array | None,
) -> RowBatch:
    """Return a row for each trial. All that is given is in the order of the trials' numbers."""
    columns: dict[ColumnKey, Column] = {
        TRIAL: np.arange(numbers.start, numbers.stop) + 1,
        LOOK: EMPTY if last_looks is None else last_looks,
        STOP: _no_text(len(numbers)),
        WINNER: _no_text(len(numbers)),
    }
    if scenario.stopping and results.decision_state:
        columns[STOP] = Coded(_STOP_WORDS, results.decision_state.ending())
        columns[WINNER] = _winner_names(scenario, _winners(results.decision_state))
    columns |= metrics
    if scenario.means and scenario.arms <= limits.ORDERING_TREATMENTS:
        patterns, codes = np.unique(patterns_of(results.assigned), return_inverse=True)
        shares = order_shares(patterns.tolist(), scenario.means)
        codes = codes.astype(np.min_scalar_type(len(patterns)))
        for order, by_pattern in zip(order_names(scenario.names), shares, strict=True):
            columns["ordering", order] = Coded(by_pattern, codes)
    columns |= _arm_columns(scenario, results.counts)
    return RowBatch(numbers.start, len(numbers), columns)


class LookRecorder(Recorder):
    """This recorder notes each trial's last look, and if asked a row for every look."""

    def __init__(self, scenario: Scenario, numbers: range, keeps_rows: bool) -> None:
        self._scenario = scenario
        self._first = numbers.start
        self._keeps_rows = keeps_rows
        #: For each trial, in order: the last look that it has held, from 1.
        self.last_looks = np.zeros(len(numbers), np.int32)
        #: For each look as some trials held it: their columns. Here `WINNER` is (arms, size).
        self._held: list[dict[ColumnKey, Array]] = []

    def on_look(self, held: HeldLook) -> None:
        numbers = held.trials[NUMBER] if held.columns is None else held.trials[NUMBER][held.columns]
        running = np.flatnonzero(~held.before.over)
        numbers = numbers[running].astype(np.int64)
        self.last_looks[numbers - self._first] = held.look.number + 1
        if not self._keeps_rows:
            return
        size = len(held.before.over)
        columns = {
            key: np.broadcast_to(values, size)[running]
            for key, values in self._look_columns(held).items()
        }
        columns[TRIAL] = numbers + 1
        columns[WINNER] = _winners(held.look.decision_state)[:, running]
        self._held.append(columns)

    def _look_columns(self, held: HeldLook) -> dict[ColumnKey, Array]:
        look = held.look
        ending = look.decision_state.ending(look.last)
        goes_on = (ending == StopReason.UNDECIDED) & (not look.last)
        columns: dict[ColumnKey, Array] = {
            LOOK: np.array([look.number + 1], np.int32),
            STOP: np.where(goes_on, np.int8(_GOES_ON), ending),
            ("undecided", ""): np.array([False]),
        }
        columns |= look_events(self._scenario, held)
        columns |= look_values(self._scenario, held)
        del columns["reached", ""]
        # `patients` is a key column, with the most that a trial may enrol.
        columns["sample_size", ""] = columns.pop(("patients", ""))
        return columns | _arm_columns(self._scenario, look.data.counts)

    def rows(self) -> RowBatch:
        """Return the rows, by trial and then by look."""
        sizes = [len(held[TRIAL]) for held in self._held]
        # Each trial held its looks in order, and a stable sort keeps that.
        order = np.argsort(np.concatenate([held[TRIAL] for held in self._held]), kind="stable")
        joined = {}
        for key in dict.fromkeys(key for held in self._held for key in held):
            # A decision has no bound at a look where it does not apply.
            parts = [
                held.pop(key) if key in held else np.full(size, np.nan)
                for held, size in zip(self._held, sizes, strict=True)
            ]
            joined[key] = np.concatenate(parts, axis=-1).take(order, axis=-1)
        columns: dict[ColumnKey, Column] = dict(joined)
        columns[STOP] = Coded(_STOP_WORDS, joined[STOP])
        columns[WINNER] = _winner_names(self._scenario, joined[WINNER])
        return RowBatch(self._first, len(order), columns)


def _no_text(size: int) -> Coded:
    return Coded(np.array([""]), np.zeros(size, np.int8))


def _winners(state: DecisionState) -> Array:
    """Return (arms, size): the arms that a stop for success chose; more than one if they tie."""
    winners = np.zeros(state.scores.shape, bool)
    succeeded = np.flatnonzero(state.stop_reason == StopReason.SUCCESS)
    if len(succeeded):
        winners[:, succeeded] = best_of(state.scores.take(succeeded, axis=1)) > 0
    return winners


def _winner_names(scenario: Scenario, winners: Array) -> Coded:
    names = ["", *scenario.names]
    count = winners.sum(axis=0)
    codes = np.where(count > 0, winners.argmax(axis=0) + 1, 0).astype(np.int32)
    tied = np.flatnonzero(count > 1)
    if len(tied):
        ties, which = np.unique(winners[:, tied], axis=1, return_inverse=True)
        codes[tied] = len(names) + which.ravel()
        names += [" or ".join(np.array(scenario.names)[tie]) for tie in ties.T]
    return Coded(np.array(names), codes)


def _arm_columns(scenario: Scenario, counts: Counts) -> dict[ColumnKey, Array]:
    values_by_metric = (counts.responses, _estimates(scenario.outcome, counts))
    return {
        (metric, name): values
        for metric, by_arm in zip(ARM_METRICS, values_by_metric, strict=True)
        for name, values in zip(scenario.names, by_arm, strict=True)
    }


def _estimates(outcome: Outcome, counts: Counts) -> Floats:
    """Return (arms, size): each observed rate, mean or hazard on the file's scale; NaN if none."""
    if Ability.CENSORED in outcome.gives:
        total, count = outcome.events(counts), counts.total
    elif Ability.EVENTS in outcome.gives:
        total, count = outcome.events(counts), counts.responses
    else:
        total, count = outcome.sign * counts.total, counts.responses
    return np.asarray(total / np.where(count > 0, count, np.nan))
