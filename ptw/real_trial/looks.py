"""The design's decisions on a real trial, as a data monitoring committee asks for them."""

import numpy as np

from ptw.engines.committee import SingleLook
from ptw.engines.replay import Replay
from ptw.parts.data import Data
from ptw.real_trial.findings import Findings
from ptw.real_trial.review import (
    Review,
    clock_readings,
    quantities_of,
    review,
    stop_words,
    stops_enrolment,
)
from ptw.real_trial.today import look_held_now
from ptw.stopping.contract import Stopping
from ptw.stopping.look import Look


def add_looks(found: Findings, replay: Replay, stopping: Stopping) -> None:
    """Add a review of each look so far, and of today if the data have moved on since the last."""
    schedule = stopping.schedule
    looks = replay.looks
    test = replay.scenario.test
    reruns = bool(test and test.reruns)
    today = replay.today()
    found.decisions = stopping.lines()
    found.reviews = [review(found.names, replay.scenario, look) for look in looks]
    _note_source_of_looks(found, replay, stopping)
    if stop := next((look for look in looks if look.followed.stop_reason[0]), None):
        _note_stop(found, stopping, stop)
    if stop := next((look for look in looks if stops_enrolment(look)), None):
        _note_end_of_enrolment(found, stop)
    if schedule.lag and looks and not looks[-1].last:
        found.notes.append(
            f"A look takes effect {schedule.lag:g} after its data, in units of time. Until then, "
            "patients are enrolled and allocated as before it."
        )
    if stopping.replaces_test:
        _note_boundary(found, looks)
        _warn_of_binding_stop(found, replay, stopping)
    if not (replay.over or schedule.continuous):
        _note_next(found, replay, stopping, today)
    between_looks = bool(stopping.actions) and _has_moved_on(stopping, looks, today)
    if between_looks and not (schedule.continuous or reruns):
        readings, words = look_held_now(replay, stopping)
        found.reviews.append(
            Review(
                look=None,
                final=False,
                patients=int(found.patients.sum()),
                clock=clock_readings(stopping, today),
                quantities=quantities_of(found.names, replay.scenario, readings, applied=0),
                happened=[],
                words=words,
            )
        )
    if looks and not looks[-1].last and replay.log is None:
        _note_what_looks_see(found, replay, stopping, between_looks)
    for one in found.reviews:
        _add_rows(found, one)
    if reruns or any(quantity.mcse for one in found.reviews for quantity in one.quantities):
        found.seed = replay.scenario.seed


def _note_source_of_looks(found: Findings, replay: Replay, stopping: Stopping) -> None:
    """Say which looks were computed from today's data."""
    if replay.log is None and replay.looks and not stopping.schedule.continuous:
        found.notes.append(
            "There is no --log, so past looks were recomputed from these data, at their planned "
            "points. A corrected value can change what they decide."
        )
    for look in replay.looks:
        if look.logged and look.logged.minutes and not look.logged.minutes.has_figures:
            found.notes.append(
                f"The log lacks the figures of look {look.number + 1}, so they were recomputed "
                "from these data. What was decided is as logged."
            )


def _has_moved_on(stopping: Stopping, looks: list[SingleLook], today: Data) -> bool:
    """Say whether today's data differ from those of the latest look."""
    if not looks:
        return True
    latest = looks[-1].data
    if logged := looks[-1].logged:  # its time was moved a little, to come before the cutoff
        counts = clock_readings(stopping, today)
        if stopping.schedule.clock != "time":
            counts.pop("time", None)
        moved = (not np.isclose(now, logged.clock.get(key, now)) for key, now in counts.items())
        return logged.patients != today.assigned.sum() or any(moved)
    if today.assigned.sum() != latest.assigned.sum():
        return True
    return clock_readings(stopping, today) != clock_readings(stopping, latest)


def _note_what_looks_see(
    found: Findings, replay: Replay, stopping: Stopping, between_looks: bool
) -> None:
    schedule = stopping.schedule
    if replay.holds_back and not schedule.continuous:
        found.notes.append(
            "Each look sees only the responses that the design's delay lets it; for the real "
            "times, give --enrolled and --responded."
        )
    timed = found.patient_data.responded is not None
    if replay.cuts_latest_look:
        found.notes.append(
            "The latest look may stop enrolment, so it sees only the responses that came within "
            "one mean gap between patients after its last."
        )
    elif timed and schedule.clock == "patients" and not between_looks:
        found.notes.append(
            "With no patient after it, the latest look sees every response in the data. Earlier "
            "looks see those that came before their next patient."
        )


def _note_stop(found: Findings, stopping: Stopping, stop: SingleLook) -> None:
    enrolled = int(stop.data.assigned.sum())
    reason = stop_words(found.names, stop)
    found.notes.append(f"The stopping rule ends the trial after patient {enrolled}, {reason}.")
    if stop.overruled and not stopping.schedule.continuous:
        found.warnings.append(
            f"The design stops the trial at look {stop.number + 1}, but "
            f"{found.patients.sum() - enrolled:,} more patients were enrolled. What comes after "
            "is shown as if that stop had been overruled."
        )


def _note_end_of_enrolment(found: Findings, stop: SingleLook) -> None:
    if stop.overruled and stop.logged:
        return
    if stop.overruled:
        found.warnings.append(
            f"The design stops enrolment at look {stop.number + 1}, but more patients were "
            "enrolled. What comes after is shown as if that stop had been overruled."
        )
    else:
        found.notes.append(f"The design stops enrolment at look {stop.number + 1}.")


def _warn_of_binding_stop(found: Findings, replay: Replay, stopping: Stopping) -> None:
    comparisons = replay.scenario.comparisons
    for held in replay.looks:
        look = Look(held.data, held.before, comparisons, held.number, held.last)
        went_on = held.overruled or held.done is not None
        if went_on and not held.last and stopping.counts_on(look):
            found.warnings.append(
                f"The futility bound of look {held.number + 1} is binding, and the later bounds "
                "count on it. Since the trial went on, the test's level no longer holds."
            )
            return


def _note_boundary(found: Findings, looks: list[SingleLook]) -> None:
    verdict = "no look has crossed its boundary"
    for look in looks:
        crossed = look.after.better | look.after.worse
        size = int(look.data.assigned.sum())
        for arm in np.flatnonzero(crossed).tolist():
            found.add("boundary_crossed", arm, size)
        if crossed.any():
            verdict = f"the boundary is crossed at the look after patient {size}"
            break
    found.notes.append(f"By the spending rule, {verdict}.")


def _note_next(found: Findings, replay: Replay, stopping: Stopping, today: Data) -> None:
    """Say when the next look is due."""
    schedule = stopping.schedule
    number = replay.looks[-1].number + 1 if replay.looks else 0
    if replay.looks and stops_enrolment(replay.looks[-1]) and not replay.looks[-1].overruled:
        number = len(schedule)
    pending = int(found.pending.sum())
    advice = "If the trial has ended with these data, give --final."
    furthest = np.inf  # that the schedule's clock can still reach
    if replay.full and schedule.clock == "patients":
        furthest = 0
    elif replay.full and not replay.scenario.censored:
        furthest = clock_readings(stopping, today).get(schedule.clock, np.inf) + pending
    if number < len(schedule) and schedule.points[number] <= furthest:
        point = float(schedule.points[number])
        found.add("next_look", "", point)
        found.methods["next_look"] = schedule.clock
        when = schedule.point_words(f"{point:,.10g}")
        if schedule.clock == "time":
            when += _on_date(found, point)
        if replay.log is not None and replay.reading_at(None) >= point:
            when = f"now, and has not been held. It was planned for {when.removeprefix('at ')}"
            advice = f"To hold it, give --look. {advice}"
        elif replay.full:
            when += ", unless the trial ends first"
        found.next_look = f"Look {number + 1} is due {when}."
    elif replay.log is not None and replay.full and not (pending or replay.scenario.censored):
        found.next_look = "The final analysis is due now."
    elif replay.scenario.censored:
        found.next_look = f"The final analysis is due {_end_of_follow_up(found, replay, today)}."
    elif replay.full:
        responses = "responses" if pending > 1 else "response"
        found.next_look = f"The final analysis awaits {pending:,} pending {responses}."
    else:
        patients = replay.scenario.patients
        found.next_look = f"The next look is the final analysis, of {patients:,} patients."
    found.notes += [found.next_look, advice]


def _on_date(found: Findings, time: float) -> str:
    """Return the date of a time in brackets, if the data give dates."""
    date = found.cut.date_of(time) if found.cut else None
    return f" ({date})" if date else ""


def _end_of_follow_up(found: Findings, replay: Replay, today: Data) -> str:
    """Say when a trial of times to an event ends."""
    plan = replay.scenario.timeline
    ends = []
    if plan.follow_up is not None and replay.full:
        last_entry = float(today.entries().max())
        end = last_entry + plan.follow_up
        ends.append(f"at time {end:.6g}{_on_date(found, end)}")
    elif plan.follow_up is not None:
        ends.append(f"{plan.follow_up:g} after patient {plan.patients:,}")
    if plan.events:
        ends.append(f"at {plan.events:,} events")
    return " or ".join(ends)


def _add_rows(found: Findings, review: Review) -> None:
    where = "today" if review.look is None else f"look.{review.look}"
    for metric, value in ({"patients": review.patients} | review.clock).items():
        found.add(f"{where}.{metric}", "", value)
    for one in review.quantities:
        step = f"{one.step}.{one.subgroup}" if one.subgroup else one.step
        found.add(f"{where}.quantity.{step}", one.treatment, one.value, mcse=one.mcse)
        found.add(f"{where}.bound.{step}", one.treatment, one.bound)
        found.add(f"{where}.met.{step}", one.treatment, one.met)
        found.methods[f"{where}.quantity.{step}"] = (
            f"{one.quantity}; {one.then} at or {one.side} the bound"
        )
    for metric, arm in review.happened:
        found.add(f"{where}.{metric}", arm, 1)
