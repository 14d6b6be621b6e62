"""A run at a glance, as rows of text."""

import math

from ptw.numerics.moments import Figure
from ptw.results.run import Run
from ptw.scenario.model import show


def varying_keys(run: Run) -> list[str]:
    """The key columns that tell the scenarios apart, other than the design."""
    scenarios = run.study.scenarios
    columns = (column for column in run.study.key_columns[2:] if column != "rule")
    return [c for c in columns if len({show(s.value(c)) for s in scenarios}) > 1]


def with_error(figure: Figure) -> tuple[str, str]:
    """A figure and its error, each to the second digit of the error; exact ones to six places."""
    if not figure.mcse > 0:
        value = figure.estimate
        layout = ".0f" if value == round(value, 0) else ".6f" if abs(value) > 1e-6 else ".1e"
        return format(value, layout), ""
    digits = min(max(1 - math.floor(math.log10(figure.mcse)), 0), 6)
    return f"{figure.estimate:.{digits}f}", f"{figure.mcse:.{digits}f}"


def every_figure(figures: list[Figure]) -> list[list[str]]:
    """One scenario in full. Orderings of more than three arms are too many to read."""
    shown = [f for f in figures if f.treatment.count("<=") < 3 or f.metric != "ordering"]
    rows = [[figure.metric, figure.treatment, *with_error(figure)] for figure in shown]
    columns = 4 if any(row[3] for row in rows) else 3
    return [row[:columns] for row in (["metric", "treatment", "estimate", "MC error"], *rows)]


def side_by_side(run: Run) -> list[list[str]]:
    """A row for each scenario, with the main figures."""
    scenarios, keys = run.study.scenarios, varying_keys(run)
    digits = 4 if run.command == "exact" else 3
    found = [{(f.metric, f.treatment): f.estimate for f in some} for some in run.figures]
    names = list(dict.fromkeys(name for scenario in scenarios for name in scenario.names))
    stops = any(scenario.trial.stopping for scenario in scenarios)
    gamed = next((s.names[s.favored] for s in scenarios if s.trial.selection_bias), None)
    wins = gamed or (names[0] if stops and not any(("rejection", "") in f for f in found) else None)
    columns = [(f"on {name}", ("allocation", name), digits) for name in names]
    columns = columns if len(names) <= 4 else [columns[0], columns[-1]]
    columns += [
        ("size", ("sample_size" if stops else "", ""), 1),
        ("failures", ("failures", ""), digits - 1),
        ("regret", ("regret", ""), digits - 1),
        ("total regret", ("regret_total", ""), digits - 1),
        (f"{wins} wins", ("selected", wins or ""), digits),
        ("rejects", ("rejection", ""), digits),
        ("guessed", ("correct_guesses", ""), digits),
    ]
    columns = [column for column in columns if any(column[1] in figures for figures in found)]
    rows = [
        [
            scenario.name,
            *(show(scenario.value(key)) for key in keys),
            *(f"{figures[key]:.{d}f}" if key in figures else "" for _, key, d in columns),
        ]
        for scenario, figures in zip(scenarios, found, strict=True)
    ]
    return [["design", *(k.rpartition(".")[2] for k in keys), *(c[0] for c in columns)], *rows]


def largest_error(run: Run, metrics: tuple[str, ...]) -> float:
    errors = (f.mcse for some in run.figures for f in some if f.metric in metrics)
    return max((error for error in errors if not math.isnan(error)), default=math.nan)


def undefined_notes(figures: list[list[Figure]]) -> list[str]:
    """A word of caution where a low rejection rate may be the statistic's fault."""
    shares = (f.estimate for some in figures for f in some if f.metric == "undefined")
    most = max(shares, default=0.0)
    words = f"The test is undefined in up to {most:.0%} of trials, which count as not rejecting."
    return [words] if most >= 0.01 else []
