"""The log's looks as the replay takes them, and warnings of what has changed since."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.logged_looks import LoggedLook, LoggedLooks
from ptw.engines.replay import Replay
from ptw.errors import BadKey, in_file
from ptw.parts.endpoint_names import PRIMARY
from ptw.real_trial.data_cut import DataCut
from ptw.real_trial.log.cuts import unseen_at, what_changed
from ptw.real_trial.log.design import design_at, differences
from ptw.real_trial.log.keys import LoggedLookKeys
from ptw.real_trial.log.minutes import LoggedMinutes, place_of


def logged_looks(entries: Sequence[LoggedLookKeys], cut: DataCut, source: str) -> LoggedLooks:
    """Return the looks of the log that has this name."""
    with in_file(source):
        looks = [_logged_look(keys, place, cut, source) for place, keys in enumerate(entries)]
        final = looks.pop() if entries and entries[-1].final else None
        if len(looks) > (planned := len(cut.stopping.schedule)):
            raise BadKey(
                f"look.{planned + 1}",
                f"is beyond the design's interim looks, of which there are {planned}; add it to "
                "them, or if it was the last give it final = true",
            )
    return LoggedLooks(looks, final)


def _logged_look(keys: LoggedLookKeys, place: int, cut: DataCut, source: str) -> LoggedLook:
    where = f"look.{place + 1}"
    unseen = unseen_at(keys, where)
    time = _time(keys, cut)
    if PRIMARY not in unseen and keys.responses is not None and not cut.scenario.censored:
        unseen[PRIMARY] = _all_but_the_first(keys.responses, keys.patients, cut)
    if time is None and cut.times:
        time = _time_of_latest(keys, unseen, cut)
    clock = {"responses": keys.responses, "events": keys.events, "time": keys.time}
    return LoggedLook(
        patients=keys.patients,
        clock={name: reading for name, reading in clock.items() if reading is not None},
        time=time,
        unseen=unseen,
        minutes=LoggedMinutes(cut.stopping, keys, source, place),
        overruled=keys.overruled,
        issued=_issued(keys, cut, where),
        date="" if keys.date is None else str(keys.date),
        notes=keys.notes,
    )


def _time(keys: LoggedLookKeys, cut: DataCut) -> float | None:
    """Return the look's time. Its date comes first, since time 0 may have been moved."""
    if cut.times is None:
        return None
    if keys.date is None or not cut.data.dated:
        return keys.time
    moment = keys.date
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    time = cut.times.time_of(moment)
    is_as_logged = keys.time is not None and abs(keys.time - time) * cut.times.unit < 1
    return keys.time if is_as_logged else time


def _all_but_the_first(responses: int, patients: int, cut: DataCut) -> Array:
    """Mark those of the first patients whose response was not among the first to come."""
    known = np.where(cut.record.lost[:, 0], np.inf, cut.chronicle.known)[:patients]
    unseen = np.ones(len(known), bool)
    unseen[np.argsort(known, kind="stable")[:responses]] = False
    return unseen


def _time_of_latest(
    keys: LoggedLookKeys, unseen: Mapping[str, Array], cut: DataCut
) -> float | None:
    """Return when the last response or event came, of those that a look with no time saw."""
    record, chronicle = cut.record, cut.chronicle
    if cut.scenario.censored and record.event is not None and keys.events:
        ends = chronicle.arrivals + record.response[:, 0]
        return float(np.sort(ends[record.event[:, 0]])[: keys.events].max(initial=0))
    if PRIMARY not in unseen:
        return None
    seen = ~unseen[PRIMARY][: cut.patients]
    known = chronicle.known[: len(seen)]
    return float(known.max(where=seen & np.isfinite(known), initial=0))


def _issued(keys: LoggedLookKeys, cut: DataCut, where: str) -> Floats | None:
    """Return (strata, arms): the probabilities to hold from this look on, if the log has them."""
    names = cut.data.names
    if keys.weights:
        if {len(row) for row in keys.weights} != {len(keys.weights[0])}:
            raise BadKey(f"{where}.weights", "has rows of several lengths; give one for each arm")
        issued = np.full((len(keys.weights), len(names)), np.nan)  # for an arm added since
        issued[:, : len(keys.weights[0])] = np.array(keys.weights)[:, : len(names)]
        return issued
    if not keys.allocation:
        return None
    shares = np.zeros((1, len(names)))
    for name, share in keys.allocation.items():
        shares[0, place_of(name, names, f"{where}.allocation")] = share
    if abs(shares.sum() - 1) > 0.02:
        raise BadKey(f"{where}.allocation", f"adds up to {shares.sum():.4g}; make it add up to 1")
    return np.asarray(shares / shares.sum())


def look_name(keys: LoggedLookKeys, place: int) -> str:
    return "the final analysis" if keys.final else f"look {place + 1}"


def changes_since(
    entries: Sequence[LoggedLookKeys], cut: DataCut, design: Mapping[str, Any], replay: Replay
) -> list[str]:
    """Return a warning for each look whose data, or whose design, are no longer as they were."""
    warnings = []
    for place, keys in enumerate(entries):
        name = look_name(keys, place)
        how = what_changed(cut, keys, unseen_at(keys, f"look.{place + 1}"))
        if how := how or _events_since(keys, place, replay):
            warnings.append(f"The data of {name} have changed: {how}. The look stands as logged.")
        is_last_of_its_design = place + 1 == len(entries) or bool(entries[place + 1].design)
        then = design_at(entries[: place + 1])
        if is_last_of_its_design and then and (clauses := differences(then, design)):
            warnings.append(
                f"The design has changed since {name}: {'; '.join(clauses)}. The look stands as "
                "logged."
            )
    return warnings


def _events_since(keys: LoggedLookKeys, place: int, replay: Replay) -> str | None:
    """Say if the file now has more events from before a look. No checksum covers those."""
    scenario = replay.scenario
    if keys.final or keys.events is None or not scenario.censored or place >= len(replay.looks):
        return None
    events = int(scenario.outcome.events(replay.looks[place].data.counts).sum())
    if events <= keys.events:
        return None
    return f"it saw {keys.events:,} events, and the file now has {events:,} by that time"
