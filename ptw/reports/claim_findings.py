"""The findings on a trial's claims: type I error, power and assurance, with their small print."""

from ptw.reports.findings_column import FindingsColumn
from ptw.reports.names import key_label, value_text
from ptw.reports.outline import Outline
from ptw.reports.text import capital, listed_with_or
from ptw.results.overview import (
    ANY_ARM,
    ANY_CLAIM,
    any_powers,
    chance_is,
    tie_notes,
    timed,
    whose_power,
)
from ptw.results.verdicts import Verdict
from ptw.scenario.scenario import Scenario

#: A smaller probability of declaring harm is not worth a column.
_NOTABLE_HARM = 0.005


def claim_columns(outline: Outline, rows: list[Scenario]) -> list[FindingsColumn]:
    """Return the columns on claims. Those that do not apply to these rows have no figures."""
    verdicts = [outline.verdict(scenario) for scenario in rows]
    whose = whose_power(verdicts)
    worst_errors = [verdict.worst_error for verdict in verdicts]
    powers = [verdict.power for verdict in verdicts]
    assurances = [verdict.assurance for verdict in verdicts]
    undirected = [
        None if verdict.directed or verdict.null else verdict.figures.get(("rejection", ""))
        for verdict in verdicts
    ]
    columns = [
        _error_column(outline, verdicts),
        FindingsColumn("Worst type I error", worst_errors, "the worst type I error"),
        FindingsColumn(f"Power{whose}", powers, f"the {_power_phrase(whose)}"),
        FindingsColumn(f"Power{ANY_ARM}", any_powers(verdicts), f"the {_power_phrase(ANY_ARM)}"),
        FindingsColumn("Assurance", assurances, "the assurance"),
        FindingsColumn("Probability of rejecting", undirected, "the probability of rejecting"),
    ]
    harms = [
        verdict.figures.get(("rejection_worse", "")) if verdict.sign > 0 else None
        for verdict in verdicts
    ]
    if any(harm and harm.estimate >= _NOTABLE_HARM for harm in harms):
        columns.append(FindingsColumn("Harm declared", harms))
    return columns


def _error_column(outline: Outline, verdicts: list[Verdict]) -> FindingsColumn:
    nulls = outline.nulls
    errors = [
        verdict.error if verdict.null else nulls.largest_error(verdict.scenario)
        for verdict in verdicts
    ]
    several_nulls = any(
        len(nulls.matching(verdict.scenario)) > 1 for verdict in verdicts if not verdict.null
    )
    name = "largest type I error" if several_nulls else "type I error"
    return FindingsColumn(capital(name), errors, f"the {name}")


def _power_phrase(whose: str) -> str:
    """Turn the end of a heading, such as " (best arm)", into "power for the best arm"."""
    if not whose:
        return "power"
    arm = whose.strip(" ()")
    return f"power for {arm}" if whose == ANY_ARM else f"power for the {arm}"


def claim_notes(outline: Outline, rows: list[Scenario]) -> list[str]:
    """Return the sentences of small print that define the figures and say how to read them."""
    verdicts = [outline.verdict(scenario) for scenario in rows]
    notes = _error_notes(outline, rows, verdicts) + _power_notes(verdicts)
    if any(map(timed, rows)):
        unit = outline.run.study.labels.time or "the file's unit of time"
        notes.append(f"A duration is in {unit}.")
    if any(verdict.tested and _has_noted_decision(verdict.scenario) for verdict in verdicts):
        notes.append("A decision that is only noted counts toward neither power nor error.")
    rates = [verdict.power for verdict in verdicts]
    rates += [outline.nulls.largest_error(scenario) for scenario in rows]
    if not outline.exact and any(rate and rate.estimate in (0, 1) for rate in rates):
        notes.append(
            "A probability of 0 or 1 is what the simulated trials gave, and is not certain."
        )
    if any(verdict.tested and not verdict.directed for verdict in verdicts):
        notes.append("A rejection counts whether it is for benefit or for harm.")
    return notes


def _has_noted_decision(scenario: Scenario) -> bool:
    return scenario.stopping is not None and "note" in scenario.stopping.actions


def _error_notes(outline: Outline, rows: list[Scenario], verdicts: list[Verdict]) -> list[str]:
    nulls = [
        null.scenario
        for verdict in verdicts
        if not verdict.null
        for null in outline.nulls.matching(verdict.scenario)
    ]
    notes = []
    if nulls or any(verdict.error for verdict in verdicts):
        notes.append(_error_definition(outline, rows, nulls))
    if any(map(outline.nulls.binding_only, rows)):
        notes.append(
            "It allows for overruling the stops that are not binding; the other figures obey them."
        )
    if any(verdict.worst_error for verdict in verdicts):
        notes.append(
            f"The worst type I error is the largest at any {chance_is(rows)} that the arms share."
        )
    return notes


def _error_definition(outline: Outline, rows: list[Scenario], nulls: list[Scenario]) -> str:
    text = "The type I error is the probability of any false claim"
    two_sided = any(
        None not in scenario.null_margins and scenario.treatments.first for scenario in rows
    )
    if two_sided:
        text += ", whether of benefit or of harm"
    if any(len(outline.nulls.matching(scenario)) > 1 for scenario in rows):
        text += ". It is the largest among the scenarios where any null hypothesis holds"
    if truths := _null_truths(outline, nulls):
        text += f", with {' and '.join(truths)}"
    return f"{text}."


def _null_truths(outline: Outline, nulls: list[Scenario]) -> list[str]:
    """Return the true outcomes of the null scenarios, such as "risk = 0.3/0.3 or 0.5/0.5"."""
    outcome_keys = {key for scenario in nulls for key in scenario.outcome.truth_keys}
    truths = []
    if names := [f"“{null.truth.name}”" for null in nulls if null.truth]:
        truths.append(f"the truth {' or '.join(dict.fromkeys(names))}")
    for key in outline.keys:
        if key.partition(".")[0] not in outcome_keys:
            continue
        values = [value_text(null, key) for null in nulls if null.value(key) is not None]
        if values:
            truths.append(f"{key_label(key)} = {listed_with_or(values, most=6)}")
    return truths


def _power_notes(verdicts: list[Verdict]) -> list[str]:
    powered = [verdict for verdict in verdicts if verdict.power]
    notes = []
    if powered:
        claims = " or ".join(dict.fromkeys(verdict.power_words() for verdict in powered))
        power = capital(_power_phrase(whose_power(verdicts)))
        notes.append(f"{power} is the probability that {claims}.")
    targets = {
        verdict.target
        for verdict in powered
        if verdict.target and len(verdict.compared) > 1 and not verdict.pooled
    }
    if len(targets) == 1:
        notes.append(f"Here that is “{targets.pop()}”.")
    else:
        notes += tie_notes(powered)
    if any_powers(verdicts):
        notes.append(f"{capital(_power_phrase(ANY_ARM))} is {ANY_CLAIM}.")
    if any(verdict.assurance for verdict in verdicts):
        notes.append("Assurance is the probability of a claim, averaged over the prior.")
    return notes
