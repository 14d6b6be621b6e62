"""Inference that allows for a real trial's design: which method applies, and its rows."""

import math
from collections.abc import Mapping

from ptw.engines.replay import Replay
from ptw.parallel.sharing import Sharing
from ptw.parts.part import Ability
from ptw.real_trial import group_sequential
from ptw.real_trial.findings import Findings
from ptw.real_trial.inversion.inference import invert_design, note_no_figures
from ptw.real_trial.request import Request
from ptw.stopping.spending import Spending

_STAGEWISE = "the stagewise ordering"


def add_adjusted(
    found: Findings, replay: Replay, request: Request, signs: tuple[int, ...], sharing: Sharing
) -> None:
    """Add the repeated intervals of an interim look, and the figures of a final analysis.

    The p-value is of the sides in `signs`.
    """
    scenario = replay.scenario
    is_due = not request.coded and _affects_inference(replay) and _has_ended(found, replay, request)
    spending = group_sequential.spending_by_z(scenario)
    is_stagewise = bool(spending and group_sequential.has_stagewise_ordering(scenario))
    if request.adjusted_trials and (is_stagewise or not is_due):
        request.refuse(
            "adjusted_trials",
            "is for figures that come from simulating the design, and this analysis has none; "
            "leave it out",
        )
    if reason := _why_nothing_is_compared(found):
        if is_due:
            note_no_figures(found, reason)
        return
    if spending and replay.looks and not (replay.looks[-1].last or request.final):
        _add_repeated_intervals(found, replay, spending)
    if not is_due:
        return
    if spending and is_stagewise:
        _add_stagewise(found, replay, spending, request, signs)
    else:
        _add_by_simulation(found, replay, request, signs, sharing)


def _why_nothing_is_compared(found: Findings) -> str | None:
    if not found.treatments:
        return "it has no control"
    if found.outcome is None:
        return "its outcome is not the one that the data give"
    return "it has another control" if found.control else None


def _affects_inference(replay: Replay) -> bool:
    """Say whether the responses could change the allocation, or end the trial or an arm."""
    stopping = replay.scenario.stopping
    acts = stopping and len(stopping.schedule) and set(stopping.actions) - {"note"}
    return bool(acts) or replay.scenario.adaptive


def _has_ended(found: Findings, replay: Replay, request: Request) -> bool:
    """Say whether this is the final analysis."""
    scenario = replay.scenario
    if request.final:
        return True
    if scenario.stopping:
        latest = replay.looks[-1] if replay.looks else None
        return bool(latest and (latest.last or (latest.after.over[0] and not latest.overruled)))
    if scenario.censored:
        events = replay.record.event
        planned = scenario.timeline.events
        has_events = bool(planned and events is not None and events.sum() >= planned)
        return has_events or replay.committee.end_due is not None
    return found.planned and replay.full and not found.pending.any()


def _of_tested_endpoint(found: Findings, spending: Spending) -> Findings:
    return found.endpoints.get(spending.test.setting.endpoint, found)


def _add_repeated_intervals(found: Findings, replay: Replay, spending: Spending) -> None:
    test, look = spending.test, replay.looks[-1]
    if test.pools_treatments:
        return
    found = _of_tested_endpoint(found, spending)
    for arm, limits in group_sequential.repeated_intervals(spending, look).items():
        found.add("repeated_interval", arm, math.nan, *limits)
        found.adjusted_contrast = group_sequential.contrast_of(test)
        together = ""
        if test.keys.divides_level() and len(test.comparisons) > 1:
            together = " and all treatments"
        found.methods["repeated_interval"] = (
            f"the effects that the {test.method_words()} would not reject at the bound of look "
            f"{look.number + 1}; they hold at {100 - 200 * test.keys.tail():.6g}% over all "
            f"looks{together}"
        )
        _label_as_the_test(found, "repeated_interval")


def _add_stagewise(
    found: Findings, replay: Replay, spending: Spending, request: Request, signs: tuple[int, ...]
) -> None:
    test, look = spending.test, replay.looks[-1]
    data, today = look.data, replay.today()
    tested = test.setting.endpoint
    later = int(today.of(tested).counts.responses.sum() - data.of(tested).counts.responses.sum())
    unit = "events" if Ability.CENSORED in test.outcome.gives else "responses"
    if request.final and not look.last:
        data = today
        if later:
            found.notes.append(
                f"For the adjusted figures, all the data take the place of look {look.number + 1}, "
                "which stopped the trial. Its decision stands."
            )
    elif not look.last and (later or found.pending.any()):
        found.notes.append(
            f"The adjusted figures are from the data of look {look.number + 1}. Give --final to "
            f"count the {unit} that come after it."
        )

    figures = group_sequential.stagewise(spending, replay.looks, data, found.level)
    if figures is None:
        found.notes.append("There are no adjusted figures, since the test's z is undefined.")
        return
    own = _of_tested_endpoint(found, spending)
    arm = found.treatments[0]
    if figures.effect:
        own.add("adjusted_estimate", arm, *figures.effect)
        own.adjusted_contrast = group_sequential.contrast_of(test)
        own.methods["adjusted_estimate"] = f"median-unbiased, by {_STAGEWISE}"
    else:
        found.notes.append(
            f"There is no adjusted estimate, since the {test.method_words()} has no standard "
            "error of an effect here."
        )
    _add_p_value(own, arm, figures.tails, signs, _STAGEWISE)
    for metric in ("adjusted_estimate", "adjusted_p_value"):
        _label_as_the_test(own, metric)


def _add_by_simulation(
    found: Findings, replay: Replay, request: Request, signs: tuple[int, ...], sharing: Sharing
) -> None:
    figures = invert_design(found, replay, request, sharing)
    if not figures:
        return
    method = "simulating the design"
    for one in figures:
        found.add("adjusted_estimate", one.arm, one.estimate, one.lower, one.upper, mcse=one.mcse)
    found.adjusted_contrast = "hazard_ratio" if replay.scenario.censored else "difference"
    found.methods["adjusted_estimate"] = f"median-unbiased, by {method}"
    for one in figures:
        if not math.isnan(one.p_benefit):
            tails = {1: one.p_benefit, -1: 1 - one.p_benefit}
            _add_p_value(found, one.arm, tails, signs, method, one.p_mcse)
    for metric in ("adjusted_estimate", "adjusted_p_value"):
        found.labels[metric] = found.basis.label(found.basis.unadjusted, stratified=True)


def _add_p_value(
    found: Findings, arm: int, tails: Mapping[int, float], signs: tuple[int, ...], method: str,
    mcse: float = 0.0,
) -> None:  # fmt: skip
    """Add the p-value of one side, or twice the smaller tail."""
    p = min(len(signs) * min(tails[sign] for sign in signs), 1.0)
    found.add("adjusted_p_value", arm, p, mcse=len(signs) * mcse)
    sides = "two-sided"
    if len(signs) == 1:
        sides = f"one-sided ({'better' if signs[0] > 0 else 'worse'})"
    found.methods["adjusted_p_value"] = f"{sides}, by {method}"


def _label_as_the_test(found: Findings, metric: str) -> None:
    found.labels[metric] = found.labels.get("ordinary_p_value", "")
