"""What a look saw of the data, and how a later cut of the data differs from that."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ptw.arrays import Array
from ptw.errors import BadKey
from ptw.parts.arms import joined
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.record import Record
from ptw.real_trial.data_cut import DataCut
from ptw.real_trial.log.keys import LoggedLookKeys

#: A checksum is two sums of the patients' hashes, modulo this prime: a plain one, and one weighted
#: by their places. If one patient differs, the ratio of the two differences is that place.
_PRIME = 2**61 - 1


def _records(cut: DataCut) -> dict[str, Record]:
    return {PRIMARY: cut.record, **(cut.record.endpoints or {})}


def _without_value(record: Record) -> Array:
    """Mark (patients,) those with no response, or for times to an event, with no event."""
    return (
        record.lost[:, 0] if record.entry is None or record.event is None else ~record.event[:, 0]
    )


def unseen_now(cut: DataCut) -> dict[str, Array]:
    """Return, by endpoint, whose value a look at the whole cut does not see."""
    return {name: _without_value(record) for name, record in _records(cut).items()}


def data_keys(cut: DataCut) -> dict[str, Any]:
    """Return the keys that record what a look at the whole cut sees."""
    unseen = unseen_now(cut)
    patients, totals = _by_arm(cut, unseen[PRIMARY])
    return {
        "unseen": {name: _as_ranges(marked) for name, marked in unseen.items()},
        "patients_by_arm": patients,
        "totals_by_arm": totals,
        "checksum": "".join(f"{part:016x}" for part in _sums(cut, unseen, cut.patients)),
    }


def unseen_at(keys: LoggedLookKeys, where: str) -> dict[str, Array]:
    """Return, by endpoint, whose value a logged look did not see."""
    return {
        name: _from_ranges(ranges, keys.patients, f"{where}.unseen.{name}")
        for name, ranges in keys.unseen.items()
    }


def _as_ranges(marked: Array) -> str:
    edges = np.flatnonzero(np.diff(marked.astype(np.int8), prepend=0, append=0)).reshape(-1, 2)
    return ", ".join(
        str(end) if end == start + 1 else f"{start + 1}-{end}" for start, end in edges.tolist()
    )


def _from_ranges(text: str, patients: int, key: str) -> Array:
    marked = np.zeros(patients, bool)
    for part in filter(None, (part.strip() for part in text.split(","))):
        ends = re.fullmatch(r"([0-9]{1,9})(?: *- *([0-9]{1,9}))?", part)
        if not (ends and 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= patients):
            raise BadKey(key, f'cannot read {part!r}; list patients up to {patients}, as "3, 5-9"')
        marked[int(ends[1]) - 1 : int(ends[2] or ends[1])] = True
    return marked


def _sums(cut: DataCut, unseen: Mapping[str, Array], patients: int) -> tuple[int, int]:
    """Return the two sums of the checksum, over each patient's arm, levels and values seen."""
    records = _records(cut)
    columns: list[list[Any]] = [
        list(range(1, patients + 1)),
        [cut.data.names[arm] for arm in cut.data.arm[:patients]],
        *cut.data.levels[:, :patients].tolist(),
    ]
    for name in sorted(unseen.keys() & records.keys()):
        record = records[name]
        values = np.where(_without_value(record), np.nan, record.values()[:, 0])[:patients]
        seen = zip(values.tolist(), ~unseen[name], strict=True)
        columns.append([f"{value + 0.0:.10g}" if was_seen else "" for value, was_seen in seen])
    plain = 0
    weighted = 0
    for row in zip(*columns, strict=True):
        digest = hashlib.sha256("\t".join(map(str, row)).encode(errors="replace")).digest()
        term = int.from_bytes(digest[:16], "big")
        plain += term
        weighted += term * row[0]
    return plain % _PRIME, weighted % _PRIME


def _totals_are_of(cut: DataCut) -> str:
    is_binary = cut.data.success_label is not None
    if cut.data.event is not None or (is_binary and cut.scenario.outcome.sign < 0):
        return "events"
    return "successes" if is_binary else "total"


def _by_arm(cut: DataCut, unseen: Array) -> tuple[dict[str, int], dict[str, float]]:
    """Return each arm's patients among the first, and the total of their values that were seen."""
    data = cut.data
    arm = data.arm[: len(unseen)]
    values = data.response
    if _totals_are_of(cut) == "events":
        values = 1 - values if data.event is None else data.event
    seen = np.where(unseen, 0, np.nan_to_num(values[: len(unseen)]))
    patients = np.bincount(arm, minlength=len(data.names)).tolist()
    totals = [float(f"{total:.10g}") for total in np.bincount(arm, seen, len(data.names))]
    return dict(zip(data.names, patients, strict=True)), dict(zip(data.names, totals, strict=True))


def what_changed(cut: DataCut, keys: LoggedLookKeys, unseen: Mapping[str, Array]) -> str | None:
    """Say how the data that a logged look saw differ in this cut, if they do."""
    if keys.patients > cut.patients:
        return f"it saw {keys.patients:,} patients, and the file has {cut.patients:,}"
    if keys.checksum is None or PRIMARY not in unseen:
        return None
    plain, weighted = _sums(cut, unseen, keys.patients)
    plain -= int(keys.checksum[:16], 16)
    weighted -= int(keys.checksum[16:], 16)
    if not (plain % _PRIME or weighted):
        return None
    place = weighted * pow(plain, _PRIME - 2, _PRIME) % _PRIME
    said = "several patients differ, or their order does"
    if 1 <= place <= keys.patients:
        said = f"{cut.patient_words(place - 1)} differs"
    patients, totals = _by_arm(cut, unseen[PRIMARY])
    figures = (
        ("patients", keys.patients_by_arm, patients),
        (_totals_are_of(cut), keys.totals_by_arm, totals),
    )
    moved = [
        f"the {what} on {arm} went from {then[arm]:.10g} to {now[arm]:.10g}"
        for what, then, now in figures
        for arm in now
        if then.get(arm, now[arm]) != now[arm]
    ]
    return f"{said}, and {joined(moved)}" if moved else said
