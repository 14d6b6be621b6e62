"""The design's decisions on a real trial, as a data monitoring committee asks for them."""

from collections.abc import Iterator

import numpy as np

from ptw.arrays import Array
from ptw.engines.committee import SingleLook
from ptw.engines.replay import Replay
from ptw.parts.arms import joined
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.findings import Findings, Quantity, Review
from ptw.real_trial.today import look_held_now
from ptw.scenario.model import Scenario
from ptw.stopping.contract import Stopping, conclude
from ptw.stopping.look import Look, Reading, StopReason


def add_looks(found: Findings, replay: Replay, stopping: Stopping) -> None:
    schedule, looks, test = stopping.schedule, replay.looks, replay.scenario.test
    found.decisions = stopping.lines()
    found.reviews = [review(found.names, replay.scenario, look) for look in looks]
    today, stop = replay.today(), next((look for look in looks if look.after.stop_reason[0]), None)
    if stop:
        _note_stop(found, stopping, stop)
    if stopping.replaces_test:
        _note_boundary(found, looks)
        _warn_of_binding_stop(found, replay, stopping)
    over = replay.over
    if not (over or schedule.continuous):
        _note_next(found, replay, stopping, today)
    changed = not looks or _clock(stopping, today) != _clock(stopping, looks[-1].data)
    changed = changed or today.assigned.sum() != looks[-1].data.assigned.sum()
    changed = changed and bool(stopping.actions)
    if changed and not schedule.continuous and not (test and test.reruns):
        readings, words = look_held_now(replay, stopping)
        quantities = list(_quantities(found.names, readings, 0))
        patients, clock = int(found.patients.sum()), _clock(stopping, today)
        found.reviews.append(Review(None, False, patients, clock, quantities, [], words))
    if replay.holds_back and looks and not looks[-1].last and not schedule.continuous:
        found.notes.append(
            "Each look sees only the responses that the design's delay lets it; for the real "
            "times, give --enrolled and --responded."
        )
    data, at_look = found.patient_data, looks and not (changed or looks[-1].last)
    if at_look and schedule.clock == "patients" and data.responded is not None:
        found.notes.append(
            "With no patient after it, the latest look sees every response in the data. Earlier "
            "looks see those that came before their next patient."
        )
    for one in found.reviews:
        _add_rows(found, one)
    if (test and test.reruns) or any(q.mcse for one in found.reviews for q in one.quantities):
        found.seed = replay.scenario.seed


def _clock(stopping: Stopping, data: Data) -> dict[str, float]:
    outcome, clock = stopping.outcome, dict[str, float]()
    if Ability.RESPONSES in outcome.gives:
        clock["responses"] = int(data.counts.responses.sum())
    if Ability.EVENTS in outcome.gives:
        clock["events"] = int(outcome.events(data.counts).sum())
    return clock | ({} if data.now is None else {"time": float(f"{data.now[0]:.7g}")})


def _quantities(
    names: tuple[str, ...], readings: list[Reading], applied: int
) -> Iterator[Quantity]:
    """The first `applied` readings are those that the decisions acted on."""
    for step, one in enumerate(readings, 1):
        errors = np.zeros(one.values.shape) if one.errors is None else one.errors
        for arm in np.flatnonzero(one.concerned[:, 0]):
            value, error, bound = (float(x[arm, 0]) for x in (one.values, errors, one.bounds))
            side, met = "above" if one.above else "below", bool(one.holds[arm, 0])
            yield Quantity(
                step, one.quantity, names[arm], value, error, side, bound, met, one.then,
                step <= applied,
            )  # fmt: skip


def review(names: tuple[str, ...], scenario: Scenario, look: SingleLook) -> Review:
    stopping = scenario.stopping
    assert stopping is not None
    before, after = look.before, look.after
    happened: list[tuple[str, str]] = []
    said: list[str] = []

    def tell(metric: str, arms: Array, one: str, several: str) -> None:
        if some := [names[arm] for arm in np.flatnonzero(arms)]:
            happened.extend((metric, name) for name in some)
            said.append(f"{joined(some)} {several if len(some) > 1 else one}")

    graduated = after.graduated & ~before.graduated
    tell("graduated", graduated, "graduates", "graduate")
    tell("dropped", before.open & ~after.open & ~graduated, "is dropped", "are dropped")
    for name, now, then in zip(stopping.names, after.noted, before.noted, strict=True):
        happened += [(f"decision.{name}", names[arm]) for arm in np.flatnonzero(now & ~then)]
        said += [f"“{name}” holds"] * bool((now & ~then).any())
    if way := StopReason(after.ending(look.last)[0]):
        happened.append((way.metric, ""))
        said.append(f"the trial {'ends' if look.last else 'stops'} {_way(names, look)}")
    better, worse = after.better & ~before.better, after.worse & ~before.worse
    test = scenario.test
    # A test that needs the design's other courses has a p-value of its own.
    apart = test and (test.keys.exact or (test.reruns and not stopping.replaces_test))
    if look.last and not apart:
        verdict = conclude(test, stopping, look.data, after)
        if verdict is not None:
            treatments = scenario.comparisons.treatment_index
            better[treatments] |= verdict.better & ~after.better[treatments]
            worse[treatments] |= verdict.worse & ~after.worse[treatments]
            said += ["nothing is declared"] * (not (way or better.any() or worse.any()))
    tell("declared_better", better, "is declared better", "are declared better")
    tell("declared_worse", worse, "is declared worse", "are declared worse")
    said += ["the trial goes on"] * (not way and not look.last)
    said += ["the real trial went on"] * look.overruled
    clock = _clock(stopping, look.data)
    if stopping.schedule.clock == "time" and not look.last:
        clock["time"] = float(stopping.schedule.points[look.number])
    quantities = list(_quantities(names, look.readings + look.unreached, len(look.readings)))
    patients, words = int(look.data.assigned.sum()), "; ".join(said) or "the trial ends"
    return Review(look.number + 1, look.last, patients, clock, quantities, happened, words)


def _way(names: tuple[str, ...], look: SingleLook) -> str:
    way, scores = StopReason(look.after.ending(look.last)[0]), look.after.scores[:, 0]
    if way == StopReason.GRADUATE:
        return f"with {joined(np.array(names)[look.after.graduated[:, 0]].tolist())} graduated"
    if way == StopReason.SUCCESS and np.isfinite(scores.max()):
        return f"in favor of {names[int(scores.argmax())]}"
    return f"for {way.name.lower()}"


def _note_stop(found: Findings, stopping: Stopping, stop: SingleLook) -> None:
    enrolled = int(stop.data.assigned.sum())
    found.notes.append(
        f"The stopping rule ends the trial after patient {enrolled}, {_way(found.names, stop)}."
    )
    if stop.overruled and not stopping.schedule.continuous:
        found.warnings.append(
            f"The design stops the trial at look {stop.number + 1}, but "
            f"{found.patients.sum() - enrolled:,} more patients were enrolled. What comes after "
            "is shown as if that stop had been overruled."
        )


def _warn_of_binding_stop(found: Findings, replay: Replay, stopping: Stopping) -> None:
    first = replay.scenario.treatments.first
    for held in replay.looks:
        look = Look(held.data, held.before, first, held.number, held.last)
        if held.overruled and not held.last and stopping.counts_on(look):
            found.warnings.append(
                f"The futility bound of look {held.number + 1} is binding, and the later bounds "
                "count on it. Since the trial went on, the test's level no longer holds."
            )
            return


def _note_boundary(found: Findings, looks: list[SingleLook]) -> None:
    verdict = "no look has crossed its boundary"
    for look in looks:
        crossed, size = look.after.better | look.after.worse, int(look.data.assigned.sum())
        for arm in np.flatnonzero(crossed).tolist():
            found.add("boundary_crossed", arm, size)
        if crossed.any():
            verdict = f"the boundary is crossed at the look after patient {size}"
            break
    found.notes.append(f"By the spending rule, {verdict}. The p-values do not allow for the looks.")


def _note_next(found: Findings, replay: Replay, stopping: Stopping, today: Data) -> None:
    schedule, number = stopping.schedule, replay.looks[-1].number + 1 if replay.looks else 0
    full, pending = replay.full, int(found.pending.sum())
    reach = _clock(stopping, today).get(schedule.clock, np.inf)
    reach += pending if full and not replay.scenario.censored else np.inf
    if number < len(schedule) and schedule.points[number] <= reach:
        point = float(schedule.points[number])
        found.add("next_look", "", point)
        found.methods["next_look"] = schedule.clock
        due = f"Look {number + 1} is due {schedule.point_words(f'{point:,.10g}')}"
        found.notes.append(due + ", unless the trial ends first" * bool(full) + ".")
    elif replay.scenario.censored:
        plan, ends = replay.scenario.timeline, []
        if plan.follow_up is not None:
            last = float(today.entries()[-1, 0])
            ends.append(
                f"at time {last + plan.follow_up:.6g}" if full
                else f"{plan.follow_up:g} after patient {plan.patients:,}"
            )  # fmt: skip
        ends += [f"at {plan.events:,} events"] if plan.events else []
        found.notes.append(f"The final analysis is due {' or '.join(ends)}.")
    elif full:
        found.notes.append(
            f"The final analysis awaits {pending:,} pending response{'s' * (pending > 1)}."
        )
    else:
        patients = replay.scenario.patients
        found.notes.append(f"The next look is the final analysis, of {patients:,} patients.")
    found.notes.append("If the trial has ended with these data, give --final.")


def _add_rows(found: Findings, review: Review) -> None:
    where = "today" if review.look is None else f"look.{review.look}"
    for metric, value in ({"patients": review.patients} | review.clock).items():
        found.add(f"{where}.{metric}", "", value)
    for one in review.quantities:
        found.add(f"{where}.quantity.{one.step}", one.treatment, one.value, mcse=one.mcse)
        found.add(f"{where}.bound.{one.step}", one.treatment, one.bound)
        found.add(f"{where}.met.{one.step}", one.treatment, one.met)
        found.methods[f"{where}.quantity.{one.step}"] = (
            f"{one.quantity}; {one.then} at or {one.side} the bound"
        )
    for metric, arm in review.happened:
        found.add(f"{where}.{metric}", arm, 1)
