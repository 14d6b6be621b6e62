"""Pictures for a trial's committee: accrual against the plan, and quantities against bounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter

from ptw.arrays import Floats
from ptw.real_trial.progress import AccrualSoFar, LookSize, TrialProgress
from ptw.real_trial.review import Quantity, Review
from ptw.reports.drawing import GREY, colour, legend, legend_line, panels, picture, styled
from ptw.reports.page import Picture
from ptw.reports.sequences import evenly_spaced
from ptw.reports.text import capital

_MOST_POINTS = 1_000
_MOST_PANELS = 12
#: With no more looks than this, each tick has its look's date.
_MOST_DATED = 4
_MARKERS = "osD^v"

#: By arm, and then by the look's place: one decision's quantity.
_Course = dict[str, dict[int, Quantity]]


@styled()
def accrual_picture(progress: TrialProgress, accrual: AccrualSoFar) -> Picture:
    """Draw the patients enrolled over time, beside the plan."""

    def on_axis(times: Floats) -> Any:
        opened = accrual.opened
        return times if opened is None else [opened + time * accrual.unit for time in times]

    figure, (axes,) = panels([""], "Date" if accrual.opened else "Time", "Patients enrolled")
    kept = np.array(evenly_spaced(range(len(accrual.enrolled)), _MOST_POINTS))
    times = np.array([0.0, *accrual.enrolled[kept], accrual.now])
    patients = [0, *(kept + 1), len(accrual.enrolled)]
    axes.plot(on_axis(times), patients, color=colour(0), drawstyle="steps-post")
    entries = [(legend_line(colour(0)), "Enrolled")]
    if accrual.plan:
        planned = progress.planned["patients"]
        end = max(float(accrual.plan.arrival(planned)), accrual.now)
        grid = np.linspace(0, end, 200)
        axes.plot(on_axis(grid), np.minimum(accrual.plan.expected(grid), planned), "--", color=GREY)
        entries.append((legend_line(linestyle="--"), "Planned"))
    axes.axvline(on_axis(np.array([accrual.now]))[0], color="black", linestyle=":", linewidth=1)
    entries.append((legend_line("black", linestyle=":", linewidth=1), "Data cut"))
    axes.set_ylim(bottom=0)
    if accrual.opened:
        axes.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=8))  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(DateFormatter("%Y-%m-%d"))  # type: ignore[no-untyped-call]
    legend(figure, entries)
    heading = "Accrual against the plan" if accrual.plan else "Accrual"
    return picture(figure, "accrual", heading, "The patients of all the arms are counted together.")


@styled()
def quantities_picture(
    reviews: Sequence[Review], sizes: Sequence[LookSize], names: Sequence[str]
) -> Picture | None:
    """Draw a panel for each decision: its quantity and its bound, over the looks."""
    courses = _courses(reviews)
    if not courses:
        return None
    shown = dict(list(courses.items())[:_MOST_PANELS])
    arms = list(dict.fromkeys(arm for course in shown.values() for arm in course))
    places = {arm: place for place, arm in enumerate(dict.fromkeys([*names, *arms]))}
    if not set(arms) <= set(names):  # the levels of domains
        places = {arm: place for place, arm in enumerate(arms)}
    figure, grid = panels(list(shown), "Look", columns=min(len(shown), 2), share="x")
    for axes, course in zip(grid, shown.values(), strict=True):
        for arm, by_look in course.items():
            _draw_course(axes, by_look, places[arm])
        ticks = evenly_spaced(range(len(sizes)), 12)
        axes.set_xticks(ticks, [_tick(reviews[at], sizes[at], len(sizes)) for at in ticks])
        axes.set_xlim(-0.4, len(sizes) - 0.6)
        axes.margins(y=0.12)
    entries = [(legend_line(colour(places[arm]), marker=_marker(places[arm])), arm) for arm in arms]
    legend(figure, [*entries, (legend_line("black", linestyle="--", linewidth=1), "Bound")])
    left_out = "The tables have the rest." if len(courses) > len(shown) else ""
    return picture(
        figure,
        "bounds",
        "Each quantity against its bound",
        "A filled mark has reached its bound.",
        left_out,
    )


def _courses(reviews: Sequence[Review]) -> dict[str, _Course]:
    """Group the quantities by decision. Of one that was read again, the last reading is kept."""
    courses: dict[str, _Course] = {}
    for place, review in enumerate(reviews):
        for one in review.quantities:
            where = f", in {one.subgroup}" if one.subgroup else ""
            title = f"{capital(one.then)} if at or {one.side} the bound{where}\n{one.quantity}"
            courses.setdefault(title, {}).setdefault(one.treatment, {})[place] = one
    return courses


def _marker(place: int) -> str:
    return _MARKERS[place % len(_MARKERS)]


def _draw_course(axes: Axes, by_look: dict[int, Quantity], place: int) -> None:
    looks = list(by_look)
    values = np.array([one.value for one in by_look.values()])
    bounds = np.array([one.bound for one in by_look.values()])
    bounds[~np.isfinite(bounds)] = np.nan
    axes.plot(looks, bounds, "--", color="black", linewidth=1, marker="_", markersize=14)
    axes.plot(looks, values, color=colour(place), marker=_marker(place), markerfacecolor="white")
    met = np.array([one.met for one in by_look.values()])
    axes.plot(np.array(looks)[met], values[met], _marker(place), color=colour(place))


def _tick(review: Review, size: LookSize, looks: int) -> str:
    name = "Final" if review.final else str(size.number)
    return f"{name}\n{size.when}" if size.when and looks <= _MOST_DATED else name
