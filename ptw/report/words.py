"""A study in plain words, for `ptw explain` and the report. Each part words itself."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import takewhile
from typing import TypeVar

from ptw.catalog import blamed_on_plugins
from ptw.parts.arms import joined
from ptw.parts.explain import worded
from ptw.report import world_words as world
from ptw.report.world_words import Words
from ptw.results.overview import varying_keys
from ptw.scenario.model import Scenario
from ptw.scenario.study import Study, show

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
#: Lines by heading.
Topics = dict[str, list[str]]

_LISTED = 6
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")
_SENTENCE = re.compile(r"(?<=\.)(?<!^\d\.)(?<!^\d\d\.) (?=[A-Z])")


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def listed(texts: Iterable[str], most: int = 12) -> str:
    """Distinct values, with the middle of a long list left out."""
    values = list(dict.fromkeys(texts))
    if len(values) > most:
        return f"{', '.join(values[:3])}, …, {values[-1]} ({len(values):,} in all)"
    return ", ".join(values)


def trial_topics(study: Study, label: Callable[[str], str] = str) -> Topics:
    """The patients and their world. `label` names a swept key."""
    swept = [
        f"{label(key)}: {listed(filter(None, (show(s.value(key)) for s in study.scenarios)))}"
        for key in varying_keys(study)
    ]
    found = _topics(study.scenarios, world.ALWAYS | world.OPTIONAL)
    outcome, time = study.labels.outcome, study.labels.time
    before = {
        "Outcome": outcome and f"The outcome is {outcome}.",
        "Timing": time and f"Time is in {time}.",
    }
    found = {
        topic: lines
        for topic in world.ALWAYS | world.OPTIONAL
        if (lines := [*filter(None, [before.get(topic)]), *found.get(topic, ())])
    }
    found.get("Trend", []).extend(world.trend_examples(study.scenarios))
    absent = [topic.lower() for topic in world.OPTIONAL if topic not in found]
    return (
        ({"What varies": swept} if swept else {})
        | found
        | ({"Not modelled": [f"{joined(absent).capitalize()}."]} if absent else {})
    )


def design_topics(study: Study) -> Topics:
    """How each design allocates, by its name."""
    order = (_burn_in, _rule, _strata, _imputing, _late_burn_in, _bounds, _updates)
    steps = {str(n): words for n, words in enumerate(order)}
    return {
        name: [line for lines in _topics(scenarios, steps).values() for line in lines]
        for name, scenarios in grouped(study.scenarios, lambda scenario: scenario.name).items()
    }


def decision_topics(study: Study) -> Topics:
    """What is decided along the trial, and at its end."""
    return _topics(study.scenarios, {
        "Stopping": lambda s: s.stopping.lines() if s.stopping else "The trial never stops early.",
        "After a stop": _pending,
        "At the end": _ending,
        "Test": lambda s: s.test.words() if s.test else "",
        "Controls": _controls,
        "Selection": _selection,
        "After the trial": _horizon,
    })  # fmt: skip


def _topics(scenarios: Sequence[Scenario], topics: Mapping[str, Words]) -> Topics:
    with blamed_on_plugins({part for scenario in scenarios for part in scenario.parts}):
        found = {topic: _variants(scenarios, words) for topic, words in topics.items()}
    return {topic: lines for topic, lines in found.items() if lines}


def _variants(scenarios: Sequence[Scenario], words: Words) -> list[str]:
    """Each different wording once, with the designs that it is for unless it is for all."""

    def said(scenario: Scenario) -> tuple[str, ...]:
        lines = words(scenario)
        return tuple(filter(None, [lines] if isinstance(lines, str) else lines))

    groups, lines = grouped(scenarios, said), []
    designs = dict.fromkeys(scenario.name for scenario in scenarios)
    by_design = grouped(groups, lambda text: tuple(dict.fromkeys(s.name for s in groups[text])))
    for names, texts in by_design.items():
        if not any(texts):
            continue
        own = _side_by_side(list(filter(None, texts)))
        whom = [listed(f"“{name}”" for name in names)] * (len(names) < len(designs))
        if whom := ["some scenarios"] * (() in texts) + whom:
            whose = f"For {' of '.join(whom)}:"
            own = [f"{whose} {own[0]}"] if len(own) == 1 else [whose, *(f"  {x}" for x in own)]
        lines.append(own)
    return [line for own in _cut(lines) for line in own]


def _side_by_side(texts: list[tuple[str, ...]]) -> list[str]:
    """The lines that all variants share, once, around the alternatives."""
    if len(texts) == 1:
        return list(texts[0])
    if len(set(map(len, texts))) == 1:
        columns = [list(dict.fromkeys(column)) for column in zip(*texts, strict=True)]
        if all(len(column) == 1 or len(_merged(column)) == 1 for column in columns):
            return [_merged(column)[0] for column in columns]
    before, middles, after = _factored(texts)
    if all(len(middle) == 1 for middle in middles):
        start, rests, end = _factored([tuple(_SENTENCE.split(line)) for (line,) in middles])
        before, after = (*before, " ".join(start)), (" ".join(end), *after)
        middles = [(" ".join(rest),) for rest in rests]
    options = [
        [f"{'Or' if place else 'Either'}: {first}", *(f"  {line}" for line in rest)]
        for place, (first, *rest) in enumerate(middles)
    ]
    return list(filter(None, [*before, *(x for option in _cut(options) for x in option), *after]))


def _factored(
    texts: list[tuple[str, ...]],
) -> tuple[Sequence[str], list[tuple[str, ...]], Sequence[str]]:
    """What all start with, the rest of each, which is never empty, and what all end with."""
    before = _start([text[:-1] for text in texts])
    after = _start([text[len(before) + 1 :][::-1] for text in texts])[::-1]
    return before, [text[len(before) : len(text) - len(after)] for text in texts], after


def _start(texts: list[tuple[str, ...]]) -> list[str]:
    return [same[0] for same in takewhile(lambda c: len(set(c)) == 1, zip(*texts, strict=False))]


def _cut(options: list[list[str]]) -> list[list[str]]:
    if len(options) <= _LISTED:
        return options
    return [*options[:2], [f"… and {len(options) - 3:,} more variants, up to:"], options[-1]]


def _merged(texts: list[str]) -> list[str]:
    """Sentences that differ in just one number become one, which lists its values."""
    pieces = [_NUMBER.split(text) for text in texts]
    if len({len(parts) for parts in pieces}) > 1:
        return texts
    columns = list(zip(*pieces, strict=True))
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:  # the numbers are at the odd places
        return texts
    return ["".join(" or ".join(listed(column).rsplit(", ", 1)) if place in varying else column[0]
                    for place, column in enumerate(columns))]  # fmt: skip


def _burn_in(scenario: Scenario) -> str:
    design, late = scenario.design, scenario.platform.late
    each, over = divmod(design.burn_in, int((~late).sum()))
    how = "randomized with equal probabilities"
    if design.burn_in_rule == "block":
        split = (
            "as evenly as can be"
            if over
            else f"exactly, {each:,} to each {'open ' * bool(late.any())}arm"
        )
        how = f"split {split}, in random order"
    return f"Burn-in: the first {design.burn_in:,} patients are {how}." * bool(design.burn_in)


def _rule(scenario: Scenario) -> str:
    return worded(scenario.make_rule())


def _strata(scenario: Scenario) -> str:
    if not scenario.design.stratify:
        return ""
    names = joined(f"“{name}”" for name in scenario.design.stratify)
    return f"The rule runs apart in each stratum of {names}, on its patients alone."


def _imputing(scenario: Scenario) -> str:
    early = scenario.trial.early
    if early is None:
        return ""
    a, b = early.prior
    how = f"by a link learned on each arm, from a Beta({a:g}, {b:g}) prior"
    if early.assume == "independent":
        how = f"from the arm's final responses alone, with a Beta({a:g}, {b:g}) prior"
    elif isinstance(early.assume, tuple):
        bad, good = early.assume
        how = f"as good with probability {good:g} after a good early value, and {bad:g} after a bad"
    return f"For the rule, each pending response that has an early value is drawn anew, {how}."


def _late_burn_in(scenario: Scenario) -> str:
    count = scenario.late_burn_in * bool(scenario.platform.late.any())
    said = f"An arm that opens late gets an equal share until it has {count:,} patients."
    return said * bool(count)


def _bounds(scenario: Scenario) -> str:
    return scenario.bounds.words()


def _updates(scenario: Scenario) -> str:
    design, every = scenario.design, scenario.design.update_every
    if isinstance(every, int):
        held = f"The probabilities are updated every {every:,} patients, and held in between."
        return held * (every > 1)
    assert scenario.stopping
    schedule = scenario.stopping.schedule
    waits = schedule.clock != "patients" or schedule.points[0] > design.burn_in
    but = ", but for the control's share" * scenario.bounds.fixes_control
    return (
        "The probabilities are updated at each look, after its decisions, and held in between."
        + f" Until the first look they are equal{but}." * bool(waits)
    )


def _pending(scenario: Scenario) -> str:
    if not (scenario.stopping and scenario.stopping.actions):
        return ""
    if scenario.censored:
        return "Follow-up ends there, and the patients at risk are censored."
    late = scenario.lag != 0
    return "Pending responses are followed up and counted, but undo no decision." * late


def _ending(scenario: Scenario) -> str:
    if scenario.stopping:
        return scenario.stopping.ending()
    return "The test is applied once, to all the data." if scenario.test else "Nothing is tested."


def _controls(scenario: Scenario) -> str:
    compares = scenario.treatments.first and (scenario.test or scenario.stopping)
    return {
        "concurrent": "A treatment is compared with the controls enrolled while it was open.",
        "all": "A treatment is compared with all the controls, whenever they were enrolled.",
        "adjusted": "A treatment is compared with all the controls, in a linear model with a step "
        "for each period; a period ends when an arm opens or closes.",
    }[scenario.controls] * bool(compares and scenario.platform.any)


def _selection(scenario: Scenario) -> str:
    best = "the open arm" if scenario.stopping and scenario.stopping.closes_arms else "the arm"
    best += " with the best observed result"
    best += ", or of two such the larger" * (scenario.trial.ties == "larger-arm")
    return scenario.stopping.selection(best) if scenario.stopping else f"A trial selects {best}."


def _horizon(scenario: Scenario) -> str:
    horizon = scenario.trial.horizon or 0
    text = f"Of {horizon:,} patients in all, those after the trial get the arm that it selects."
    return text * bool(horizon)
