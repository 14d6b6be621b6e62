"""The report of a simulated or exact run."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ptw.parts.part import kind_of
from ptw.report.cautions import cautions
from ptw.report.endings_table import endings
from ptw.report.exact_pictures import error_picture, frontier_picture
from ptw.report.files import PLAN
from ptw.report.findings import findings
from ptw.report.looks_picture import stopping_picture
from ptw.report.looks_table import looks_tables
from ptw.report.names import (
    TERMS,
    capital,
    cell,
    design_labels,
    key_label,
    metric_label,
    regret_words,
)
from ptw.report.outline import Outline
from ptw.report.page import Block, Command, Note, Page, Table, Term
from ptw.report.platform_pictures import late_arms_picture
from ptw.report.power_picture import power_picture
from ptw.report.sweep_pictures import sweep_pictures
from ptw.report.trial_pictures import trial_pictures
from ptw.report.words import decision_topics, design_topics, grouped, listed, trial_topics
from ptw.results.glossary import METRICS, entry
from ptw.results.names import SUMMARY
from ptw.results.overview import failures_are, readable
from ptw.results.run import Run
from ptw.results.verdicts import Verdict
from ptw.results.wide import wide_table
from ptw.scenario.document import MANIFEST
from ptw.scenario.study import show
from ptw.version import __version__

#: Past these, a table sends the reader to its CSV file.
_MOST_ROWS, _MOST_COLUMNS = 500, 60
#: Every figure is listed for up to so many scenarios.
_IN_FULL = 4
_ROLES = {"rule": "Allocation", "stopping rule": "Stopping"}


def study_page(run: Run, plan: Sequence[Block] = (), source: str = MANIFEST) -> Page:
    """A `plan` comes first, and its `source` is the file that the run is repeated from."""
    run = _relabelled(run)
    outline = Outline(run)
    pictures = [frontier_picture(outline), power_picture(outline), error_picture(outline)]
    pictures.append(late_arms_picture(outline))
    pictures += [*sweep_pictures(outline), stopping_picture(outline), *trial_pictures(outline)]
    title = ("" if "title" in run.study.document else "Trial designs: ") + run.study.title
    in_full = len(outline.scenarios) <= _IN_FULL
    tables = _main_table(outline) + _by_treatment(outline)
    tables += [] if in_full else _endings(outline)
    tables += looks_tables(outline) + _own_tables(outline)
    tables += _in_full(outline) if in_full else []
    return Page(title, {
        PLAN: [*plan],
        "Findings": [*_aims(outline), *findings(outline)],
        "Cautions": [*cautions(outline)],
        "Scenarios": [Term(*t) for t in trial_topics(run.study, outline.heading).items()],
        "Designs": [*_designs(outline)],
        "Decisions": [Term(*topic) for topic in decision_topics(run.study).items()],
        "Pictures": [picture for picture in pictures if picture],
        "Tables": tables,
        "What the figures mean": _glossary(outline, in_full),
        "References": [*_references(outline)],
        "Reproducing this run": _reproducing(outline, run.manifest(), source),
    })  # fmt: skip


def _relabelled(run: Run) -> Run:
    scenarios = run.study.scenarios
    labels = design_labels({scenario.name: scenario for scenario in scenarios})
    named = (s if labels[s.name] == s.name else replace(s, name=labels[s.name]) for s in scenarios)
    return replace(run, study=replace(run.study, scenarios=tuple(named)))


def _aims(outline: Outline) -> list[str]:
    scenarios, errors = outline.scenarios, outline.errors
    # A design that only gives another's type I error, without the stops that are not binding.
    copies = {v.scenario.number for s in scenarios for v in errors.overruled(s) if v.null}
    own = {n: some for n, some in outline.designs.items() if {s.number for s in some} - copies}
    designs = len(own)
    what = (
        f"compares {designs:,} designs"
        if designs > 1
        else f"studies the design “{next(iter(own))}”"
    )
    fewest, most = (pick(map(len, own.values())) for pick in (min, max))
    count = f"{fewest:,} to " * (fewest < most) + f"{most:,}"
    what += f"{', each' * (designs > 1)} in {count} settings" * (most > 1)
    trials = listed(f"{scenario.trial.replications:,}" for scenario in scenarios)
    basis = (
        "The figures are computed exactly, with no simulation error."
        if outline.exact
        else f"Each figure rests on {trials} simulated trials, and Monte Carlo standard errors are "
        "in brackets."
    )
    idle = all(scenario.edges == (None, None) for scenario in scenarios)
    untested = " No claim is tested, so there is no power or type I error." * idle
    return [f"This report {what}. {basis}{untested}"]


def _designs(outline: Outline) -> Iterator[Term]:
    for name, lines in design_topics(outline.run.study).items():
        yield Term(name, lines, outline.colours[name])


def _references(outline: Outline) -> Iterator[Term]:
    """The sources of the parts that the run uses, by kind of part."""
    parts = dict.fromkeys(part for s in outline.scenarios for part in s.parts if part.source)
    for role, own in grouped(parts, lambda part: kind_of(part).role).items():
        works = {work.rstrip(".") for part in own for work in part.source.split("; ")}
        yield Term(_ROLES.get(role, capital(role)), [f"{work}." for work in sorted(works)])


def _bounded(rows: list[list[str]], keys: int, caption: str, file: str) -> list[Block]:
    table = Table([row[:_MOST_COLUMNS] for row in rows[: _MOST_ROWS + 1]], keys, caption)
    return [table] if table.rows == rows else [table, f"The table is cut short; {file} has it all."]


def _main_table(outline: Outline) -> list[Block]:
    header = ["Design", *map(outline.heading, outline.keys), *(m.label for m in outline.measures)]
    rows = [
        [
            scenario.name,
            *(show(scenario.value(key)) for key in outline.keys),
            *(cell(outline.measure(scenario, measure)) for measure in outline.measures),
        ]
        for scenario in outline.scenarios
    ]
    errors = "A figure with no error did not vary in these trials, or comes from theory. "
    return [
        f"{errors * (not outline.exact)}{SUMMARY} has every figure at full precision.",
        *_bounded([header, *rows], 1 + len(outline.keys), "Main figures", SUMMARY),
    ]


def _by_treatment(outline: Outline) -> list[Block]:
    """With several arms, the claims for each."""
    judged = [v for v in outline.verdicts if v.directed and len(v.compared) > 1]
    columns = dict.fromkeys((name, v.metric, v.claim) for v in judged for name in v.compared)
    header = ["Design", *map(outline.heading, outline.keys)]
    header += [f"“{name}” {claim}" for name, _, claim in columns]
    rows = [
        [
            v.scenario.name,
            *(show(v.scenario.value(key)) for key in outline.keys),
            *(cell(v.figures.get((m, name)) if c == v.claim else None) for name, m, c in columns),
        ]
        for v in judged
    ]
    caption = "The probability of each claim, right or wrong"
    return _bounded([header, *rows], 1 + len(outline.keys), caption, SUMMARY) if rows else []


def _endings(outline: Outline) -> list[Block]:
    rows, words = endings(outline)
    caption = "How the trials end"
    return [*_bounded(rows, 1 + len(outline.keys), caption, SUMMARY), Note(words)] if rows else []


def _own_tables(outline: Outline) -> list[Block]:
    blocks, run = [], outline.run
    for table in run.study.tables:
        header, rows = wide_table(run.study, table, run.figures)
        keys = len(table.rows) + (header[len(table.rows) :][:1] == ["treatment"])
        header = [*map(key_label, header[:keys]), *header[keys:]]
        for key in table.columns:
            header = [text.replace(f"{key}=", f"{key_label(key)} = ") for text in header]
        header = list(map(capital, header))
        blocks += _bounded([header, *rows], keys, table.file, table.file)
    return blocks


def _only_benefit(verdict: Verdict) -> bool:
    worse = verdict.figures.get(("rejection_worse", ""))
    return ("rejection_better", "") in verdict.figures and not (worse and worse.estimate)


def _in_full(outline: Outline) -> list[Block]:
    places = {metric: place for place, metric in enumerate(METRICS)}
    named = dict.fromkeys(
        (f.metric, f.treatment) for some in outline.run.figures for f in readable(some)
    )
    # With one comparison, the figure for any treatment repeats it.
    single = all(len(verdict.compared) == 1 for verdict in outline.verdicts)
    seen = {(f.metric, f.treatment) for some in outline.run.figures for f in some if f.estimate}
    # So does any rejection, where all are of one kind.
    if all(_only_benefit(verdict) for verdict in outline.verdicts):
        seen = {(metric, treatment) for metric, treatment in seen if metric != "rejection"}
    each = {metric for metric, treatment in named if treatment}
    rows = [
        [
            metric_label(metric, outline.scenarios),
            treatment.replace("<=", " ≤ ") or "any" * (metric in each),
            *(cell(outline.figure(scenario, metric, treatment)) for scenario in outline.scenarios),
        ]
        for metric, treatment in sorted(named, key=lambda k: places.get(entry(k[0]), len(places)))
        if (treatment or not (single and metric in each)) and (metric, treatment) in seen
    ]
    titles = [title or "Estimate" for title in outline.titles(outline.scenarios, ", ")]
    return _bounded(
        [["Figure", "Treatment", *titles], *rows], 2, "Every figure that is not 0", SUMMARY
    )


def _glossary(outline: Outline, in_full: bool) -> list[Block]:
    shown = outline.found if in_full else {m.metric for m in (*outline.measures, outline.cost)}
    shown = shown | {"regret" for metric in shown if metric.startswith("regret")}
    counted = capital(failures_are(outline.scenarios))
    terms = {
        "failures": (counted, "Those of all the patients enrolled, dropouts included."),
        "regret": ("Regret", f"{capital(regret_words(outline.scenarios))}."),
    } | TERMS
    return [Term(name, [words]) for metric, (name, words) in terms.items() if metric in shown]


def _reproducing(outline: Outline, manifest: dict[str, Any], source: str) -> list[Block]:
    plugins = list(dict.fromkeys(manifest["plugins"].values()))
    command = ["ptw", manifest["command"], source, "--out", "rerun", "--report"]
    command += ["--method", manifest["method"]] if "method" in manifest else []
    command += [
        f"--{key.replace('_', '-')}" for key in ("frontier", "per_trial") if key in manifest
    ]
    command += [word for plugin in plugins for word in ("--plugin", plugin)]
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    seeds = listed(str(scenario.trial.seed) for scenario in outline.scenarios)
    return [
        Term("Seed", ["None: the figures are exact." if outline.exact else seeds]),
        Term("Versions", [f"Computed with {versions}. Report by ptw {__version__}."]),
        f"{source} holds the whole scenario. To compute it again, "
        + "and write the CSV files that are named above, " * (source != MANIFEST)
        + "run this in the result folder"
        + f", after copying {', '.join(plugins)} there" * bool(plugins)
        + ":",
        Command(shlex.join(command)),
    ]
