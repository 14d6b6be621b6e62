"""What a look read and decided: into the log's words, and back into the engine's arrays."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, in_file, suggest
from ptw.real_trial.log.keys import ChangeKeys, LoggedLookKeys, QuantityKeys
from ptw.stopping.contract import Stopping
from ptw.stopping.look import DecisionState, Reading, StopReason


def _arms(rule: Stopping) -> tuple[str, ...]:
    return rule.setting.treatments.names


def _scopes(rule: Stopping) -> dict[str, Stopping]:
    """Return the rule of each subgroup or domain, by its name."""
    scopes = rule.division.scopes if rule.division else ()
    return {scope.name: own for scope, own in zip(scopes, rule.scope_rules, strict=True)}


def _named(rule: Stopping, marked: Array) -> list[str]:
    return [_arms(rule)[arm] for arm in np.flatnonzero(marked)]


def _by_name(rule: Stopping, values: Floats, marked: Array) -> dict[str, float]:
    return dict(zip(_named(rule, marked), values[marked].tolist(), strict=True))


def place_of(name: str, names: Iterable[str], key: str) -> int:
    """Return the place of a name that the log gives, among the design's."""
    names = list(names)
    if name not in names:
        fix = suggest(name, names) if names else "remove it"
        raise BadKey(key, f"the design has no {name!r}; {fix}")
    return names.index(name)


def _as_the_look_begins(rule: Stopping, before: DecisionState) -> DecisionState:
    state = before.map(np.copy)
    if rule.division:
        rule.division.pass_down(state)
    return state


def changes(rule: Stopping, before: DecisionState, after: DecisionState) -> dict[str, Any]:
    """Return what a look changed, as the keys of `ChangeKeys`."""
    before = _as_the_look_begins(rule, before)
    remaining = after.open | after.waiting
    keys: dict[str, Any] = {
        "closed": _named(rule, (before.open | before.waiting) & ~remaining),
        "opened": _named(rule, after.open & ~before.open),
        "graduated": _named(rule, after.graduated & ~before.graduated),
        "better": _named(rule, after.better & ~before.better),
        "worse": _named(rule, after.worse & ~before.worse),
    }
    if after.suspended is not None:
        keys["suspended"] = _named(rule, after.suspended)
    if after.control is not None and after.control != before.control:
        assert after.reference is not None
        keys["control"] = _arms(rule)[after.control[0]]
        moved = _by_name(rule, after.reference, after.reference != before.reference)
        keys["against"] = {name: _arms(rule)[int(control)] for name, control in moved.items()}
    newly_held = zip(rule.names, after.noted & ~before.noted, strict=True)
    keys["held"] = {name: _named(rule, held) for name, held in newly_held if held.any()}
    keys["scores"] = _by_name(rule, after.scores, after.scores != before.scores)
    if after.stage_ended is not None and after.stage_ended != before.stage_ended:
        keys["stage_ended"] = int(after.stage_ended[0])
    if after.enrolment_stopped is not None and after.enrolment_stopped != before.enrolment_stopped:
        keys["enrolment_stopped"] = True
    if after.stop_reason != before.stop_reason:
        keys["stop"] = StopReason(after.stop_reason[0]).name.lower()
    in_scopes = zip(_scopes(rule).items(), before.scopes, after.scopes, strict=True)
    within = {name: changes(own, *states) for (name, own), *states in in_scopes}
    keys["within"] = {name: own for name, own in within.items() if own}
    return {key: value for key, value in keys.items() if value}


def _change(rule: Stopping, state: DecisionState, keys: ChangeKeys, where: str) -> None:
    """Make in the state the changes that the log lists."""

    def places(key: str, names: Iterable[str]) -> list[int]:
        return [place_of(name, _arms(rule), f"{where}.{key}") for name in names]

    def kept(key: str, array: Array | None) -> Array:
        if array is None:
            raise BadKey(f"{where}.{key}", "no decision of the design does that; remove it")
        return array

    graduated = places("graduated", keys.graduated)
    opened = places("opened", keys.opened)
    state.open[opened] = True
    closed = [*places("closed", keys.closed), *graduated]
    state.open[closed] = False
    state.waiting[[*opened, *closed]] = False
    state.graduated[graduated] = True
    state.better[places("better", keys.better)] = True
    state.worse[places("worse", keys.worse)] = True
    if state.suspended is not None or keys.suspended:
        suspended = kept("suspended", state.suspended)
        suspended[:] = False
        suspended[places("suspended", keys.suspended)] = True
    if keys.control:
        kept("control", state.control)[:] = places("control", [keys.control])
    for name, control in keys.against.items():
        arm, reference = places("against", [name, control])
        kept("against", state.reference)[arm] = reference
    for name, arms in keys.held.items():
        if name in rule.names:  # the design may have renamed it since
            state.noted[rule.names.index(name), places("held", arms)] = True
    state.scores[places("scores", keys.scores), 0] = list(keys.scores.values())
    if keys.stage_ended:
        kept("stage_ended", state.stage_ended)[:] = keys.stage_ended
    if keys.enrolment_stopped:
        kept("enrolment_stopped", state.enrolment_stopped)[:] = True
    if keys.stop:
        state.end(np.ones(1, bool), StopReason[keys.stop.upper()])
    scopes = _scopes(rule)
    for name, own in keys.within.items():
        place = place_of(name, scopes, f"{where}.within")
        _change(scopes[name], state.scopes[place], own, f"{where}.within.{name}")


def quantity_keys(
    rule: Stopping, readings: list[Reading], reached: bool
) -> Iterator[dict[str, Any]]:
    """Yield each reading as the keys of `QuantityKeys`."""
    for reading in readings:
        keys: dict[str, Any] = {"name": reading.quantity}
        own = rule
        if reading.scope is not None:
            keys["within"], own = list(_scopes(rule).items())[reading.scope]
        keys["value"] = _by_name(own, reading.values, reading.concerned)
        if reading.errors is not None:
            keys["mcse"] = _by_name(own, reading.errors, reading.concerned)
        keys["side"] = "above" if reading.above else "below"
        keys["bound"] = _by_name(own, reading.bounds, reading.concerned)
        keys["met"] = _named(own, reading.holds)
        keys["then"] = reading.then
        yield keys if reached else keys | {"reached": False}


def _reading(rule: Stopping, keys: QuantityKeys, where: str) -> Reading:
    scope = None
    if keys.within:
        scope = place_of(keys.within, _scopes(rule), f"{where}.within")
        rule = rule.scope_rules[scope]

    def by_arm(key: str, values: Mapping[str, Any], otherwise: Any) -> Array:
        column = np.full((len(_arms(rule)), 1), otherwise)
        for name, value in values.items():
            column[place_of(name, _arms(rule), f"{where}.{key}")] = value
        return column

    return Reading(
        quantity=keys.name,
        then=keys.then,
        values=by_arm("value", keys.value, np.nan),
        bounds=by_arm("bound", keys.bound, np.nan),
        above=keys.side == "above",
        holds=by_arm("met", dict.fromkeys(keys.met, True), False),
        errors=by_arm("mcse", keys.mcse, 0.0) if keys.mcse else None,
        concerned=by_arm("value", dict.fromkeys(keys.value, True), False),
        scope=scope,
    )


@dataclass(frozen=True)
class LoggedMinutes:
    """These are one look's `Minutes`, as the log has them."""

    rule: Stopping
    keys: LoggedLookKeys
    #: The log's name, and the look's place in it from 0.
    source: str
    place: int

    @property
    def has_figures(self) -> bool:
        is_complete = bool(self.keys.memory) or not self.rule.memory
        return is_complete and bool(self.keys.quantity or self.keys.checksum)

    def readings(self) -> tuple[list[Reading], list[Reading]]:
        reached: list[Reading] = []
        unreached: list[Reading] = []
        with in_file(self.source):
            for number, keys in enumerate(self.keys.quantity, 1):
                reading = _reading(self.rule, keys, f"look.{self.place + 1}.quantity.{number}")
                (reached if keys.reached else unreached).append(reading)
        return reached, unreached

    def recall(self, state: DecisionState) -> None:
        number = len(self.rule.schedule) if self.keys.final else self.place
        for name, row in self.rule.kept_of_look(state, number).items():
            values = self.keys.memory.get(name, ())[: len(row)]  # an arm may have been added since
            row[: len(values), 0] = values

    def advised(self, before: DecisionState) -> DecisionState:
        if self.keys.advised is None:
            return self.done(before)
        return self._after(before, self.keys.advised, "advised")

    def done(self, before: DecisionState) -> DecisionState:
        return self._after(before, self.keys.followed, "done")

    def _after(self, before: DecisionState, keys: ChangeKeys, key: str) -> DecisionState:
        state = _as_the_look_begins(self.rule, before)
        with in_file(self.source):
            _change(self.rule, state, keys, f"look.{self.place + 1}.{key}")
        if division := self.rule.division:
            division.pass_down(state)
            division.pass_up(state)
            division.pass_down(state)
        return state
