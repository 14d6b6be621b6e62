"""Saying a scenario file back in plain words."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ptw.catalog import Plugin
from ptw.commands.feasible import check_feasible
from ptw.commands.optimize_file import open_search
from ptw.commands.studies import open_study
from ptw.reports.optimize_words import aim_lines, start_lines
from ptw.reports.priors import prior_lines
from ptw.reports.sequences import grouped
from ptw.reports.text import listed
from ptw.reports.words import decision_topics, design_topics, trial_topics
from ptw.scenario.document import Source, read_document
from ptw.scenario.study import Study

#: A heading longer than this gets a line of its own, and does not widen the margin.
_LONGEST_IN_MARGIN = 17
#: The indent and the marker of an item in a list, which wrapped lines hang from.
_LIST_MARKER = re.compile(r"^( *(?:\d+\. |Either: |Or: )?)")
#: However narrow the page, the text beside the margin gets so many columns.
_NARROWEST_TEXT = 30

#: A heading, and the lines under it.
_Topic = tuple[str, list[str]]


@dataclass(frozen=True)
class Explanation:
    """An explanation is a study, with what is said of it under each heading."""

    study: Study
    topics: list[_Topic]

    def lines(self, width: int) -> Iterator[str]:
        """Yield the title and the topics, each with its heading in the margin if it fits there."""
        yield self.study.title
        lengths = (len(heading) for heading, _ in self.topics)
        margin = max(length for length in lengths if length <= _LONGEST_IN_MARGIN) + 2
        for heading, lines in self.topics:
            yield ""
            in_margin = heading
            if len(heading) >= margin:
                yield heading
                in_margin = ""
            for line in lines:
                _, marker, text = _LIST_MARKER.split(line, maxsplit=1)
                first = in_margin.ljust(margin) + marker
                yield from textwrap.wrap(
                    text,
                    max(width, len(first) + _NARROWEST_TEXT),
                    initial_indent=first,
                    subsequent_indent=" " * len(first),
                    break_on_hyphens=False,
                ) or [first]
                in_margin = ""


def explain_study(source: Source, plugins: Iterable[Plugin]) -> Explanation:
    """Check and explain a file. One for a search is shown at its start, and a topic says so."""
    document = read_document(source)
    topics: list[_Topic] = []
    if {"optimize", "parameters"} <= document.keys.keys():
        request = open_search(document, plugins, {})
        study = request.start
        topics.append(("The search", aim_lines(request.keys) + start_lines(request.spaces)))
    else:
        study = open_study(document, plugins)
    check_feasible(study)
    return Explanation(study, topics + _topics(study))


def _topics(study: Study) -> list[_Topic]:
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
