"""Pictures of a trial with domains, which has too many regimens for a line each."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ptw.arrays import Floats
from ptw.parts.domains import Domain
from ptw.real_trial.estimates import EstimateRow
from ptw.real_trial.findings import Findings
from ptw.reports.allocation_picture import mean_lines, pooled_lines
from ptw.reports.drawing import (
    LEVEL_STYLE,
    MOST_HEIGHT,
    colour,
    label_arm_lanes,
    panels,
    picture,
    styled,
    whole_x_ticks,
    wrapped,
)
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.selection import selection_caption
from ptw.reports.text import capital, join_nonempty
from ptw.reports.trial_sample import TrialSample, representative_samples, samples_text

_PANEL_HEIGHT = 1.15
_MOST_COLUMNS = 4
_DASHES = ("-", "--", "-.", ":")


@styled()
def levels_allocation_picture(outline: Outline, samples: Sequence[TrialSample]) -> Picture | None:
    """Draw a panel for each domain of each sample, with each level's mean probability."""
    if not samples:
        return None
    most_domains = max(len(sample.scenario.treatments.domains) for sample in samples)
    columns = min(most_domains, _MOST_COLUMNS)
    rows_each = -(-most_domains // columns)
    room = max(int(MOST_HEIGHT / (_PANEL_HEIGHT + 0.3)) // rows_each, 1)
    samples = representative_samples(outline, samples, room)
    scenarios = [sample.scenario for sample in samples]
    shown = [
        (sample, domain, join_nonempty("\n", [title, domain.name]))
        for sample, title in zip(samples, outline.titles(scenarios, ", "), strict=True)
        for domain in sample.scenario.treatments.domains
    ]
    figure, grid = panels(
        [title for *_, title in shown],
        "Patient",
        "Probability of getting each level",
        columns=columns,
        height=_PANEL_HEIGHT if len(shown) > columns else 2.2,
    )
    keyed = set()
    for axes, (sample, domain, _) in zip(grid, shown, strict=True):
        _draw_levels(axes, domain, *mean_lines(sample))
        if domain.treatments not in keyed:  # the first panel of each domain has its key
            keyed.add(domain.treatments)
            _add_key(axes, domain)
    return picture(
        figure,
        "allocation-by-domain",
        "Allocation in each domain, along the trial",
        "Each line is the mean probability that a patient is given that level, summed over its "
        "regimens. The control is black.",
        "Only trials still running count, so stops can move a line.",
        selection_caption(outline, scenarios),
        f"From {samples_text(outline, samples)}.",
    )


@styled()
def domain_analysis_pictures(found: Findings) -> list[Picture]:
    """Draw a real trial's main effects, if it has a model, and each domain's allocation."""
    pictures = []
    levels = {name for domain in found.domains for name in domain.treatments}
    effects = [row for row in found.of("model_effect") if row.treatment in levels]
    if found.shared_model and effects:
        pictures.append(_main_effects(effects, found.shared_model.family.contrast, found.level))
    if found.probabilities is not None:
        titles = [domain.name for domain in found.domains]
        figure, grid = panels(titles, "Patient", "Probability of each level", height=1.8)
        for axes, domain in zip(grid, found.domains, strict=True):
            _draw_levels(axes, domain, *pooled_lines(found.probabilities))
            _add_key(axes, domain)
        caption = "The design's probability for each level, summed over its regimens."
        pictures.append(picture(figure, "allocation", "Allocation in each domain", caption))
    return pictures


def _main_effects(effects: Sequence[EstimateRow], contrast: str, level: float) -> Picture:
    figure, (axes,) = panels([""], capital(contrast), height=0.3 + 0.24 * len(effects))
    for lane, row in enumerate(effects):
        axes.plot([row.lower, row.upper], [lane, lane], color=colour(0))
        axes.plot(row.estimate, lane, "o", color=colour(0))
    axes.axvline(0, **LEVEL_STYLE)
    label_arm_lanes(axes, [row.treatment for row in effects], width=30)
    return picture(
        figure,
        "main-effects",
        "The levels' main effects",
        f"Each is against its domain's first level, with its {level:.0%} credible interval.",
    )


def _draw_levels(axes: Axes, domain: Domain, patients: Floats, by_regimen: Floats) -> None:
    for level, line in enumerate(domain.totals(np.transpose(by_regimen))):
        own_colour = colour(level - 1) if level else "black"
        axes.plot(patients, line, color=own_colour, linestyle=_DASHES[level % len(_DASHES)])
    axes.set_ylim(-0.03, 1.03)
    whole_x_ticks(axes)
    axes.locator_params(axis="x", nbins=4)


def _add_key(axes: Axes, domain: Domain) -> None:
    # matplotlib drops a label that starts with an underscore, unless it is set afterwards.
    placeholders = ["."] * len(domain.levels)
    columns = 1 if len(domain.levels) < 3 else 2
    box = axes.legend(
        axes.lines, placeholders, loc="upper left", ncols=columns, fontsize=6.5, borderaxespad=0,
        columnspacing=0.8, labelspacing=0.2,
    )  # fmt: skip
    for text, level in zip(box.get_texts(), domain.levels, strict=True):
        text.set_text(wrapped(level, 14, most_lines=1))
