"""A picture of how the arms' final shares of the patients vary between trials."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ptw.arrays import Floats
from ptw.reports.drawing import MOST_HEIGHT, PALE_GREY, label_arm_lanes, panels, picture, styled
from ptw.reports.outline import Outline, steers_allocation
from ptw.reports.page import Picture
from ptw.reports.selection import selection_caption
from ptw.reports.trial_sample import (
    TrialSample,
    featured_arm_titles,
    representative_samples,
    samples_text,
)
from ptw.scenario.scenario import Scenario

_BARS = 40


class _ShareDistribution(NamedTuple):
    """One arm's final share has these values, in rising order, with these probabilities."""

    values: Floats
    probabilities: Floats

    def quantiles(self, levels: Iterable[float]) -> Floats:
        return self.values[np.searchsorted(np.cumsum(self.probabilities), list(levels))]


class _SharesPanel(NamedTuple):
    sample: TrialSample
    title: str
    by_arm: list[_ShareDistribution]
    exact: bool


@styled()
def shares_picture(outline: Outline, samples: Sequence[TrialSample]) -> Picture:
    """Draw one arm's histogram if there are two arms, or else each arm's intervals."""
    scenarios = [sample.scenario for sample in samples]
    two_arms = all(scenario.arms == 2 for scenario in scenarios)
    shows_risk = _shows_risk(outline, scenarios)
    caption = ["How the shares vary between trials."]
    if two_arms:
        arm, titles = featured_arm_titles(outline, samples)
        contents = _panel_contents(outline, samples, titles, shows_risk)
        figure = _histograms(outline, contents, arm, shows_risk)
        caption.append("The dotted line is an even split.")
    else:
        contents = _panel_contents(outline, samples, outline.titles(scenarios), shows_risk)
        height = 0.5 + 0.13 * max(scenario.arms for scenario in scenarios)
        room = 4 * int(MOST_HEIGHT / (height + 0.3))
        kept = representative_samples(outline, samples, room)
        contents = [contents[samples.index(sample)] for sample in kept]
        figure = _intervals(outline, contents, height)
        caption.append(
            "The dot is the median, the bar the middle half of trials, and the line 90% of them."
        )
    caption.append(selection_caption(outline, [panel.sample.scenario for panel in contents]))
    caption.append(_source_sentence(outline, contents))
    if shows_risk:
        side = " (the grey side)" if two_arms else ""
        caption.append(
            "The percentage is the chance that a worse treatment gets more patients than the best, "
            f"by however few{side}; it is the whole run's figure."
        )
    return picture(figure, "shares", "The arms' shares of the patients", *caption)


def _shows_risk(outline: Outline, scenarios: list[Scenario]) -> bool:
    """Return whether every panel can give the risk of more patients on a worse arm.

    A figure over only some panels would make those look like the risky ones.
    """
    unknown = [scenario for scenario in scenarios if not outline.figure(scenario, "wrong_majority")]
    return (
        len(unknown) < len(scenarios)
        and all(len(set(scenario.means or ())) == 1 for scenario in unknown)  # no arm is worse
        and all(map(steers_allocation, scenarios))
    )


def _risk_text(outline: Outline, scenario: Scenario) -> str:
    risk = outline.figure(scenario, "wrong_majority")
    if risk is None:
        return "no arm is worse"
    if 0 < risk.estimate < 0.001:
        return "more on a worse arm: < 0.1%"
    return f"more on a worse arm: {risk.estimate:.1%}"


def _panel_contents(
    outline: Outline, samples: Sequence[TrialSample], titles: list[str], shows_risk: bool
) -> list[_SharesPanel]:
    contents = []
    for sample, title in zip(samples, titles, strict=True):
        exact = _exact_shares(outline, sample.scenario)
        if shows_risk:
            title += f"\n{_risk_text(outline, sample.scenario)}"
        if sample.cut_short and not exact:
            title += f"\nfirst {sample.followed:,} patients"
        by_arm = exact or _sampled_shares(sample)
        contents.append(_SharesPanel(sample, title.strip(), by_arm, exact=bool(exact)))
    return contents


def _exact_shares(outline: Outline, scenario: Scenario) -> list[_ShareDistribution]:
    """Return each arm's exact distribution, or none if the run lacks it."""
    distributions = outline.run.distributions
    # With stopping, an arm's count comes from trials of many sizes, so it gives no share.
    if not distributions or distributions[scenario.number - 1].size == 0 or scenario.trial.stopping:
        return []
    return [
        _ShareDistribution(np.arange(len(probabilities)) / scenario.patients, probabilities)
        for probabilities in distributions[scenario.number - 1]
    ]


def _sampled_shares(sample: TrialSample) -> list[_ShareDistribution]:
    shares = np.sort(sample.assigned / sample.assigned.sum(axis=0), axis=1)
    probabilities = np.full(sample.size, 1 / sample.size)
    return [_ShareDistribution(values, probabilities) for values in shares]


def _source_sentence(outline: Outline, contents: list[_SharesPanel]) -> str:
    sampled = [panel.sample for panel in contents if not panel.exact]
    if not sampled:
        return "The distributions are exact."
    trials = samples_text(outline, sampled)
    if len(sampled) < len(contents):
        return f"Exact where the run has the distribution, and otherwise from {trials}."
    return f"From {trials}."


def _histograms(
    outline: Outline, contents: list[_SharesPanel], arm: str, shows_risk: bool
) -> Figure:
    titles = [panel.title for panel in contents]
    figure, grid = panels(titles, f"Share of patients on {arm}", "Probability", share="x")
    distributions = [panel.by_arm[panel.sample.arm] for panel in contents]
    tails = np.array([shares.quantiles((0.0005, 0.9995)) for shares in distributions])
    span = (min(tails.min(), 0.5), max(tails.max(), 0.5))
    for axes, panel, shares in zip(grid, contents, distributions, strict=True):
        scenario = panel.sample.scenario
        patients = scenario.patients if panel.exact else panel.sample.followed
        edges = _bar_edges(patients, span)
        heights, _ = np.histogram(shares.values, edges, weights=shares.probabilities)
        axes.stairs(heights, edges, fill=True, color=outline.colours[scenario.name])
        axes.axvline(0.5, color="black", linestyle=":", linewidth=0.8)
        if shows_risk:
            _shade_wrong_side(axes, panel.sample, patients)
    return figure


def _minority_edge(patients: int) -> float:
    """Return a share just above the largest one that is less than half of the patients."""
    return (math.ceil(patients / 2) - 0.5) / patients


def _bar_edges(patients: int, span: tuple[float, float]) -> Floats:
    """Return edges that give each bar equally many possible counts. One is the minority edge."""
    low, high = span
    width = max(1, round((high - low) * patients / _BARS)) / patients
    edge = _minority_edge(patients)
    steps = np.arange(math.floor((low - edge) / width), math.floor((high - edge) / width) + 2)
    return edge + steps * width


def _shade_wrong_side(axes: Axes, sample: TrialSample, patients: int) -> None:
    """Shade the shares at which the worse arm has more patients, if one arm is worse."""
    means = sample.scenario.means
    if not means or len(set(means)) == 1:
        return
    edge = _minority_edge(patients)
    arm_is_better = means[sample.arm] == max(means)
    left, right = (-1, edge) if arm_is_better else (1 - edge, 2)  # well past the axis's ends
    shading = Rectangle(
        (left, 0),
        width=right - left,
        height=1,
        transform=axes.get_xaxis_transform(),
        color=PALE_GREY,
        linewidth=0,
        zorder=0,
    )
    axes.add_artist(shading)


def _intervals(outline: Outline, contents: list[_SharesPanel], height: float) -> Figure:
    titles = [panel.title for panel in contents]
    figure, grid = panels(titles, "Share of patients", height=height, share="x")
    for axes, panel in zip(grid, contents, strict=True):
        scenario = panel.sample.scenario
        colour = outline.colours[scenario.name]
        quantiles = [shares.quantiles((0.05, 0.25, 0.5, 0.75, 0.95)) for shares in panel.by_arm]
        q05, q25, median, q75, q95 = np.array(quantiles).T
        lanes = np.arange(scenario.arms)
        axes.hlines(lanes, q05, q95, colour, linewidth=1)
        axes.hlines(lanes, q25, q75, colour, linewidth=4)
        axes.plot(median, lanes, "o", color=colour, markerfacecolor="white")
        label_arm_lanes(axes, scenario.names, width=14)
    return figure
