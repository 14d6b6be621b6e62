"""What a search looks for and what it found, in words and a table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ptw.optimizing.design_space import DesignSpace
from ptw.optimizing.goals import TYPE_I_ERRORS, Goal
from ptw.optimizing.grid import ParameterAxis
from ptw.optimizing.keys import OptimizeKeys
from ptw.optimizing.optimization import Optimization
from ptw.optimizing.optimum import Optimum
from ptw.parts.arms import joined
from ptw.reports.text import figure_text, listed, plural
from ptw.results.overview import adoption_notes
from ptw.scenario.study import show


def aim_lines(keys: OptimizeKeys) -> list[str]:
    """Return a sentence on the objective, and one on each requirement."""
    metric = _of_treatment(keys.minimize or keys.maximize or "", keys.treatment)
    over = f"averaged over {_quoted(keys.over) or 'the truths'}"
    if len(keys.over) == 1:
        over = f"under {_quoted(keys.over)}"
    lines = [f"Seek the {'lowest' if keys.minimize else 'highest'} {metric}, {over}."]
    for required in keys.require:
        sides = {"at least": required.at_least, "at most": required.at_most}
        limits = [f"{words} {limit:g}" for words, limit in sides.items() if limit is not None]
        metric = _of_treatment(required.metric, required.treatment)
        under = _quoted(required.truth) or "every truth"
        lines.append(f"Require {metric} to be {joined(limits)} under {under}.")
    return lines


def _of_treatment(metric: str, treatment: str | None) -> str:
    return f"{metric} of {treatment}" if treatment else metric


def _quoted(names: Sequence[str]) -> str:
    return joined([f"“{name}”" for name in names]) if names else ""


def range_words(axis: ParameterAxis) -> str:
    """Return the values that a parameter may take, as "0 to 3" or as a list."""
    if axis.positions is None or len(axis) <= 4:
        return listed(map(show, axis.values))
    return f"{show(axis.values[0])} to {show(axis.values[-1])}"


def start_lines(spaces: Sequence[DesignSpace]) -> list[str]:
    """Say over what each design is searched, and at which values it is described."""
    lines = []
    for space in (space for space in spaces if space.grid.count > 1):
        ranges = joined([f"{axis.name} ({range_words(axis)})" for axis in space.grid.axes])
        start = values_words(space.grid.values(space.start))
        lines.append(f"“{space.name}” is searched over {ranges}. It is described here at {start}.")
    return lines


def answer_rows(found: Optimization) -> list[list[str]]:
    """Return a header, and a row for each design, the best first."""
    first = found.optima[0].goals
    headings = [
        _of_treatment(goal.metric, goal.treatment) for goal in (first.objective, *first.constraints)
    ]
    rows = [["design", *headings, "how"]]
    for optimum in found.ranked:
        goals = (optimum.goals.objective, *optimum.goals.constraints)
        figures = [figure_text(optimum.worst(goal, optimum.answer)[0], digits=5) for goal in goals]
        how = "exact" if optimum.exact else "simulated"
        if not optimum.searched:
            how += ", as given"
        if not optimum.meets:
            how += ", NOT MET"
        rows.append([optimum.name, *figures, how])
    return rows


def values_words(values: Mapping[str, Any]) -> str:
    """Write parameters' values, as "first = 260, gap = 75"."""
    return ", ".join(f"{name} = {show(value)}" for name, value in values.items())


def answer_notes(found: Optimization) -> Iterator[tuple[str, str]]:
    """Yield each note with its prefix, such as "urn: ". A note on all designs has no prefix."""
    written_seed = found.scenario().get("seed")
    for optimum in found.ranked:
        for note in _design_notes(optimum, written_seed):
            yield f"{optimum.name}: ", note
    for note in _general_notes(found):
        yield "", note


def _design_notes(optimum: Optimum, written_seed: int | None) -> Iterator[str]:
    if optimum.searched and not optimum.meets:
        yield "No candidate was found that meets the constraints. The nearest is shown."
    yield from (_miss(optimum, goal) for goal in optimum.missed())
    for axis in optimum.space.grid.axes:
        if end := optimum.end_of_range(axis):
            yield f"{axis.name} is at the {end} end of its range, so a wider one may do better."
    if optimum.searched:
        yield _effort(optimum)
    if refusals := [reason for reason in optimum.space.refusals.values() if reason]:
        count = len(refusals)
        yield f"{count:,} {plural('candidate', count)} could not be run, as for: {refusals[0]}."
    if optimum.too_slow_for_exact:
        yield "It was simulated, since its exact figures would need more minutes."
    if not optimum.exact and optimum.answer.seed != written_seed:
        yield f"To reproduce its figures, add --seed {optimum.answer.seed}."


def _miss(optimum: Optimum, goal: Goal) -> str:
    figure, truth = optimum.worst(goal, optimum.answer)
    metric = _of_treatment(goal.metric, goal.treatment)
    under = f" under “{truth}”" if truth else ""
    if math.isnan(figure.estimate):
        return f"It has no {metric}{under}."
    miss = abs(figure.estimate - goal.limit)
    said = f"{metric} is {figure_text(figure)}{under}, and must be {goal.limit_words}"
    if miss < 2 * figure.mcse:
        return f"{said}. It misses by less than two Monte Carlo errors; more minutes may settle it."
    return f"{said}. It misses by {miss:.2g}."


def _effort(optimum: Optimum) -> str:
    outcome = optimum.outcome
    points = {candidate.point for candidate, _ in outcome.others} | {optimum.answer.point}
    if optimum.exact:
        if len(optimum.space.refusals) >= optimum.space.grid.count:
            return f"All {len(points):,} candidates were computed."
        return f"{len(points):,} candidates were computed, so a better one may have been missed."
    trials = sum(sum(candidate.trials) for candidate, _ in outcome.others)
    said = f"{len(points):,} candidates were tried, on {trials:,} trials in all."
    if outcome.checks > 1:
        failed = outcome.checks - 1
        said += f" {failed} earlier {plural('answer', failed)} failed on fresh trials."
    return said


def _general_notes(found: Optimization) -> Iterator[str]:
    goals = found.optima[0].goals
    if any(len(goal.truths) > 1 for goal in goals.constraints):
        yield "A constraint's figure is its worst over the truths."
    if any(run.binding_only for optimum in found.optima for run in optimum.goals.runs):
        metrics = [goal.metric for goal, _ in goals.columns if goal.metric in TYPE_I_ERRORS]
        yield (
            f"The stops that are not binding are left out of {listed(metrics)}. A run of "
            "optimized.toml obeys them, and so may show less."
        )
    if goals.objective.metric in ("regret_after", "regret_total"):
        yield from adoption_notes(found.optima[0].space.study.scenarios)
    for simulated in (optimum for optimum in found.optima if not optimum.exact):
        trials = simulated.answer.trials[0]
        yield (
            f"Simulated answers (seed {found.seed}) were run on {trials:,} fresh trials under each "
            "truth, and those figures are shown. Monte Carlo errors are in brackets; that of a "
            "mean over truths is an upper bound."
        )
        return
