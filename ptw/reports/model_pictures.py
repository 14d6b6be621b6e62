"""Pictures of what a shared model makes of the arms: over simulated trials, or in a real one."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ptw.arrays import Floats
from ptw.models.shared import SharedModel
from ptw.real_trial.findings import Findings
from ptw.reports.drawing import (
    colour,
    label_arm_lanes,
    legend,
    legend_line,
    panels,
    picture,
    styled,
)
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.sequences import evenly_spaced
from ptw.reports.text import capital
from ptw.results.model_metrics import model_truth, why_no_model_truth
from ptw.scenario.scenario import Scenario

_MOST_PANELS = 12
_BAND_ALPHA = 0.2


@styled()
def dose_response_picture(outline: Outline) -> Picture | None:
    """Draw each model's mean fit over the doses beside the truth, if any design has both."""
    scenarios = [one for one in outline.scenarios if _has_dose_response(outline, one)]
    if not scenarios:
        return None
    # Where patients differ, only the effects have one true value. All panels share a scale.
    of_effects = not all(one.steady and not one.censored for one in scenarios)
    if of_effects:
        scenarios = [one for one in scenarios if one.treatments.first]
    shown = [scenarios[place] for place in evenly_spaced(range(len(scenarios)), _MOST_PANELS)]
    families = [one.model.family for one in shown if one.model]
    scales = dict.fromkeys(one.contrast if of_effects else one.estimate for one in families)
    figure, grid = panels(outline.titles(shown), "Dose", capital(", or ".join(scales)))
    for axes, scenario in zip(grid, shown, strict=True):
        truth, mean, sd = _curves(outline, scenario, of_effects)
        doses = np.array(scenario.treatments.doses)
        _draw_band(axes, doses, np.array([mean, mean - sd, mean + sd]))
        order = np.argsort(doses)
        axes.plot(doses[order], truth[order], "--s", color="black", fillstyle="none")
    legend(
        figure,
        [
            (legend_line("black", linestyle="--", marker="s", fillstyle="none"), "Truth"),
            (legend_line(colour(0), marker="o"), "Mean fit"),
            (Patch(color=colour(0), alpha=_BAND_ALPHA), "One SD between trials"),
        ],
    )
    caption = ["The model's posterior mean at the end of a trial, over the trials."]
    if of_effects:
        caption.append("Each dose is set against the control.")
    if len(shown) < len(scenarios):
        caption.append(f"Of {len(scenarios):,} scenarios, {len(shown)} are shown.")
    return picture(figure, "dose-response", "The fitted dose-response, against the truth", *caption)


def _has_dose_response(outline: Outline, scenario: Scenario) -> bool:
    if not (scenario.model and scenario.treatments.doses and scenario.means):
        return False
    fitted = any(outline.figure(scenario, "model_estimate", name) for name in scenario.names)
    alike = scenario.steady and not scenario.censored
    return fitted and (alike or not why_no_model_truth(scenario))


def _curves(outline: Outline, scenario: Scenario, of_effects: bool) -> Floats:
    """Return (3, arms): the truth, and the mean and SD of the fit, on the file's scale."""
    assert scenario.model is not None

    def figures(metric: str, names: Sequence[str]) -> list[float]:
        found = (outline.figure(scenario, metric, name) for name in names)
        return [figure.estimate if figure else np.nan for figure in found]

    means = np.array(scenario.means)
    if not of_effects:
        truth = scenario.model.family.on_file_scale(means)
        fits = (
            figures(metric, scenario.names) for metric in ("model_estimate", "model_estimate_sd")
        )
        return np.array([truth, *fits])
    truth = scenario.outcome.effect_sign * model_truth(scenario, means[:, None])[:, 0]
    fits = (figures(metric, scenario.names[1:]) for metric in ("model_effect", "model_effect_sd"))
    return np.pad([truth, *fits], ((0, 0), (1, 0)))


def _draw_band(axes: Axes, doses: Floats, figures: Floats) -> None:
    """Draw a curve and its band, from (3, arms): the estimates, and the lower and upper limits."""
    order = np.argsort(doses)
    estimate, lower, upper = figures[:, order]
    axes.fill_between(doses[order], lower, upper, color=colour(0), alpha=_BAND_ALPHA, linewidth=0)
    axes.plot(doses[order], estimate, "-o", color=colour(0))


def fitted_picture(found: Findings, model: SharedModel) -> Picture:
    """Draw a real trial's fitted values: as a curve if the arms have doses, or else in lanes."""
    figures = np.array([(r.estimate, r.lower, r.upper) for r in found.of("model_estimate")]).T
    scale = capital(model.family.estimate)
    interval = f"{found.level * 100:g}% credible interval"
    doses = model.outcome.arms.doses
    if doses is None:
        figure, (axes,) = panels([""], scale, height=0.6 + 0.3 * len(found.names))
        for arm, (estimate, lower, upper) in enumerate(figures.T):
            axes.plot([lower, upper], [arm, arm], color=colour(arm))
            axes.plot(estimate, arm, "o", color=colour(arm))
        label_arm_lanes(axes, found.names)
        caption = f"Each arm's posterior mean, with its {interval}."
        return picture(figure, "fitted", "The model's fit", caption, model.reference_words())
    figure, (axes,) = panels([""], "Dose", scale)
    _draw_band(axes, np.array(doses), figures)
    caption = f"The posterior mean at each dose. The band joins each dose's {interval}."
    return picture(
        figure, "dose-response", "The fitted dose-response", caption, model.reference_words()
    )
