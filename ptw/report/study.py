"""The report of a simulated or exact run."""

import math
import shlex
from collections.abc import Iterator
from typing import Any

from ptw.numerics.moments import Figure
from ptw.parts.explain import key_rows
from ptw.report.exact_pictures import error_picture, frontier_picture
from ptw.report.looks_table import looks_tables
from ptw.report.outline import Outline, is_null
from ptw.report.page import Block, Command, Page, Table, Term
from ptw.report.platform_pictures import late_arms_picture
from ptw.report.power_picture import power_picture
from ptw.report.sweep_pictures import sweep_pictures
from ptw.report.trial_pictures import trial_pictures
from ptw.report.words import decision_topics, design_topics, listed, trial_topics
from ptw.results.comparison import readable, with_error
from ptw.results.glossary import METRICS, entry
from ptw.results.names import SUMMARY
from ptw.results.run import Run
from ptw.results.wide import wide_table
from ptw.scenario.document import MANIFEST
from ptw.scenario.model import Scenario, show
from ptw.version import __version__

#: Past these, a table sends the reader to its CSV file.
_MOST_ROWS, _MOST_COLUMNS = 500, 60
#: Every figure is listed for up to so many scenarios.
_IN_FULL = 6


def study_page(run: Run) -> Page:
    outline = Outline(run)
    pictures = [frontier_picture(outline), power_picture(outline), error_picture(outline)]
    pictures.append(late_arms_picture(outline))
    pictures += [*sweep_pictures(outline), *trial_pictures(outline)]
    title = ("" if "title" in run.study.document else "Trial designs: ") + run.study.title
    in_full = len(outline.scenarios) <= _IN_FULL
    tables = _main_table(outline) + _own_tables(run) + looks_tables(outline)
    tables += _in_full(outline) if in_full else []
    notes = [Term("Warning", [warning]) for warning in run.study.warnings]
    notes += [Term("Note", [note]) for note in run.notes]
    return Page(title, {
        "Aims": [*_aims(outline), *notes],
        "Scenarios": [Term(*topic) for topic in trial_topics(run.study).items()],
        "Designs": [*_designs(outline)],
        "Decisions": [Term(*topic) for topic in decision_topics(run.study).items()],
        "Pictures": [picture for picture in pictures if picture],
        "Tables": tables,
        "What the figures mean": [_glossary(outline, in_full)],
        "Reproducing this run": _reproducing(outline, run.manifest()),
    })  # fmt: skip


def _aims(outline: Outline) -> list[str]:
    scenarios, designs = outline.scenarios, len(outline.designs)
    found = {measure.metric for measure in outline.measures}
    tested = [scenario for scenario in scenarios if outline.figure(scenario, "rejection")]
    asked = ["how patients are shared among the treatments"]
    asked += [f"the {outline.cost.label.lower()}"] * (outline.cost.metric in found)
    asked += ["when the trial stops"] * ("sample_size" in found)
    asked += ["the power"] * any(not is_null(scenario) for scenario in tested)
    asked += ["the type I error"] * any(map(is_null, tested))
    what = (
        f"compares {designs:,} designs"
        if designs > 1
        else f"studies the design {scenarios[0].name}"
    )
    what += f" in {len(scenarios):,} scenarios" * (len(scenarios) > designs)
    questions = " and ".join(filter(None, [", ".join(asked[:-1]), asked[-1]]))
    trials = listed(f"{scenario.trial.replications:,}" for scenario in scenarios)
    basis = (
        "The figures are computed exactly, with no simulation error."
        if outline.exact
        else f"The figures rest on {trials} simulated trials for each scenario."
    )
    return [f"This report {what}, to find {questions}. {basis}"]


def _designs(outline: Outline) -> Iterator[Term]:
    for name, lines in design_topics(outline.run.study).items():
        scenarios = outline.designs[name]
        rule = scenarios[0].rule
        rows = [
            [key, values, meaning.replace("`", "")]
            for key, _, meaning in key_rows(rule)
            if (values := listed(filter(None, (_key(s, key) for s in scenarios))))
        ]
        table = Table([["Key", "Value", "Meaning"], *rows], keys=3) if rows else None
        source = f"Rule: {rule.name}." + f" Source: {rule.source}." * bool(rule.source)
        yield Term(name, [*lines, source], outline.colours[name], table)


def _key(scenario: Scenario, key: str) -> str:
    value = scenario.resolved["design"].get(key)
    return f"{value:.6g}" if isinstance(value, float) else show(value)


def _cell(figure: Figure | None) -> str:
    if figure is None or math.isnan(figure.estimate):
        return "–"
    estimate, error = with_error(figure._replace(estimate=figure.estimate + 0.0))  # no -0.0
    return f"{estimate} ({error})" if error else estimate


def _bounded(rows: list[list[str]], keys: int, caption: str, file: str) -> list[Block]:
    table = Table([row[:_MOST_COLUMNS] for row in rows[: _MOST_ROWS + 1]], keys, caption)
    return [table] if table.rows == rows else [table, f"The table is cut short; {file} has it all."]


def _main_table(outline: Outline) -> list[Block]:
    header = ["Design", *outline.keys, *(measure.label for measure in outline.measures)]
    rows = [
        [
            scenario.name,
            *(show(scenario.value(key)) for key in outline.keys),
            *(_cell(outline.measure(scenario, measure)) for measure in outline.measures),
        ]
        for scenario in outline.scenarios
    ]
    errors = (
        "Monte Carlo standard errors are in brackets; a figure with none was the same in every "
        "trial, or comes from theory. "
    ) * (not outline.exact)
    return [
        f"{errors}{SUMMARY} has every figure at full precision.",
        *_bounded([header, *rows], 1 + len(outline.keys), "Main figures", SUMMARY),
    ]


def _own_tables(run: Run) -> list[Block]:
    blocks = []
    for table in run.study.tables:
        header, rows = wide_table(run.study, table, run.figures)
        keys = len(table.rows) + (header[len(table.rows) :][:1] == ["treatment"])
        blocks += _bounded([header, *rows], keys, table.file, table.file)
    return blocks


def _in_full(outline: Outline) -> list[Block]:
    places = {metric: place for place, metric in enumerate(METRICS)}
    named = dict.fromkeys(
        (f.metric, f.treatment) for some in outline.run.figures for f in readable(some)
    )
    rows = [
        [*key, *(_cell(outline.figure(scenario, *key)) for scenario in outline.scenarios)]
        for key in sorted(named, key=lambda key: places.get(entry(key[0]), len(places)))
    ]
    titles = [title or "Estimate" for title in outline.titles(outline.scenarios, ", ")]
    return _bounded([["Metric", "Treatment", *titles], *rows], 2, "Every figure", SUMMARY)


def _glossary(outline: Outline, in_full: bool) -> Table:
    main = {measure.metric: measure.label for measure in outline.measures}
    cells = " ".join(f"{table.cell} {table.margin}" for table in outline.run.study.tables)
    rows = [
        [f"{main[metric]} ({metric})" if metric in main else metric, meaning]
        for name, meaning in METRICS.items()
        for metric in sorted(outline.found)
        if entry(metric) == name and (in_full or metric in main or f"{{{metric}:" in cells)
    ]
    return Table([["Metric", "Meaning"], *rows], keys=2)


def _reproducing(outline: Outline, manifest: dict[str, Any]) -> list[Block]:
    plugins = list(dict.fromkeys(manifest["plugins"].values()))
    command = ["ptw", manifest["command"], MANIFEST, "--out", "rerun", "--report"]
    command += ["--method", manifest["method"]] if "method" in manifest else []
    command += ["--frontier"] * ("frontier" in manifest)
    command += [word for plugin in plugins for word in ("--plugin", plugin)]
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    seeds = listed(str(scenario.trial.seed) for scenario in outline.scenarios)
    return [
        Term("Seed", ["None: the figures are exact." if outline.exact else seeds]),
        Term("Versions", [f"Computed with {versions}. Report by ptw {__version__}."]),
        f"{MANIFEST} holds the whole scenario. To compute it again, run this in the result folder"
        + f", after copying {', '.join(plugins)} there" * bool(plugins)
        + ":",
        Command(shlex.join(command)),
    ]
