"""A run at a glance, as rows of text."""

import math
from collections.abc import Sequence

from ptw.numerics.moments import Figure
from ptw.parts.part import Ability
from ptw.results.glossary import DECISION
from ptw.results.run import Run
from ptw.scenario.model import Scenario, Study, show


def varying_keys(study: Study) -> list[str]:
    """The key columns that tell the scenarios apart, other than the design."""
    scenarios = study.scenarios
    columns = (column for column in study.key_columns[2:] if column != "rule")
    return [c for c in columns if len({show(s.value(c)) for s in scenarios}) > 1]


def with_error(figure: Figure) -> tuple[str, str]:
    """A figure and its error, each to the second digit of the error; exact ones to six places."""
    if not figure.mcse > 0:
        value = figure.estimate
        layout = ".0f" if value == round(value, 0) else ".6f" if abs(value) > 1e-6 else ".1e"
        return format(value, layout), ""
    digits = min(max(1 - math.floor(math.log10(figure.mcse)), 0), 6)
    return f"{figure.estimate:.{digits}f}", f"{figure.mcse:.{digits}f}"


def failures_are(scenarios: Sequence[Scenario]) -> str:
    """What the metric `failures` counts, to a reader."""
    return "events" if all(Ability.EVENTS in s.outcome.gives for s in scenarios) else "failures"


def claim_of(scenarios: Sequence[Scenario]) -> str:
    """What `rejection_better` declares."""
    within_margin = all((scenario.edges.up or 0) < 0 for scenario in scenarios)
    return "non-inferiority" if within_margin else "benefit"


def readable(figures: list[Figure]) -> list[Figure]:
    """Orderings of more than three arms are too many to read."""
    return [f for f in figures if f.treatment.count("<=") < 3 or f.metric != "ordering"]


def every_figure(run: Run) -> list[list[str]]:
    """The first scenario in full."""
    counted = failures_are(run.study.scenarios)
    names = {"failures": f"failures ({counted})"} if counted != "failures" else {}
    shown = readable(run.figures[0])
    rows = [[names.get(f.metric, f.metric), f.treatment, *with_error(f)] for f in shown]
    columns = 4 if any(row[3] for row in rows) else 3
    return [row[:columns] for row in (["metric", "treatment", "estimate", "MC error"], *rows)]


def side_by_side(run: Run) -> list[list[str]]:
    """A row for each scenario, with the main figures."""
    scenarios, keys = run.study.scenarios, varying_keys(run.study)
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
        (failures_are(scenarios), ("failures", ""), digits - 1),
        ("events", ("events", ""), 1),
        ("duration", ("duration" if any(s.censored for s in scenarios) else "", ""), 1),
        ("regret", ("regret", ""), digits - 1),
        ("total regret", ("regret_total", ""), digits - 1),
        (f"{wins} wins", ("selected", wins or ""), digits),
        *((label, (metric, ""), digits) for label, metric in _findings(run, found, digits)),
        ("worst error", ("worst_error", ""), digits),
        ("from best", ("frontier_gap", ""), 2),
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


def _findings(
    run: Run, found: list[dict[tuple[str, str], float]], digits: int
) -> list[tuple[str, str]]:
    """Each column's heading and metric. One that would show only zeros is left out."""

    def shown(metric: str) -> list[float]:
        return [round(figures.get((metric, ""), 0.0), digits) for figures in found]

    columns = [("rejects", "rejection_better")]
    if any(shown("rejection_worse")):
        columns = [(claim_of(run.study.scenarios), "rejection_better"), ("harm", "rejection_worse")]
    pairs = zip(shown("false_rejection"), shown("rejection_better"), strict=True)
    if any(error and error != benefit for error, benefit in pairs):
        columns.append(("type I error", "false_rejection"))
    stops = ((way, f"stopped_{way}") for way in ("futility", "equivalence"))
    columns += [(f"{way} stop", metric) for way, metric in stops if any(shown(metric))]
    named = dict.fromkeys(m for figures in found for m, _ in figures if m.startswith(DECISION))
    return columns + [(metric.removeprefix(DECISION), metric) for metric in named]


def largest_error(run: Run, metrics: tuple[str, ...]) -> float:
    errors = (f.mcse for some in run.figures for f in some if f.metric in metrics)
    return max((error for error in errors if not math.isnan(error)), default=math.nan)


def undefined_notes(figures: list[list[Figure]]) -> list[str]:
    """A word of caution where a low rejection rate may be the statistic's fault."""
    shares = (f.estimate for some in figures for f in some if f.metric == "undefined")
    most = max(shares, default=0.0)
    words = f"The test is undefined in up to {most:.0%} of trials, which count as not rejecting."
    return [words] if most >= 0.01 else []
