"""The report of a search: its answers, what they depend on, and the report of those designs."""

import numpy as np
from matplotlib.axes import Axes

from ptw.arrays import Array
from ptw.optimizing.candidates import Landscape
from ptw.optimizing.optimization import OPTIMIZED, Optimization
from ptw.optimizing.optimum import Optimum
from ptw.optimizing.sensitivity import ObjectiveCurve, held_curve, limit_curve
from ptw.reports.drawing import LEVEL_STYLE, colour, faint_grid, panels, picture, styled
from ptw.reports.files import SEARCH
from ptw.reports.optimize_words import (
    aim_lines,
    answer_notes,
    answer_rows,
    range_words,
    values_words,
)
from ptw.reports.page import Note, Page, PageItem, Picture, ReportTable
from ptw.reports.study import study_page
from ptw.reports.text import NO_FIGURE, capital
from ptw.results.run import Run
from ptw.scenario.study import show

#: A parameter matters if the wrong value of it costs more than this share of the objective.
_MATTERS = 0.02


def optimization_page(found: Optimization, run: Run) -> Page:
    """Return a search's report. `run` is the run of the designs that it found."""
    header, *rows = answer_rows(found)
    for row, optimum in zip(rows, found.ranked, strict=True):
        row.insert(1, values_words(optimum.values) or NO_FIGURE)
    header = ["Design", "Parameters", *header[1:-1], capital(header[-1])]
    answers: list[PageItem] = [" ".join(aim_lines(found.keys)), ReportTable([header, *rows], 2)]
    answers += [Note(prefix + note) for prefix, note in answer_notes(found)]
    dependence: list[PageItem] = []
    for index, optimum in enumerate(found.optima):
        if landscape := optimum.outcome.landscape:
            dependence += _trade_offs(optimum, landscape, index)
            dependence += _parameters(optimum, landscape, index)
    page = study_page(run, source=OPTIMIZED)
    sections = {SEARCH: answers, "What the answers depend on": dependence, **page.sections}
    return Page(page.title, sections)


def _source_words(optimum: Optimum) -> str:
    if optimum.exact:
        return "Each point is the best of the candidates that were computed."
    return (
        "The points are read off a surface fitted to the simulated candidates. They have no margin "
        "for error, and are rough far from the answer."
    )


@styled()
def _trade_offs(optimum: Optimum, landscape: Landscape, index: int) -> list[Picture]:
    """Return a picture of the best objective against each constraint's limit, if there are any."""
    goals = optimum.goals
    if not goals.constraints:
        return []
    titles = [f"{goal.name}, {goal.limit_words}" for goal in goals.constraints]
    figure, grid = panels(titles, "The limit", goals.objective.name, height=2.2, share="y")
    for axes, goal in zip(grid, goals.constraints, strict=True):
        own, _ = optimum.worst(goal, optimum.answer)
        curve = limit_curve(landscape, goals, goal, own.estimate)
        axes.axvline(goal.limit, **LEVEL_STYLE)
        _draw(axes, np.array(curve.values), curve, own.estimate, optimum, index)
    return [
        picture(
            figure,
            f"trade-offs-{index + 1}",
            f"“{optimum.name}”: what each constraint costs",
            f"The best {goals.objective.name} if one limit moves, and the design is tuned again.",
            "The star is the answer, and the dotted line is the limit.",
            _source_words(optimum),
        )
    ]


@styled()
def _parameters(optimum: Optimum, landscape: Landscape, index: int) -> list[PageItem]:
    """Return a table and a picture of how much each parameter matters."""
    goals = optimum.goals
    parameters = optimum.space.grid.axes
    names = [axis.name for axis in parameters]
    figure, grid = panels(names, "", goals.objective.name, share="y")
    rows = [["Parameter", "Searched", "Answer", "At an end", "Cost of a poor value", "Matters"]]
    for place, (axes, axis) in enumerate(zip(grid, parameters, strict=True)):
        curve = held_curve(landscape, goals, place, axis)
        value = optimum.values[axis.name]
        if axis.positions is None:
            positions = np.arange(len(axis))
            axes.set_xticks(positions, [show(one) for one in axis.values])
            _draw(axes, positions, curve, axis.values.index(value), optimum, index, joined=False)
        else:
            axes.locator_params(axis="x", nbins=4)
            _draw(axes, np.array(curve.values), curve, value, optimum, index)
        end = optimum.end_of_range(axis) or "no"
        rows.append([axis.name, range_words(axis), show(value), end, *_cost_cells(curve)])
    return [
        ReportTable(rows, caption=f"The parameters of “{optimum.name}”"),
        Note(
            f"The cost is the range of the best {goals.objective.name} over the parameter's "
            "values, with the others tuned again. A parameter matters if that is over "
            f"{_MATTERS:.0%}, or if at some values nothing was found that meets the constraints."
        ),
        picture(
            figure,
            f"parameters-{index + 1}",
            f"“{optimum.name}”: which parameters matter",
            f"The best {goals.objective.name} with one parameter held to a part of its range.",
            "The star is the answer. A gap is where nothing was found that meets the constraints.",
            _source_words(optimum),
        ),
    ]


def _cost_cells(curve: ObjectiveCurve) -> list[str]:
    """Return how much the objective varies along a curve, and whether that matters."""
    found = curve.objectives[~np.isnan(curve.objectives)]
    if not len(found):
        return [NO_FIGURE, NO_FIGURE]
    cost = float(found.max() - found.min())
    if len(found) < len(curve.objectives):
        return [f"{cost:.3g}, or a constraint", "yes"]
    return [f"{cost:.3g}", "yes" if cost > _MATTERS * np.abs(found).min() else "little"]


def _draw(
    axes: Axes,
    positions: Array,
    curve: ObjectiveCurve,
    answer_position: float,
    optimum: Optimum,
    index: int,
    *,
    joined: bool = True,
) -> None:
    axes.plot(positions, curve.objectives, "o-" if joined else "o", color=colour(index))
    axes.plot(answer_position, optimum.answer.figures[0], "*", color="black", markersize=9)
    # Show the whole range, though nothing may be found at its ends.
    axes.update_datalim([(position, 0) for position in positions], updatey=False)
    axes.autoscale_view()
    faint_grid(axes)
