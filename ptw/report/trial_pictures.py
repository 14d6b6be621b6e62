"""Pictures of what happens within trials: the allocation's course and end, and examples."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from ptw.arrays import Array, Floats
from ptw.parts.part import Ability
from ptw.report import drawing
from ptw.report.drawing import GREY, legend, panels, picture, sample_line, styled, wrapped
from ptw.report.outline import Outline, steers
from ptw.report.page import Picture
from ptw.report.platform_pictures import lives_picture
from ptw.report.sample import EXAMPLES, Sample, fitting
from ptw.report.words import listed
from ptw.scenario.model import Scenario

#: Patients followed in one scenario, and in all those pictured.
_PATIENTS_EACH, _PATIENTS_IN_ALL = 20_000, 60_000
_POINTS, _BARS, _EXAMPLE_PATIENTS = 120, 40, 80
#: Fewer trials than this, still running, give no band worth drawing.
_RUNNING = 20


def trial_pictures(outline: Outline) -> list[Picture | None]:
    most = min(_PATIENTS_EACH, _PATIENTS_IN_ALL // len(outline.pictured))
    samples = [Sample(s, outline.featured(s), most, exact=outline.exact) for s in outline.pictured]
    windows = lives_picture(outline, samples, _basis(outline, samples))
    return [windows, *(draw(outline, samples) for draw in (_allocation, _shares, _examples))]


def _own(arrays: Sequence[Floats], scenario: Scenario) -> Floats | None:
    """An exact run's path or distribution, if it has one for the scenario."""
    return arrays[scenario.number - 1] if arrays and arrays[scenario.number - 1].size else None


def _seeds(samples: Sequence[Sample]) -> str:
    return listed(str(sample.seed) for sample in samples)


def _basis(outline: Outline, samples: Sequence[Sample]) -> str:
    low, high = min(s.size for s in samples), max(s.size for s in samples)
    count = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    text = f"the run's first {count} trials"
    if outline.exact:
        text = f"{count} trials simulated for this picture with seed {_seeds(samples)}"
    followed = max((len(s.chances) for s in samples if s.cut), default=0)
    return text + f", followed for no more than their first {followed:,} patients" * bool(followed)


def _featured(outline: Outline, samples: Sequence[Sample]) -> tuple[str, list[str]]:
    """The name of the arm that is drawn, and the panels' titles, which name it if it varies."""
    names = [sample.scenario.names[sample.arm] for sample in samples]
    titles = outline.titles(outline.pictured)
    if len(set(names)) == 1:
        return f"“{names[0]}”", titles
    return "the arm named", [f"{t}\narm: {name}" for t, name in zip(titles, names, strict=True)]


def _pooled(values: Array, width: int) -> tuple[Floats, list[Array]]:
    """Runs of neighbouring patients, and each run's middle. Skipping would alias with blocks."""
    starts = range(0, len(values), width)
    runs = [values[start : start + width] for start in starts]
    return np.array(starts) + (np.array([len(run) for run in runs]) + 1) / 2, runs


@styled()
def _allocation(outline: Outline, samples: Sequence[Sample]) -> Picture:
    arm, titles = _featured(outline, samples)
    stops = any(scenario.trial.stopping for scenario in outline.pictured)
    same_size = not stops and len({scenario.patients for scenario in outline.pictured}) == 1
    figure, grid = panels(
        titles, "Patient", f"Probability of getting {arm}", share="xy" if same_size else "y"
    )
    paths = [_own(outline.run.paths, scenario) for scenario in outline.pictured]
    limited, widest, forced, banded = False, 1, False, []
    for axes, sample, path in zip(grid, samples, paths, strict=True):
        scenario, shade = sample.scenario, outline.colours[sample.scenario.name]
        enough = np.isfinite(sample.chances).sum(axis=1) >= min(_RUNNING, sample.size)
        means = sample.means[enough] if path is None else path[: scenario.patients]
        width = math.ceil(len(means) / _POINTS)
        patient, runs = _pooled(sample.chances[enough], width)
        low, high = np.array([np.nanquantile(run, (0.05, 0.95)) for run in runs]).T
        # A block's band, or that of a rule that leaves nothing to chance, runs from 0 to 1.
        banded.append(bool(scenario.rule.adaptive and np.median(high - low) < 1 - 1e-6))
        if banded[-1]:
            forced |= bool(scenario.design.burn_in and scenario.design.burn_in_rule == "block")
            axes.fill_between(patient, low, high, color=shade, alpha=0.25, linewidth=0)
        patient, runs = _pooled(means, width)
        lines = np.array([run.mean(axis=0) for run in runs])
        if scenario.arms > 2:
            axes.plot(patient, np.delete(lines, sample.arm, 1), color="#999999", linewidth=0.6)
        axes.plot(patient, lines[:, sample.arm], color=shade, marker="o" * (len(patient) == 1))
        if limit := outline.figure(scenario, "allocation_limit", scenario.names[sample.arm]):
            axes.axhline(limit.estimate, color="black", linestyle="--", linewidth=0.8)
        limited, widest = limited or bool(limit), max(widest, width)
        drawing.count_patients(axes)
    many = any(scenario.arms > 2 for scenario in outline.pictured)
    grid[0].set_ylim(*((0, 1.05 * grid[0].get_ylim()[1]) if many else (-0.03, 1.03)))
    shade = outline.colours[samples[0].scenario.name] if len(outline.designs) == 1 else GREY
    legend(figure, [
        (sample_line(shade), "Mean"),
        *[(Patch(color=shade, alpha=0.25, linewidth=0), "Middle 90% of trials")] * any(banded),
        *[(sample_line("black", linestyle="--", linewidth=0.8), "Limit in theory")] * limited,
        *[(sample_line("#999999", linewidth=0.6), "Other arms' means")] * many,
    ])  # fmt: skip
    exact = sum(path is not None for path in paths)
    where = " where the run has it" * (exact < len(paths))
    return picture(
        figure,
        "allocation",
        "Allocation probability along the trial",
        f"The probability that each patient is given {arm}.",
        outline.selection(outline.pictured),
        f"The mean is exact{where}; the rest is from" if exact else "From",
        f"{_basis(outline, samples)}.",
        f"Each point pools up to {widest:,} consecutive patients." * (widest > 1),
        "There is no band if the allocation ignores the responses, or it would run from 0 to 1."
        * (not all(banded)),
        "In a burn-in that is split exactly, the last places are forced, which widens the band."
        * forced,
        "Only trials still running count, so stops can move a line. It ends when fewer than "
        f"{_RUNNING} are." * stops,
        "The true values are drawn anew for each trial, so either arm may be the better."
        * any(scenario.design_prior for scenario in outline.pictured),
    )


class _Shares(NamedTuple):
    """One arm's final share: values in rising order, and their probabilities."""

    values: Floats
    weights: Floats

    def quantiles(self, levels: Iterable[float]) -> Floats:
        return self.values[np.searchsorted(np.cumsum(self.weights), list(levels))]


def _exact_shares(outline: Outline, scenario: Scenario) -> list[_Shares] | None:
    counts = _own(outline.run.distributions, scenario)
    if counts is None or scenario.trial.stopping:  # a count is then of trials of many sizes
        return None
    return [_Shares(np.arange(len(row)) / scenario.patients, row) for row in counts]


def _sampled_shares(sample: Sample) -> list[_Shares]:
    shares = np.sort(sample.assigned / sample.assigned.sum(axis=0), axis=1)
    return [_Shares(row, np.full(sample.size, 1 / sample.size)) for row in shares]


def _risks(outline: Outline) -> list[str]:
    """For every panel, or for none: a figure over only some would make them look the risky ones."""
    found = [outline.figure(scenario, "wrong_majority") for scenario in outline.pictured]
    known = (
        f or len(set(s.means or ())) == 1 for f, s in zip(found, outline.pictured, strict=True)
    )
    if not (any(found) and all(known) and all(map(steers, outline.pictured))):
        return [""] * len(found)
    shares = (f and ("< 0.1%" if 0 < f.estimate < 0.001 else f"{f.estimate:.1%}") for f in found)
    return [f"\nmore on a worse arm: {share}" if share else "\nno arm is worse" for share in shares]


@styled()
def _shares(outline: Outline, samples: Sequence[Sample]) -> Picture:
    exact = [_exact_shares(outline, sample.scenario) for sample in samples]
    shares = [own or _sampled_shares(s) for own, s in zip(exact, samples, strict=True)]
    arms = max(scenario.arms for scenario in outline.pictured)
    arm, titles = (
        _featured(outline, samples) if arms == 2 else ("", outline.titles(outline.pictured))
    )
    risks = _risks(outline)
    titles = [(title + risk).strip() for title, risk in zip(titles, risks, strict=True)]
    for place, sample in enumerate(samples):
        if sample.cut and not exact[place]:
            titles[place] = f"{titles[place]}\nfirst {len(sample.chances):,} patients".strip()
    if arms == 2:
        figure, grid = panels(titles, f"Share of patients on {arm}", "Probability", share="x")
        drawn = [each[sample.arm] for each, sample in zip(shares, samples, strict=True)]
        ends = np.array([one.quantiles((0.0005, 0.9995)) for one in drawn])
        span = (min(ends.min(), 0.5), max(ends.max(), 0.5))
        for axes, sample, one, own in zip(grid, samples, drawn, exact, strict=True):
            scenario = sample.scenario
            size = scenario.patients if own else len(sample.chances)
            edge = _histogram(axes, one, size, span, outline.colours[scenario.name])
            if any(risks) and scenario.means and len(set(scenario.means)) > 1:
                better = scenario.means[sample.arm] == max(scenario.means)
                side = (-1, edge) if better else (1 - edge, 2)
                axes.add_artist(Rectangle(
                    (side[0], 0), side[1] - side[0], 1, transform=axes.get_xaxis_transform(),
                    color="#ebebeb", linewidth=0, zorder=0,
                ))  # fmt: skip
        words = "The dotted line is an even split."
    else:
        height = 0.5 + 0.13 * arms
        room = int(drawing.MOST_HEIGHT / (height + 0.3)) * 4
        kept = fitting(outline, samples, room)
        figure, grid = panels(
            [titles[k] for k in kept], "Share of patients", height=height, share="x"
        )
        for axes, k in zip(grid, kept, strict=True):
            scenario = samples[k].scenario
            _intervals(axes, scenario.names, shares[k], outline.colours[scenario.name])
        samples, exact = [samples[k] for k in kept], [exact[k] for k in kept]
        words = (
            "The dot is the median, the bar the middle half of trials, and the line 90% of them."
        )
    sampled = [sample for sample, own in zip(samples, exact, strict=True) if not own]
    basis = "Exact where the run has the distribution, and otherwise from" if any(exact) else "From"
    return picture(
        figure,
        "shares",
        "The arms' shares of the patients",
        f"How the shares vary between trials. {words}",
        outline.selection([sample.scenario for sample in samples]),
        f"{basis} {_basis(outline, sampled)}." if sampled else "The distributions are exact.",
        (
            "The percentage is the chance that a worse treatment gets more patients than the best, "
            f"by however few{' (the grey side)' * (arms == 2)}; it is the whole run's figure."
        )
        * any(risks),
    )


def _histogram(axes: Axes, one: _Shares, size: int, span: tuple[float, float], shade: str) -> float:
    """Each bar holds equally many possible counts. Gives the edge that ends the minorities."""
    width = max(1, round((span[1] - span[0]) * size / _BARS)) / size
    edge = (math.ceil(size / 2) - 0.5) / size
    steps = np.arange(
        math.floor((span[0] - edge) / width), math.floor((span[1] - edge) / width) + 2
    )
    heights, edges = np.histogram(one.values, edge + steps * width, weights=one.weights)
    axes.stairs(heights, edges, fill=True, color=shade)
    axes.axvline(0.5, color="black", linestyle=":", linewidth=0.8)
    return edge


def _intervals(axes: Axes, names: Sequence[str], shares: list[_Shares], shade: str) -> None:
    q05, q25, q50, q75, q95 = np.array(
        [one.quantiles((0.05, 0.25, 0.5, 0.75, 0.95)) for one in shares]
    ).T
    lanes = np.arange(len(names))
    axes.hlines(lanes, q05, q95, shade, linewidth=1)
    axes.hlines(lanes, q25, q75, shade, linewidth=4)
    axes.plot(q50, lanes, "o", color=shade, markerfacecolor="white")
    axes.set_yticks(lanes, [wrapped(name, 14, 1) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def _good(scenario: Scenario, response: Floats) -> tuple[Array, str]:
    """1 for the patients who did well, and what that means."""
    outcome = scenario.outcome
    if Ability.SUCCESSES in outcome.gives:
        return response, "a patient with no event" if outcome.sign < 0 else "a success"
    middle = np.median(response)  # infinite, where most patients are cured
    better = response > middle if outcome.longer > 0 else response < middle
    what = "a true time, seen or not," if scenario.censored else "a response"
    return better * 1.0, f"{what} better than the row's median"


def _window(sample: Sample, arm: Array) -> int:
    """How many patients go undrawn, so that a late arm's opening or the first adapting is seen."""
    scenario = sample.scenario
    burn_in = min(scenario.design.burn_in, len(sample.chances) - 1)
    adapted = np.ptp(np.nan_to_num(sample.chances[burn_in:], nan=-1), axis=1) > 1e-9
    onset = int(scenario.platform.late[arm].argmax()) or burn_in + int(adapted.argmax())
    start = min(onset - _EXAMPLE_PATIENTS // 4, len(arm) - _EXAMPLE_PATIENTS)
    return start if start > _EXAMPLE_PATIENTS // 4 else 0


@styled()
def _examples(outline: Outline, samples: Sequence[Sample]) -> Picture:
    height = 0.25 + 0.15 * max(scenario.arms for scenario in outline.pictured)
    room = min(8, max(2, int(drawing.MOST_HEIGHT / (height + 0.3))))
    samples = [samples[place] for place in fitting(outline, samples, room)]
    scenarios = [sample.scenario for sample in samples]
    each = min(math.ceil(EXAMPLES / len(samples)), room // len(samples))
    shown = [
        (", ".join(filter(None, [title, f"trial {number}"])), sample, np.array(trial))
        for sample, title in zip(samples, outline.titles(scenarios, ", "), strict=True)
        for number, trial in enumerate(sample.examples[:each], 1)
    ]
    starts = [_window(sample, trial[:, 0].astype(int)) for _, sample, trial in shown]
    titles, share = [title for title, _, _ in shown], "x" * (len(set(starts)) == 1)
    figure, grid = panels(titles, "Patient", columns=1, height=height, share=share)
    good_is = set()
    for axes, (_, sample, trial), start in zip(grid, shown, starts, strict=True):
        scenario = sample.scenario
        arm, response = trial[start : start + _EXAMPLE_PATIENTS].T
        good, meaning = _good(scenario, response)
        good_is.add(meaning)
        shade = outline.colours[scenario.name]
        drawing.patient_lanes(axes, scenario.names, arm.astype(int), good, shade, start)
    return picture(
        figure,
        "examples",
        "Example trials, patient by patient",
        f"Each dot is a patient, on the arm given. A filled dot is {' or '.join(sorted(good_is))}.",
        f"At most {_EXAMPLE_PATIENTS} patients of each trial are drawn."
        * any(len(trial) > _EXAMPLE_PATIENTS for _, _, trial in shown),
        outline.selection(scenarios),
        f"These are the first trials under seed {_seeds(samples)}, not chosen ones.",
        "The designs share their random numbers." * (len(outline.designs) > 1),
        "Responses are drawn whether or not the design had heard of them in time."
        * any(not scenario.immediate for scenario in scenarios),
    )
