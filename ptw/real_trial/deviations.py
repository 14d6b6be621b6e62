"""The ways in which a real trial has departed from its design. The analysis goes on past them."""

import math
from collections.abc import Iterator

import numpy as np

from ptw.arrays import Floats
from ptw.engines.replay import Replay
from ptw.errors import InputError
from ptw.real_trial.data_cut import DataCut
from ptw.real_trial.findings import Deviation, Findings

#: So many patients get a warning each. The report lists them all.
_MOST_WARNED = 20
#: With no log, data in which a larger share of the arms is impossible are taken to be misread.
_MOST_IMPOSSIBLE = 0.1
#: Another program may have sampled its probabilities, so they may differ by this much.
_TOLERANCE = 0.005
#: Allocations are not credible if some figure of them has less chance than this.
_INCREDIBLE = 1e-4
#: A look is off its plan if it is further than this share of the gap since the one before.
_FAR_FROM_PLAN = 0.25
_CHECK_READING = (
    "check the order of the rows (--order-by), which value is a success, and the design's delay"
)


def add_deviations(found: Findings, cut: DataCut, replay: Replay) -> None:
    """List the deviations, and warn of each. Refuse data that cannot be of this design."""
    _refuse_misread_data(cut, replay)
    found.deviations = [
        *_arms_with_no_chance(cut, replay),
        *_closed_levels(cut, replay),
        *_after_the_stop(cut, replay),
        *_other_probabilities(found, cut, replay),
        *_looks_off_plan(replay),
    ]
    warned = found.deviations[:_MOST_WARNED]
    found.warnings += [one.warning for one in warned]
    if more := len(found.deviations) - len(warned):
        found.warnings.append(f"Further deviations, which --report lists: {more:,}.")
    if doubt := _why_not_credible(cut, replay):
        found.warnings.append(
            f"The allocations are possible under {replay.scenario.name}, but not credible: "
            f"{doubt}. Check the design file; and {_CHECK_READING}."
        )
    if replay.source.rule_failed:
        found.warnings.append(
            f"After a deviation, {replay.scenario.name} is in a state that it cannot reach, so "
            "there is no next allocation and no forecast."
        )


def _refuse_misread_data(cut: DataCut, replay: Replay) -> None:
    patients = replay.source.had_no_chance
    are_many = replay.log is None and len(patients) > _MOST_IMPOSSIBLE * cut.patients
    if replay.impossible is None and not are_many:
        return
    data, patient = cut.data, patients[0]
    chances = zip(data.names, replay.probabilities[patient], strict=True)
    allowed = " or ".join(repr(name) for name, chance in chances if chance > 0)
    why = _why_no_chance(cut, replay, patient)
    raise InputError(
        f"{data.source}, row {data.rows[patient]}: {replay.scenario.name} could not have given "
        f"{data.names[data.arm[patient]]!r} to patient {patient + 1}, only {allowed}"
        f"{f', since it {why}' if why else ''}; {_CHECK_READING}"
    )


def _why_no_chance(cut: DataCut, replay: Replay, patient: int) -> str:
    """Say what a look had done to the patient's arm, if that is why it had no chance."""
    arm = cut.data.arm[patient]
    so_far = [look for look in replay.looks if look.data.assigned.sum() <= patient]
    for look in so_far:
        if look.before.open[arm] > look.followed.open[arm]:
            return f"left at look {look.number + 1}"
    if so_far and so_far[-1].followed.open[arm] > so_far[-1].followed.taking()[arm]:
        return f"was suspended at look {so_far[-1].number + 1}"
    return ""


def _enrolled(cut: DataCut, patient: int) -> str:
    """Name a patient, with the date of enrolment if there is one."""
    date = cut.date_of(float(cut.times.enrolled[patient])) if cut.times else None
    return cut.patient_words(patient) + (f", enrolled on {date}," if date else "")


def _arms_with_no_chance(cut: DataCut, replay: Replay) -> Iterator[Deviation]:
    for patient in replay.source.had_no_chance:
        arm = cut.data.names[cut.data.arm[patient]]
        why = _why_no_chance(cut, replay, patient) or f"had no chance under {replay.scenario.name}"
        yield Deviation(
            "Patients given an arm that was not open to them",
            f"{_enrolled(cut, patient)} got {arm!r}, which {why}, and is analyzed as randomized",
        )


def _closed_levels(cut: DataCut, replay: Replay) -> Iterator[Deviation]:
    place = replay.scenario.decided_by
    for patient in replay.source.in_closed_levels:
        assert place is not None
        covariate = replay.scenario.trial.covariate[place]
        level = f"{covariate.name}={covariate.levels[cut.data.levels[place, patient]]}"
        yield Deviation(
            "Patients enrolled in a subgroup that had closed",
            f"{_enrolled(cut, patient)} is in {level}, which had closed, and is analyzed as "
            "randomized",
        )


def _after_the_stop(cut: DataCut, replay: Replay) -> Iterator[Deviation]:
    if replay.log is None:  # the looks then say that the stop was overruled
        return
    for patient in replay.source.after_the_stop:
        yield Deviation(
            "Patients enrolled after enrolment had stopped",
            f"{_enrolled(cut, patient)} came after the stop at look {replay.looks[-1].number + 1}, "
            "and is analyzed as randomized",
        )


def _other_probabilities(found: Findings, cut: DataCut, replay: Replay) -> Iterator[Deviation]:
    """Yield each patient whose probabilities, as the file has them, are not the design's."""
    data, source = cut.data, replay.source
    if not data.chances:
        return
    columns = ", ".join(repr(one.column) for one in data.chances)
    if replay.scenario.rule_imputes or source.rule_failed:
        found.notes.append(
            f"The probabilities in {columns} are not checked: the rule's are unsure."
        )
        return
    by_design = np.array(replay.probabilities)
    listed = {*source.had_no_chance, *source.in_closed_levels, *source.after_the_stop}
    differing: dict[int, str] = {}
    for column in data.chances:
        arms = (
            data.arm if column.arm is None else np.full(cut.patients, data.names.index(column.arm))
        )
        own = by_design[np.arange(cut.patients), arms]
        differs = np.abs(column.values - own) > column.rounding + _TOLERANCE
        for patient in set(np.flatnonzero(differs).tolist()) - listed:
            differing.setdefault(
                patient,
                f"had a probability of {column.values[patient]:.4g} for "
                f"{data.names[arms[patient]]!r} by column {column.column!r}, and of "
                f"{own[patient]:.4g} by the design",
            )
    if not differing and not listed:
        found.notes.append(f"The allocation probabilities in {columns} are the design's.")
    for patient in sorted(differing):
        yield Deviation(
            "Patients allocated with other probabilities than the design's",
            f"{_enrolled(cut, patient)} {differing[patient]}",
        )


def _looks_off_plan(replay: Replay) -> Iterator[Deviation]:
    stopping = replay.scenario.stopping
    if stopping is None or replay.log is None:
        return
    planned = stopping.schedule.points
    gaps = np.diff(planned, prepend=0)
    unit = stopping.schedule.clock
    decisions = (one.keys for one in stopping.keyed_decisions().values())
    binding = {word for keys in decisions if keys.binding for word in (keys.name, keys.then)}
    for number, look in enumerate(replay.log.interims):
        reading = replay.reading_at(number)
        if abs(reading - planned[number]) > _FAR_FROM_PLAN * gaps[number] + 1:
            held = f"time {reading:.6g}" if unit == "time" else f"{reading:,.0f} {unit}"
            yield Deviation(
                "Looks held far from their planned point",
                f"look {number + 1} was held at {held}, and planned at {planned[number]:,.10g}",
            )
        for name in (name for name in look.overruled if name in binding):
            yield Deviation(
                "Binding decisions that were overruled",
                f"the committee overruled “{name}” at look {number + 1}, which is binding",
            )


def _why_not_credible(cut: DataCut, replay: Replay) -> str | None:
    """Say what is too unlikely about the allocations, given the design's probabilities."""
    source = replay.source
    if source.rule_failed:
        return None
    kept = np.ones(cut.patients, bool)
    kept[[*source.had_no_chance, *source.after_the_stop]] = False
    probabilities = np.array(replay.probabilities)[kept]
    arm = cut.data.arm[kept]
    for place, name in enumerate(cut.data.names):
        chance = probabilities[:, place]
        got = int((arm == place).sum())
        due = chance.sum()
        if _is_incredible(got - due, chance * (1 - chance)):
            return f"{name} has {got:,} patients, and the design would give about {due:,.0f}"
    got_chance = probabilities[np.arange(len(arm)), arm]
    expected = (probabilities**2).sum(axis=1)
    if _is_incredible((got_chance - expected).sum(), (probabilities**3).sum(axis=1) - expected**2):
        return (
            f"the arms that the patients got had a mean probability of {got_chance.mean():.3f}, "
            f"where the design would give about {expected.mean():.3f}"
        )
    return None


def _is_incredible(excess: float, variances: Floats) -> bool:
    """Judge a sum of steps, each within 1 of its mean, by Freedman's (1975) martingale bound."""
    spread = 2 * (max(float(variances.sum()), 0) + abs(excess) / 3)
    return excess**2 > spread * math.log(2 / _INCREDIBLE)
