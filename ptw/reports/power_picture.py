"""A picture of power against the cost to patients, with a label beside each point."""

from matplotlib.axes import Axes

from ptw.numerics.moments import Figure
from ptw.reports.drawing import error_bars_caption, faint_grid, panels, picture, styled, wrapped
from ptw.reports.measure import HORIZON_REGRET, REGRET_PER_100
from ptw.reports.names import setting_text
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.point_labels import LabelledPoint, fix_layout, label_points
from ptw.reports.selection import selection_caption, subgrid
from ptw.reports.sequences import evenly_spaced, grouped
from ptw.reports.text import join_nonempty
from ptw.scenario.scenario import Scenario

_MOST_POINTS = 24
#: A panel with more points than this gets the page's whole width.
_FEW_POINTS = 6


@styled()
def power_picture(outline: Outline) -> Picture | None:
    """Draw a panel for each setting, or nothing if no designs can be compared on their power."""
    tested = [scenario for scenario in outline.scenarios if outline.figure(scenario, "rejection")]
    panel_keys = _panel_keys(outline, tested)
    point_keys = [key for key in outline.keys if key not in panel_keys]
    powered = [scenario for scenario in tested if _power(outline, scenario)]
    distinct = {(scenario.name, setting_text(scenario, point_keys)) for scenario in powered}
    crowded = len(distinct) > _FEW_POINTS
    powered = subgrid(powered, panel_keys, 2 if crowded else 4)
    by_setting = grouped(powered, lambda scenario: setting_text(scenario, panel_keys))
    by_panel = {
        title: evenly_spaced(scenarios, _MOST_POINTS)
        for title, scenarios in by_setting.items()
        if len(scenarios) > 1
    }
    if not by_panel:
        return None

    figure, grid = panels(
        list(by_panel),
        outline.fair_cost.label,
        outline.power.label,
        columns=1 if crowded else 2,
        height=4.2 if crowded else 2.8,
        share="y",
    )
    points = [
        _draw_points(axes, outline, scenarios, point_keys)
        for axes, scenarios in zip(grid, by_panel.values(), strict=True)
    ]
    _keep_probability_ticks(grid[0])
    if any(map(outline.nulls.largest_error, powered)):
        figure.suptitle("In brackets: the type I error", x=0.99, ha="right", size=7.5)
    fix_layout(figure)
    for axes, panel_points in zip(grid, points, strict=True):
        label_points(axes, panel_points)

    shown = [scenario for scenarios in by_panel.values() for scenario in scenarios]
    heading = f"{outline.power.label} against {outline.fair_cost.label.lower()}"
    return picture(figure, "power", heading, *_caption(outline, shown))


def _panel_keys(outline: Outline, tested: list[Scenario]) -> list[str]:
    """Return the trial's swept keys, which tell panels apart. A design's own tell points apart."""
    design_keys = {key for scenario in tested for key in scenario.resolved["design"]}
    swept = outline.keys_swept_within(list(outline.designs))
    return [key for key in swept if key not in design_keys]


def _power(outline: Outline, scenario: Scenario) -> Figure | None:
    verdict = outline.verdict(scenario)
    if outline.power.metric == "rejection":
        return None if verdict.null else outline.measure(scenario, outline.power)
    return verdict.power or verdict.assurance


def _draw_points(
    axes: Axes, outline: Outline, scenarios: list[Scenario], keys: list[str]
) -> list[LabelledPoint]:
    """Draw each scenario's point with its error bars. Return the points, to be labelled later."""
    points = []
    for scenario in scenarios:
        cost = outline.measure(scenario, outline.fair_cost)
        power = _power(outline, scenario)
        assert cost and power
        label = wrapped(join_nonempty(", ", [scenario.name, setting_text(scenario, keys)]), 30)
        if error := outline.nulls.largest_error(scenario):
            label += f" ({error.estimate:.3f})"
        point = LabelledPoint(cost.estimate, power.estimate, label, 2 * cost.mcse, 2 * power.mcse)
        axes.errorbar(
            point.x,
            point.y,
            xerr=point.x_reach,
            yerr=point.y_reach,
            fmt="o",
            markersize=5.5,
            color=outline.colours[scenario.name],
            elinewidth=0.8,
        )
        points.append(point)
    axes.margins(0.2, 0.33)
    faint_grid(axes)
    return points


def _keep_probability_ticks(axes: Axes) -> None:
    """Remove the y axis's ticks below 0 and above 1, where its margins may reach."""
    bottom, top = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if max(bottom, 0) <= tick <= min(top, 1.001)]
    axes.set_yticks(ticks)


def _caption(outline: Outline, shown: list[Scenario]) -> list[str]:
    caption = ["Up and to the left is better. Designs at nearly the same point share a label."]
    if outline.power.metric == "rejection_better":
        claims = dict.fromkeys(outline.verdict(scenario).power_words() for scenario in shown)
        caption.append(f"Power is the probability that {' or '.join(claims)}.")
    else:
        caption.append("A rejection counts whether it is for benefit or for harm.")
    if any(map(outline.nulls.largest_error, shown)):
        caption.append(
            "The type I error is the design's largest probability of a false rejection, either "
            "way, in the run's matching scenarios where a null hypothesis holds."
        )
    else:
        caption.append("No matching scenario is a null one, so the type I errors are not known.")
    caption.append("Power is comparable only between designs with the same type I error.")
    if outline.fair_cost == REGRET_PER_100:
        caption.append(
            "The trials' sizes differ, so regret is divided by the expected number enrolled."
        )
    if outline.fair_cost == HORIZON_REGRET:
        caption.append(
            "Regret counts the patients after the trial too, who get the arm that it selects."
        )
    if any(scenario.design_prior for scenario in shown):
        caption.append("Under a prior, power is averaged over it.")
    return [*caption, error_bars_caption(outline.exact), selection_caption(outline, shown)]
