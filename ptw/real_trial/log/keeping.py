"""Keeping the log: holding a look and adding it, and recording what the committee did."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.arrays import Floats
from ptw.engines.committee import SingleLook
from ptw.engines.logged_looks import LoggedLook, LoggedLooks
from ptw.engines.replay import Replay
from ptw.errors import InputError
from ptw.parts.arms import joined
from ptw.real_trial.data_cut import DataCut
from ptw.real_trial.findings import Findings
from ptw.real_trial.log.cuts import data_keys, unseen_now
from ptw.real_trial.log.design import design_at, design_keys
from ptw.real_trial.log.file import LogFile
from ptw.real_trial.log.keys import ChangeKeys, LoggedLookKeys
from ptw.real_trial.log.minutes import changes, quantity_keys
from ptw.real_trial.log.reading import changes_since, logged_looks, look_name
from ptw.real_trial.request import Request
from ptw.real_trial.review import clock_readings, review, with_final_claims

#: It replays the data cut with these looks.
ReplayWith = Callable[[LoggedLooks], Replay]


class Logbook:
    """The logbook does to the log what a command asks. The caller saves the file."""

    def __init__(
        self, file: LogFile, found: Findings, cut: DataCut, request: Request, replay: ReplayWith
    ) -> None:
        _check_design(found, cut)
        self._file = file
        self._found = found
        self._cut = cut
        self._request = request
        self._replay = replay
        self._rule = cut.stopping
        self._design = design_keys(found.design_keys, cut.scenario)

    def replay(self) -> Replay:
        """Make any entry that is asked for, and return the trial as the log then has it."""
        file, request, found = self._file, self._request, self._found
        shown = self._looks_up_to_this_cut()
        if shown < len(file.looks):
            request.refuse("overrule note", self._is_older())
            found.warnings.append(
                f"These are the data of look {shown}, so later looks in {file.path} are left out."
            )
        if request.final and not self._has_ended():
            self._check_is_newer("--final", strictly=False)
            self._add_final()
            shown += 1
        elif request.look and not (shown and self._is_cut_of(file.looks[shown - 1])):
            self._add_interim()
            shown += 1
        else:
            self._say_nothing_is_held(shown)
            self._amend()
        entries = file.looks[:shown]
        replay = self._replay(self._looks(entries))
        if (
            len(replay.looks) < sum(not keys.final for keys in entries)
            and replay.impossible is None
        ):
            raise InputError(
                f"{file.path}: look.{len(replay.looks) + 1}: comes after the trial, or its "
                "enrolment, had ended; correct `done` in the look before it"
            )
        found.warnings += changes_since(entries, self._cut, self._design, replay)
        return replay

    def _looks(self, entries: Sequence[LoggedLookKeys]) -> LoggedLooks:
        return logged_looks(entries, self._cut, str(self._file.path))

    def _has_ended(self) -> bool:
        return any(keys.final for keys in self._file.looks)

    def _looks_up_to_this_cut(self) -> int:
        """Return how many looks are to be shown: all, unless these are an earlier look's data."""
        looks = self._file.looks
        if looks and not self._is_cut_of(looks[-1]):
            for number, keys in enumerate(looks, 1):
                if self._is_cut_of(keys) and not self._has_reached(looks[-1]):
                    return number
        return len(looks)

    def _readings(self, keys: LoggedLookKeys) -> list[tuple[float, float]]:
        """Return each count that a look logged, beside this cut's."""
        cut = self._cut
        with_values = cut.patients - int(next(iter(unseen_now(cut).values())).sum())
        logged = keys.events if cut.scenario.censored else keys.responses
        pairs: list[tuple[float, float]] = [(keys.patients, cut.patients)]
        if logged is not None:
            pairs.append((logged, with_values))
        if self._rule.schedule.clock == "time" and keys.time is not None and cut.times:
            pairs.append((keys.time, cut.time))
        return pairs

    def _is_cut_of(self, keys: LoggedLookKeys) -> bool:
        """Say whether the data have gone no further than at that look, and no less far."""
        return all(then == now for then, now in self._readings(keys))

    def _has_reached(self, keys: LoggedLookKeys) -> bool:
        return all(then <= now for then, now in self._readings(keys))

    def _is_older(self) -> str:
        looks = self._file.looks
        return (
            f"{self._cut.data.source} has fewer patients or responses than "
            f"{look_name(looks[-1], len(looks) - 1)} in {self._file.path} saw; give the latest data"
        )

    def _check_is_newer(self, flag: str, strictly: bool) -> None:
        """Refuse older data. A correction may take a response away from the final ones."""
        looks = self._file.looks
        if not looks:
            return
        readings = self._readings(looks[-1])
        has_grown = any(then < now for then, now in readings)
        is_newer = has_grown if strictly else has_grown or self._has_reached(looks[-1])
        if not is_newer or self._cut.patients < looks[-1].patients:
            raise InputError(f"{flag}: {self._is_older()}")

    def _say_nothing_is_held(self, shown: int) -> None:
        file, request, found = self._file, self._request, self._found
        if request.look or request.final:
            place = len(file.looks) - 1 if request.final else shown - 1
            name = look_name(file.looks[place], place)
            found.notes.append(f"{file.path} already has {name}, which is not held again.")
        elif not file.exists:
            found.warnings.append(
                f"There is no {file.path}, so no look has been held. If one has, check --log."
            )

    def _whole_cut(self) -> LoggedLook:
        cut = self._cut
        time = cut.time if cut.times else None
        return LoggedLook(cut.patients, {}, time, unseen_now(cut), overruled=self._overruling())

    def _overruling(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip() for name in self._request.overrule))

    def _add_interim(self) -> None:
        file = self._file
        self._check_may_look()
        earlier = self._looks(file.looks).interims
        replay = self._replay(LoggedLooks([*earlier, self._whole_cut()]))
        if len(replay.looks) <= len(earlier):
            raise InputError("--look: enrolment has ended, so only the last is left; give --final")
        self._check_overruling(replay.looks[-1], self._overruling())
        file.add(self._entry(replay, replay.looks[-1]))
        self._found.notes.append(f"Look {len(file.looks)} is added to {file.path}.")

    def _check_may_look(self) -> None:
        file = self._file
        held = len(file.looks)
        if self._has_ended():
            raise InputError(f"--look: {file.path} has the final analysis already; leave it out")
        self._check_is_newer("--look", strictly=True)
        done = file.looks[-1].followed if held else ChangeKeys()
        if done.stop or done.enrolment_stopped:
            ended = f"the trial stopped for {done.stop}" if done.stop else "enrolment stopped"
            raise InputError(
                f"--look: by {file.path}, {ended} at look {held}. If the committee went on, first "
                "record that with --overrule NAME and no --look; otherwise give --final"
            )
        if held >= len(self._rule.schedule):
            raise InputError(
                "--look: the design has no interim look left; give --final, or add a look to it"
            )

    def _add_final(self) -> None:
        file = self._file
        earlier = self._looks(file.looks).interims
        replay = self._replay(LoggedLooks(earlier, self._whole_cut()))
        # After a stop, the decision stands, and only the data are recorded.
        last = next((look for look in replay.looks if look.last), None)
        file.add({"final": True} | self._entry(replay, last))
        self._found.notes.append(f"The final analysis is added to {file.path}.")

    def _entry(self, replay: Replay, look: SingleLook | None) -> dict[str, Any]:
        """Return the keys of a new `[[look]]`."""
        cut, rule = self._cut, self._rule
        keys: dict[str, Any] = {
            "date": cut.date_of(cut.time),
            "recorded": datetime.date.today(),
            "patients": cut.patients,
            **clock_readings(rule, look.data if look else replay.today()),
            "time": cut.time if cut.times else None,
        }
        if look:
            keys |= self._decisions(replay, look)
        if self._request.note:
            keys["notes"] = [self._request.note]
        keys |= data_keys(cut)
        if look and (look.readings or look.unreached):
            keys["quantity"] = [
                *quantity_keys(rule, look.readings, reached=True),
                *quantity_keys(rule, look.unreached, reached=False),
            ]
        if self._design != design_at(self._file.looks):
            keys["design"] = self._design
        return {key: value for key, value in keys.items() if value is not None}

    def _decisions(self, replay: Replay, look: SingleLook) -> dict[str, Any]:
        rule, scenario = self._rule, replay.scenario
        advice = replace(look, logged=None, done=None, overruled=False)
        advised = changes(rule, look.before, with_final_claims(scenario, advice))
        keys = {
            "advice": review(scenario.names, scenario, advice).words,
            "advised": advised,
            "done": advised,
        }
        if not look.last:
            keys |= self._what_was_done(replay, look)
        kept = rule.kept_of_look(look.after, look.number)
        if memory := {name: row[:, 0].tolist() for name, row in kept.items()}:
            keys["memory"] = memory
        return keys

    def _what_was_done(self, replay: Replay, look: SingleLook) -> dict[str, Any]:
        """Return the keys for what was done at an interim look, and the allocation issued."""
        done = replay.committee.applied[look.number]
        keys: dict[str, Any] = {"done": changes(self._rule, look.before, done)}
        if look.overruled_decisions:
            keys["overruled"] = look.overruled_decisions
        if done.stops_enrolling()[0]:
            return keys
        weights = replay.updates.get(look.number)
        is_latest = int(look.data.assigned.sum()) == self._cut.patients
        shares = _allocation(replay) if is_latest or weights is not None else None
        if shares is not None:
            keys["allocation"] = dict(zip(self._cut.data.names, shares.tolist(), strict=True))
        if weights is not None and (
            shares is None or not np.allclose(weights, shares, rtol=0, atol=1e-12)
        ):
            keys["weights"] = weights.tolist()
        return keys

    def _check_overruling(self, look: SingleLook, names: Sequence[str]) -> None:
        """Refuse a name, or an action, that is of no decision which acted at the look."""
        advised = changes(self._rule, look.before, look.after)
        acted = [one.then for one in look.readings if one.then == "keep" or one.holds.any()]
        acted += [one.then for one in look.unreached if one.holds.any()]
        named = [*_names_held(advised)]
        if look.done is not None:
            named += _names_held(changes(self._rule, look.before, look.done))
        # A decision that comes after the stop is not among those that held, but may be overruled.
        behind = {one.then for one in look.unreached if one.holds.any()}
        decisions = self._rule.keyed_decisions().values()
        named += [one.keys.name for one in decisions if one.keys.name and one.keys.then in behind]
        known = list(dict.fromkeys([*named, *acted]))
        for name in names:
            if name not in known:
                fix = f"give {joined(map(repr, known), 'or')}" if known else "leave it out"
                raise InputError(
                    f"--overrule: no decision {name!r} acted at look {look.number + 1}; {fix}"
                )

    def _amend(self) -> None:
        """Add any overruling and note to the latest look, unless it has them."""
        file, request = self._file, self._request
        if not (request.overrule or request.note):
            return
        if not file.looks:
            request.refuse("overrule note", f"{file.path} has no look yet; add --look")
        latest = file.looks[-1]
        keys: dict[str, Any] = {}
        if new := [name for name in self._overruling() if name not in latest.overruled]:
            keys |= self._overruled(latest, new)
        if request.note and request.note not in latest.notes:
            keys["notes"] = [*latest.notes, request.note]
        if keys:
            file.amend(keys)
            name = look_name(latest, len(file.looks) - 1)
            self._found.notes.append(f"The entry for {name} in {file.path} is amended.")

    def _overruled(self, latest: LoggedLookKeys, names: list[str]) -> dict[str, Any]:
        """Return what is done at the latest look without these decisions. Its figures stand."""
        file = self._file
        if latest.final:
            raise InputError(f"--overrule: {file.path} has the final analysis; leave it out")
        *earlier, logged = self._looks(file.looks).interims
        again = replace(logged, minutes=None, issued=None, overruled=(*latest.overruled, *names))
        replay = self._replay(LoggedLooks([*earlier, again]))
        look = replay.looks[-1]
        advised = ChangeKeys.model_validate(changes(self._rule, look.before, look.after))
        if _without_scores(advised) != _without_scores(latest.advised or latest.followed):
            raise InputError(
                f"--overrule: these data and this design no longer give the advice of look "
                f"{len(file.looks)}; give those that it had, or edit its `done` in {file.path}"
            )
        self._check_overruling(look, names)
        keys = self._what_was_done(replay, look)
        if latest.advised is None:
            keys["advised"] = changes(self._rule, look.before, look.after)
        for key, empty in (("allocation", {}), ("weights", [])):
            if getattr(latest, key):
                keys.setdefault(key, empty)
        return keys


def _allocation(replay: Replay) -> Floats | None:
    """Return the probabilities once the latest look is in effect, if all patients share them."""
    scenario = replay.scenario
    by_level = scenario.closes_levels or any(
        stage.rule_strata or stage.rule.reads_covariates for stage in scenario.by_stage
    )
    if by_level or replay.full or replay.source.rule_failed:
        return None
    levels = np.zeros((len(scenario.trial.covariate), 1), np.int8)
    return np.asarray(replay.next_probabilities(levels, after_lags=True)[0])


def _names_held(keys: Mapping[str, Any]) -> list[str]:
    within = (name for own in keys.get("within", {}).values() for name in _names_held(own))
    return [*keys.get("held", ()), *within]


def _without_scores(keys: ChangeKeys) -> dict[str, Any]:
    """Return the changes without what a user who types them would leave out."""
    within = {name: _without_scores(own) for name, own in keys.within.items()}
    return keys.model_dump(exclude={"scores", "held"}) | {"within": within}


def _check_design(found: Findings, cut: DataCut) -> None:
    """Refuse a design whose looks cannot be logged."""
    scenario = cut.scenario
    stopping = scenario.stopping
    if stopping is None:
        raise InputError("--log: the design has no looks; give it [stopping], or leave this out")
    if stopping.schedule.continuous:
        raise InputError(
            f"--log: {stopping.name} stopping looks after every patient, which a log does not "
            "record; leave it out"
        )
    if scenario.test and scenario.test.reruns and stopping.replaces_test:
        raise InputError(
            f"--log: the bounds of the {scenario.test.name} test come from reruns with the looks "
            "as planned, so they cannot follow logged ones; leave it out"
        )
    if not found.planned:
        raise InputError("--log: needs the trial's planned size; give `patients` in the design")
    if not cut.data.has_outcome:
        raise InputError("--log: a look needs the outcomes; name their column with --outcome")
