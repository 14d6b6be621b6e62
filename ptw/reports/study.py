"""The report of a simulated or exact run: its sections, in order."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ptw.parts.part import kind_of
from ptw.reports.cautions import cautions
from ptw.reports.exact_pictures import error_picture, frontier_picture
from ptw.reports.files import PLAN
from ptw.reports.findings import findings
from ptw.reports.grid_picture import grid_picture
from ptw.reports.looks_picture import stopping_picture
from ptw.reports.main_measures import main_measures
from ptw.reports.model_pictures import dose_response_picture
from ptw.reports.names import DEFINITIONS, design_labels, regret_definition
from ptw.reports.outline import Outline
from ptw.reports.page import Command, Page, PageItem, Term
from ptw.reports.platform_pictures import late_arms_picture
from ptw.reports.power_picture import power_picture
from ptw.reports.sequences import grouped
from ptw.reports.study_tables import lists_every_figure, study_tables
from ptw.reports.sweep_pictures import sweep_pictures
from ptw.reports.text import capital, listed
from ptw.reports.trial_pictures import trial_pictures
from ptw.reports.variants import Topics
from ptw.reports.words import decision_topics, design_topics, trial_topics
from ptw.results.overview import failures_are
from ptw.results.run import Run
from ptw.scenario.document import MANIFEST
from ptw.scenario.scenario import Scenario
from ptw.version import __version__

#: The references' heading for a kind of part, where that is not the kind's own name.
_REFERENCE_HEADINGS = {"rule": "Allocation", "stopping rule": "Stopping"}


def study_page(run: Run, plan: Sequence[PageItem] = (), source: str = MANIFEST) -> Page:
    """Return a run's report.

    The items of a `plan` come first. `source` is the file from which the run can be repeated.
    """
    run = _with_design_labels(run)
    study = run.study
    outline = Outline(run)
    title = study.title if "title" in study.document else f"Trial designs: {study.title}"
    sections: dict[str, list[PageItem]] = {
        PLAN: list(plan),
        "Findings": [_introduction(outline), *findings(outline)],
        "Cautions": list(cautions(outline)),
        "Scenarios": _terms(trial_topics(study, outline.heading)),
        "Designs": _designs(outline),
        "Decisions": _terms(decision_topics(study)),
        "Pictures": _pictures(outline),
        "Tables": study_tables(outline),
        "What the figures mean": _glossary(outline),
        "References": _references(outline),
        "Reproducing this run": _reproducing(outline, source),
    }
    return Page(title, sections)


def _with_design_labels(run: Run) -> Run:
    """Return the run with its designs' names put in words."""
    labels = design_labels({scenario.name: scenario for scenario in run.study.scenarios})
    scenarios = []
    for scenario in run.study.scenarios:
        label = labels[scenario.name]
        scenarios.append(scenario if label == scenario.name else replace(scenario, name=label))
    return replace(run, study=replace(run.study, scenarios=tuple(scenarios)))


def _introduction(outline: Outline) -> str:
    """Say what the report compares, and what its figures rest on."""
    sentences = [f"This report {_scope(outline)}."]
    if outline.exact:
        sentences.append("The figures are computed exactly, with no simulation error.")
    else:
        trials = listed(f"{scenario.trial.replications:,}" for scenario in outline.scenarios)
        sentences.append(
            f"Each figure rests on {trials} simulated trials, and Monte Carlo standard errors are "
            "in brackets."
        )
    if not any(scenario.null_margins.makes_claims for scenario in outline.scenarios):
        sentences.append("No claim is tested, so there is no power or type I error.")
    return " ".join(sentences)


def _scope(outline: Outline) -> str:
    """Return words such as "compares 3 designs, each in 2 settings"."""
    designs = _distinct_designs(outline)
    fewest = min(map(len, designs.values()))
    most = max(map(len, designs.values()))
    settings = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
    if len(designs) > 1:
        scope = f"compares {len(designs):,} designs"
        return f"{scope}, each in {settings} settings" if most > 1 else scope
    scope = f"studies the design “{next(iter(designs))}”"
    return f"{scope} in {settings} settings" if most > 1 else scope


def _distinct_designs(outline: Outline) -> dict[str, list[Scenario]]:
    """Return the designs, less any that only gives another's error without non-binding stops."""
    copies = {
        verdict.scenario.number
        for scenario in outline.scenarios
        for verdict in outline.nulls.binding_only(scenario)
        if verdict.null
    }
    return {
        name: scenarios
        for name, scenarios in outline.designs.items()
        if any(scenario.number not in copies for scenario in scenarios)
    }


def _terms(topics: Topics) -> list[PageItem]:
    return [Term(heading, lines) for heading, lines in topics.items()]


def _designs(outline: Outline) -> list[PageItem]:
    topics = design_topics(outline.run.study)
    return [Term(name, lines, outline.colours[name]) for name, lines in topics.items()]


def _pictures(outline: Outline) -> list[PageItem]:
    pictures = [
        frontier_picture(outline),
        power_picture(outline),
        grid_picture(outline),
        error_picture(outline),
        late_arms_picture(outline),
        dose_response_picture(outline),
        *sweep_pictures(outline),
        stopping_picture(outline),
        *trial_pictures(outline),
    ]
    return [picture for picture in pictures if picture]


def _glossary(outline: Outline) -> list[PageItem]:
    """Define the figures that the tables show, where their names do not."""
    if lists_every_figure(outline):
        shown = set(outline.metrics)
    else:
        shown = {measure.metric for measure in [*main_measures(outline), outline.cost]}
    if any(metric.startswith("regret") for metric in shown):
        shown.add("regret")
    failures = capital(failures_are(outline.scenarios))
    definitions = {
        "failures": (failures, "Those of all the patients enrolled, dropouts included."),
        "regret": ("Regret", f"{capital(regret_definition(outline.scenarios))}."),
        **DEFINITIONS,
    }
    return [Term(term, [text]) for metric, (term, text) in definitions.items() if metric in shown]


def _references(outline: Outline) -> list[PageItem]:
    """Return the sources of the parts that the run uses, by kind of part."""
    cited = dict.fromkeys(
        part for scenario in outline.scenarios for part in scenario.parts if part.source
    )
    terms: list[PageItem] = []
    for role, parts in grouped(cited, lambda part: kind_of(part).role).items():
        works = {work.rstrip(".") for part in parts for work in part.source.split("; ")}
        heading = _REFERENCE_HEADINGS.get(role, capital(role))
        terms.append(Term(heading, [f"{work}." for work in sorted(works)]))
    return terms


def _reproducing(outline: Outline, source: str) -> list[PageItem]:
    """Return the seed, the versions, and the command that repeats the run."""
    manifest = outline.run.manifest()
    plugins = list(dict.fromkeys(manifest["plugins"].values()))
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    seeds = listed(str(scenario.trial.seed) for scenario in outline.scenarios)
    instruction = f"{source} holds the whole scenario. To compute it again, "
    if source != MANIFEST:
        instruction += "and write the CSV files that are named above, "
    instruction += "run this in the result folder"
    if plugins:
        instruction += f", after copying {', '.join(plugins)} there"
    return [
        Term("Seed", ["None: the figures are exact." if outline.exact else seeds]),
        Term("Versions", [f"Computed with {versions}. Report by ptw {__version__}."]),
        f"{instruction}:",
        _rerun_command(manifest, source, plugins),
    ]


def _rerun_command(manifest: dict[str, Any], source: str, plugins: list[str]) -> Command:
    words = ["ptw", manifest["command"], source, "--out", "rerun", "--report"]
    if "method" in manifest:
        words += ["--method", manifest["method"]]
    if "frontier" in manifest:
        words.append("--frontier")
    if "per_trial" in manifest:
        words.append("--per-trial")
    for plugin in plugins:
        words += ["--plugin", plugin]
    return Command(shlex.join(words))
