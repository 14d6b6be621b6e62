"""The rules of a design's stages, run side by side as one."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.observers import Observer, Who
from ptw.engines.stage_progress import PerTrial, StageProgress
from ptw.engines.strata import Stratified
from ptw.parts.trials import Trials
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario

#: It marks, in the cache, the copy of an array as it was before the first patient.
_AT_START = "at the start: "


def rule_of(stage: Scenario) -> Rule:
    """Make the rule of a stage, or of a design that has none, within its strata if it has any."""
    rule = stage.make_rule()
    return Stratified(stage.of(stage.rule_endpoint), rule) if stage.rule_strata else rule


class StagedRule(Observer, Rule):
    """Each stage's rule hears of every patient and response, from the first until its stage ends.

    Each has its own memory in the batch. The allocation, not this class, asks for probabilities.
    """

    def __init__(self, scenario: Scenario, progress: StageProgress) -> None:
        self.setting = scenario.setting
        self.arms = scenario.arms
        self.rules = [rule_of(stage) for stage in scenario.by_stage]
        self.has_hidden_draw = any(rule.has_hidden_draw for rule in self.rules)
        self._progress = progress

    def hears_each_response(self) -> bool:
        return any(rule.hears_each_response() or rule.is_plugin() for rule in self.rules)

    @contextmanager
    def memory(self, trials: Trials, stage: int) -> Iterator[Trials]:
        """Yield the batch as one stage's rule sees it, and then store what that rule keeps."""
        prefix = f"stage {stage}: "
        own = trials.for_one_rule(prefix)
        own.state = _without_prefix(trials.state, prefix)
        own.cache = _without_prefix(trials.cache, prefix)
        yield own
        trials.state.update((prefix + name, array) for name, array in own.state.items())
        trials.cache.update((prefix + name, array) for name, array in own.cache.items())

    def forget(self, trials: Trials, stage: int) -> None:
        """Drop the memory of a stage that every trial has left, so that equal states merge."""
        for kept in (trials.state, trials.cache):
            for name in [name for name in kept if name.startswith(f"stage {stage}: ")]:
                del kept[name]

    def start(self, trials: Trials) -> None:
        for stage, rule in enumerate(self.rules):
            with self.memory(trials, stage) as own:
                rule.start(own)
                if rule.starts_afresh:
                    own.cache |= {_AT_START + name: one.copy() for name, one in own.state.items()}

    def _listening(self, stages: PerTrial) -> Iterator[tuple[int, Rule]]:
        """Yield the stages whose rules must hear of what happens in trials at these stages."""
        present = self._progress.present(stages)
        for stage in range(present.start, len(self.rules)):
            rule = self.rules[stage]
            if stage in present or not rule.starts_afresh:
                yield stage, rule

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        """Return the chances of the one rule that makes a draw in each trial, if any does."""
        stages = self._progress.of_arrival(trials)
        chances = np.ones((1, trials.size))
        for stage, rule in self._listening(stages):
            if not rule.has_hidden_draw:
                continue
            with self.memory(trials, stage) as own:
                drawn = rule.hidden(own, arm)
            rows = max(len(drawn), len(chances))
            chances = np.where(
                _hears(rule, stage, stages), _padded(drawn, rows), _padded(chances, rows)
            )
        return chances

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        stages = self._progress.of_latest(trials)
        for stage, rule in self._listening(stages):
            if not rule.remembers_patients():
                continue
            hears = _hears(rule, stage, stages)
            draw = hidden * hears if hidden is not None and rule.has_hidden_draw else None
            with self.memory(trials, stage) as own:
                rule.assign(own, arm, draw)
                if not np.all(hears):
                    for name, array in own.state.items():
                        np.copyto(array, own.cache[_AT_START + name], where=~np.asarray(hears))

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        for stage, rule in self._listening(self._progress.of_latest(trials)):
            if type(rule).observe is not Rule.observe:
                with self.memory(trials, stage) as own:
                    rule.observe(own, arm, response)

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        for stage, rule in self._listening(self._progress.of_latest(trials)):
            if isinstance(rule, Observer):
                with self.memory(trials, stage) as own:
                    rule.on_response(own, arm, response, who)


def stratified_rules(rule: Rule) -> list[Stratified]:
    """Return those of a design's rules that run within strata."""
    rules = rule.rules if isinstance(rule, StagedRule) else [rule]
    return [one for one in rules if isinstance(one, Stratified)]


def _without_prefix(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """Return the arrays whose names have this prefix, by the rest of their names."""
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }


def _hears(rule: Rule, stage: int, stages: PerTrial) -> Array | bool:
    """Say in which trials a stage's rule takes note of the patient."""
    return stages == stage if rule.starts_afresh else True


def _padded(chances: Floats, rows: int) -> Floats:
    return np.pad(chances, ((0, rows - len(chances)), (0, 0))) if len(chances) < rows else chances
