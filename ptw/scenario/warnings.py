"""Warnings about a file that runs, but may not mean what its author thinks."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ptw.data.arms import sounds_like_control
from ptw.scenario.document import Document
from ptw.scenario.idle import idle_warnings
from ptw.scenario.margins import margin_warnings
from ptw.scenario.model_warnings import model_warnings
from ptw.scenario.parameters import idle_parameters
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import fixed_delay
from ptw.scenario.shortfalls import Shortfalls
from ptw.scenario.stages import in_stage
from ptw.scenario.study import show
from ptw.scenario.toml_hints import decimal_commas

_COUNTS = "patients|replications|horizon|burn_in|update_every|resamples|every|first|events|balls"
_THOUSANDS = re.compile(
    rf"\b({_COUNTS}) *= *(\[ *1?\d(?:,\d{{3}})+ *\]|\[?[\d., ]*?\b\d{{1,3}}\.000\b[\d., ]*\]?)"
)
#: The keys that hold a bound, at the end of a swept key's path.
_BOUNDS = ("success", "futility", "drop", "above", "below")


def file_warnings(
    document: Document,
    scenarios: Sequence[Scenario],
    designs: Sequence[Mapping[str, Any]],
    swept: Sequence[str],
) -> tuple[str, ...]:
    """Give the file's warnings. `designs` has each scenario's own `[[design]]` table."""
    found = [*document.warnings, *_thousands(document.text), *_bounds(scenarios, swept)]
    named = (one for one in scenarios if one.trial.treatments.names or one.treatments.doses)
    found += dict(decimal_commas(document.text, {one.arms for one in named})).values()
    names_seen = set()
    for scenario in scenarios:
        if (names := (scenario.names, scenario.trial.treatments.control)) not in names_seen:
            names_seen.add(names)
            found += _control(scenario)
        found += _direction(scenario)
        found += [in_stage(said, view.stage) for view in scenario.by_stage for said in _held(view)]
        found += _lag(scenario)
        found += model_warnings(scenario)
        found += scenario.stopping.cautions() if scenario.stopping else []
    found += [*margin_warnings(scenarios), *idle_warnings(scenarios, designs)]
    found += idle_parameters(document.keys)
    found += _first_shortfalls(scenarios)
    return tuple(dict.fromkeys(found))[:20]


def _first_shortfalls(scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Warn of each key once, and say where if it is not so in every scenario."""
    by_key: dict[str, list[tuple[Scenario, str]]] = defaultdict(list)
    shortfalls = Shortfalls()
    for scenario in scenarios:
        for key, warning in shortfalls.of(scenario).items():
            by_key[key].append((scenario, warning))
    for found in by_key.values():
        scenario, warning = found[0]
        if [said for _, said in found] == [warning] * len(scenarios):
            yield warning
        else:
            others = f", and the like in {len(found) - 1:,} more" if len(found) > 1 else ""
            yield f"{warning} (So in scenario {scenario.number}, “{scenario.name}”{others}.)"


def _thousands(text: str) -> Iterator[str]:
    for key, typed in _THOUSANDS.findall(re.sub(r"#.*", "", text)):
        typed = typed.strip(" ,")
        parts = [f"{float(part):g}" for part in re.findall(r"\d+\.?\d*", typed)]
        meant = re.sub(r"(?<=\d)[.,](?=\d{3})", "", typed)
        if "." not in typed:
            meant = meant.strip("[] ")
        read = f"a sweep over {' and '.join(parts)}" if len(parts) > 1 else parts[0]
        yield f"{key} = {typed} was read as {read}. For thousands, write {meant}."


def _bounds(scenarios: Sequence[Scenario], swept: Sequence[str]) -> Iterator[str]:
    for column in swept:
        if column.startswith("stopping.") and column.rpartition(".")[2] in _BOUNDS:
            having = [s for s in scenarios if isinstance(s.value(column), float)]
            values = list(dict.fromkeys(show(s.value(column)) for s in having))
            looks = {len(s.stopping.schedule) for s in having if s.stopping}
            if len(values) > 1 and looks & {len(values), len(values) - 1}:
                side = "above" if column.endswith(("success", "above")) else "below"
                at = 'at = "interim" and ' if len(values) in looks else ""
                yield (
                    f"{column} is a list, so it is a sweep of {len(values)} designs. For one bound "
                    "at each look, write a [[stopping.decision]] with "
                    f"{at}{side} = {{ by_look = [{', '.join(values)}] }}."
                )


def _control(scenario: Scenario) -> Iterator[str]:
    if scenario.treatments.domains:
        yield from _domains_controls(scenario)
        return
    first, *others = map(sounds_like_control, scenario.names)
    if scenario.trial.treatments.control is None and not first and any(others):
        likely = next(n for n, found in zip(scenario.names[1:], others, strict=True) if found)
        yield (
            f"treatments.names: the first, {scenario.names[0]!r}, is taken as the control. If that "
            f'is {likely!r}, add control = "{likely}" under [treatments].'
        )


def _domains_controls(scenario: Scenario) -> Iterator[str]:
    for domain in scenario.treatments.domains:
        likely = [level for level in domain.levels if sounds_like_control(level)]
        if likely and likely[0] != domain.levels[0]:
            yield (
                f"treatments.domains.{domain.name}: the first level, {domain.levels[0]!r}, is "
                f"taken as the control. If that is {likely[0]!r}, put it first."
            )


def _direction(scenario: Scenario) -> Iterator[str]:
    analysis = scenario.trial.analysis
    outcome = scenario.outcome
    if analysis and analysis.alternative == "less":
        fix = (
            'add better = "lower"' if "better" in outcome.Keys.known() else "give risk in its place"
        )
        yield (
            f'analysis.alternative: "less" looks for a lower {outcome.key}, but rules, plans and '
            f"the counts of failures and regret take a higher one as better. If lower is better, "
            f'{fix}, with alternative = "better". To test for harm, write "worse".'
        )


def _lag(scenario: Scenario) -> Iterator[str]:
    delay = scenario.trial.delay
    accrual = scenario.trial.accrual
    if delay and isinstance(delay, int) and (accrual.rates or accrual.rate != 1):
        yield (
            f"delay = {delay} counts patients, though accrual gives a rate. For a time, write "
            f"{fixed_delay(delay)}."
        )


def _held(scenario: Scenario) -> Iterator[str]:
    rule = scenario.rule
    every = scenario.design.update_every
    if every != 1 and not rule.adaptive and rule.reads_counts:
        yield (
            f"design.update_every: {rule.name} balances the arms patient by patient, and holding "
            "its probabilities until the next update undoes that. Remove it."
        )
