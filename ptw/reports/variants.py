"""Merging many scenarios' descriptions into one, so that what they share is said once.

A variant is one wording of a topic: the lines that describe it in some of the scenarios.
"""

import re
from collections.abc import Callable, Mapping, Sequence

from ptw.catalog import blamed_on_plugins
from ptw.reports.sequences import grouped
from ptw.reports.text import listed_names, listed_with_or
from ptw.scenario.scenario import Scenario

#: The lines under each heading.
Topics = dict[str, list[str]]
#: A describer returns a sentence or several lines. They are empty if its topic does not arise.
Describer = Callable[[Scenario], str | list[str]]
_Texts = tuple[str, ...]

_MOST_VARIANTS = 6
_MOST_TRUTHS = 30
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")
#: This is the space between two sentences, but not the one after a list's "1." or "12.".
_SENTENCE_BREAK = re.compile(r"(?<=\.)(?<!^\d\.)(?<!^\d\d\.) (?=[A-Z])")


def describe_topics(scenarios: Sequence[Scenario], describers: Mapping[str, Describer]) -> Topics:
    """Return the lines of each topic that arises in any of the scenarios."""
    topics = {topic: describe_all(scenarios, describe) for topic, describe in describers.items()}
    return {topic: lines for topic, lines in topics.items() if lines}


def describe_all(scenarios: Sequence[Scenario], describe: Describer) -> list[str]:
    """Return each variant once, naming the designs or truths that it is for, unless for all."""
    with blamed_on_plugins({part for scenario in scenarios for part in scenario.parts}):
        by_variant = grouped(scenarios, lambda scenario: _nonempty_lines(describe(scenario)))
    design_count = len(_design_names(scenarios))
    in_every_design = all(len(_design_names(some)) == design_count for some in by_variant.values())
    by_truth = in_every_design and scenarios[0].truth is not None
    names_of = _truth_names if by_truth else _design_names
    name_count = len(names_of(scenarios))
    paragraphs = []
    for names, variants in grouped(by_variant, lambda one: names_of(by_variant[one])).items():
        nonempty = [variant for variant in variants if variant]
        if not nonempty:
            continue
        scope = []
        if len(nonempty) < len(variants):
            scope.append("some scenarios")
        if len(names) < name_count:
            scope.append(listed_names(names))
        paragraphs.append(_with_scope(" of ".join(scope), _combined(nonempty)))
    return _abridged(paragraphs, _MOST_TRUTHS if by_truth else _MOST_VARIANTS)


def _nonempty_lines(description: str | list[str]) -> _Texts:
    lines = [description] if isinstance(description, str) else description
    return tuple(line for line in lines if line)


def _design_names(scenarios: Sequence[Scenario]) -> _Texts:
    return tuple(dict.fromkeys(scenario.name for scenario in scenarios))


def _truth_names(scenarios: Sequence[Scenario]) -> _Texts:
    return tuple(dict.fromkeys(scenario.truth.name for scenario in scenarios if scenario.truth))


def _with_scope(scope: str, lines: list[str]) -> list[str]:
    """Put "For `scope`:" before the lines, unless the scope is empty."""
    if not scope:
        return lines
    if len(lines) == 1:
        return [f"For {scope}: {lines[0]}"]
    return [f"For {scope}:", *(f"  {line}" for line in lines)]


def _combined(variants: list[_Texts]) -> list[str]:
    """Merge the variants line by line if they differ only in numbers, or else list them."""
    if len({len(variant) for variant in variants}) == 1:
        merged = [_merged_line(versions) for versions in zip(*variants, strict=True)]
        if all(merged):
            return merged
    return _as_alternatives(variants)


def _merged_line(versions: _Texts) -> str:
    """Return one line that lists the values of the only number in which the versions differ.

    The line is empty if they differ in more than that.
    """
    if len(set(versions)) == 1:
        return versions[0]
    # Splitting leaves the words at the even positions, and the numbers at the odd ones.
    pieces = [_NUMBER.split(version) for version in versions]
    if len({len(split) for split in pieces}) > 1:
        return ""
    columns = list(zip(*pieces, strict=True))
    varying = [position for position, column in enumerate(columns) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:
        return ""
    merged = pieces[0]
    merged[varying[0]] = listed_with_or(columns[varying[0]])
    return "".join(merged)


def _as_alternatives(variants: list[_Texts]) -> list[str]:
    """Return the shared lines once, around the rest of each variant under "Either" or "Or"."""
    before, middles, after = _split_shared(variants)
    if all(len(middle) == 1 for middle in middles):
        # Only one line differs, so its shared sentences can be taken out too.
        sentences = [tuple(_SENTENCE_BREAK.split(line)) for (line,) in middles]
        opening, remainders, closing = _split_shared(sentences)
        before.append(" ".join(opening))
        after.insert(0, " ".join(closing))
        middles = [(" ".join(remainder),) for remainder in remainders]
    alternatives: list[list[str]] = []
    for first, *rest in middles:
        word = "Or" if alternatives else "Either"
        alternatives.append([f"{word}: {first}", *(f"  {line}" for line in rest)])
    return [line for line in [*before, *_abridged(alternatives), *after] if line]


def _split_shared(variants: list[_Texts]) -> tuple[list[str], list[_Texts], list[str]]:
    """Return the variants' shared start, their middles, and their shared end.

    Every middle keeps at least one text.
    """
    start = _shared_start([variant[:-1] for variant in variants])
    reversed_tails = [variant[len(start) + 1 :][::-1] for variant in variants]
    end = _shared_start(reversed_tails)[::-1]
    middles = [variant[len(start) : len(variant) - len(end)] for variant in variants]
    return start, middles, end


def _shared_start(variants: list[_Texts]) -> list[str]:
    shared = []
    for versions in zip(*variants, strict=False):
        if len(set(versions)) > 1:
            break
        shared.append(versions[0])
    return shared


def _abridged(paragraphs: list[list[str]], most: int = _MOST_VARIANTS) -> list[str]:
    """Return the paragraphs' lines. If there are many, keep the first two and the last."""
    if len(paragraphs) > most:
        omission = [f"… and {len(paragraphs) - 3:,} more variants, up to:"]
        paragraphs = [*paragraphs[:2], omission, paragraphs[-1]]
    return [line for paragraph in paragraphs for line in paragraph]
