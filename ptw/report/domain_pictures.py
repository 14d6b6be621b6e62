"""A picture of each domain's allocation along the trial."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ptw.parts.domains import Domain
from ptw.report.allocation_picture import mean_lines
from ptw.report.drawing import MOST_HEIGHT, colour, panels, picture, styled, whole_x_ticks, wrapped
from ptw.report.outline import Outline
from ptw.report.page import Picture
from ptw.report.selection import selection_caption
from ptw.report.text import join_nonempty
from ptw.report.trial_sample import TrialSample, representative_samples, samples_text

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
        _draw_levels(axes, sample, domain)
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


def _draw_levels(axes: Axes, sample: TrialSample, domain: Domain) -> None:
    patients, by_regimen = mean_lines(sample)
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
