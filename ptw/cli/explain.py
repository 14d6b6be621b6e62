"""`ptw explain`, which prints a design in words."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import say, say_wrapped, warn

if TYPE_CHECKING:
    from ptw.scenario.study import Study

#: A heading longer than this gets a line of its own, and does not widen the margin.
_LONGEST_IN_MARGIN = 17
#: The indent and the marker of an item in a list, which wrapped lines hang from.
_LIST_MARKER = re.compile(r"^( *(?:\d+\. |Either: |Or: )?)")

#: A heading, and the lines under it.
_Topic = tuple[str, list[str]]


def explain(
    file: Annotated[Path, typer.Argument(help="A scenario file, or a run's manifest.")],
    plugin: options.Plugins = None,
) -> None:
    """Say a design in plain words, to check against its protocol. Nothing is run."""
    from ptw.commands.feasible import check_feasible

    study, topics = _opened(file, plugin or [])
    check_feasible(study)
    topics += _topics(study)
    say(study.title)
    _say_topics(topics)
    for warning in study.warnings:
        warn(f"warning: {study.source}: {warning}")


def _opened(file: Path, plugins: list[Path]) -> tuple[Study, list[_Topic]]:
    """Return the study. If the file is for a search, it is at the start, and a topic says so."""
    from ptw.commands.studies import open_study
    from ptw.scenario.document import read_document

    document = read_document(file)
    if not {"optimize", "parameters"} <= document.keys.keys():
        return open_study(document, plugins), []
    from ptw.commands.optimize_file import open_search
    from ptw.report.optimize_words import aim_lines, start_lines

    request = open_search(document, plugins, {})
    return request.start, [("The search", aim_lines(request.keys) + start_lines(request.spaces))]


def _topics(study: Study) -> list[_Topic]:
    from ptw.report.priors import prior_lines
    from ptw.report.sequences import grouped
    from ptw.report.text import listed
    from ptw.report.words import decision_topics, design_topics, trial_topics

    topics = list(trial_topics(study).items())
    allocations = design_topics(study)
    designs_by_text = grouped(allocations, lambda name: tuple(allocations[name]))
    for lines, names in designs_by_text.items():
        heading = "Allocation"
        if len(designs_by_text) > 1:
            heading += " in " + listed(f"“{name}”" for name in names)
        topics.append((heading, list(lines)))
    topics += decision_topics(study).items()
    if priors := prior_lines(study):
        topics.append(("Default priors", priors))
    return topics


def _say_topics(topics: list[_Topic]) -> None:
    """Print each topic's lines, with its heading in the left margin if it fits there."""
    margin = max(len(heading) for heading, _ in topics if len(heading) <= _LONGEST_IN_MARGIN) + 2
    for heading, lines in topics:
        say()
        in_margin = heading
        if len(heading) >= margin:
            say(heading)
            in_margin = ""
        for line in lines:
            _, marker, text = _LIST_MARKER.split(line, maxsplit=1)
            say_wrapped(text, in_margin.ljust(margin) + marker)
            in_margin = ""
