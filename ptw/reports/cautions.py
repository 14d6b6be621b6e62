"""What a reader should know before relying on a run's figures."""

from collections.abc import Iterator
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.planning.claims import without_nonbinding_stops
from ptw.reports.levels import CUSTOMARY, ErrorLevel, level_of, typed_target, valid_target
from ptw.reports.measure import REGRET_PER_100
from ptw.reports.names import setting_text
from ptw.reports.outline import Outline, steers_allocation
from ptw.reports.page import Term
from ptw.reports.sentences import scenario_phrase
from ptw.reports.sequences import grouped
from ptw.reports.text import figure_text, listed, listed_names, plural
from ptw.results.model_metrics import model_notes
from ptw.results.overview import undefined_notes
from ptw.scenario.scenario import Scenario

#: The level that is usual for claims in one direction.
_ONE_SIDED_LEVEL = 0.025
#: An error must pass its level by this many Monte Carlo errors, since many scenarios are checked.
_STANDARD_ERRORS = 3
#: A probability this high of more patients on a worse arm gets a caution.
_NOTABLE_RISK = 0.05
#: A larger Monte Carlo error in a probability gets a caution.
_LARGE_MCSE = 0.01
_MOST_DESIGNS_NAMED = 8


class _ScenarioFigure(NamedTuple):
    scenario: Scenario
    figure: Figure


def cautions(outline: Outline) -> list[Term]:
    """Return the cautions that apply to the run, each under its heading."""
    run = outline.run
    lines_by_heading = {
        "High type I error": list(_high_error(outline)),
        "No target for the type I error": list(_no_target(outline)),
        "Trials of different sizes": list(_different_sizes(outline)),
        "No null scenario": list(_no_null(outline)),
        "Partial nulls": list(_partial_nulls(outline)),
        "Stops that are not binding": list(_non_binding_stops(outline)),
        "Favoring a worse arm": list(_favors_worse_arm(outline)),
        "Undefined tests": undefined_notes(run.figures),
        "The model's fits": model_notes(run.figures),
        "Few trials": list(_few_trials(outline)),
        "Warnings": list(run.study.warnings),
        "Notes": run.notes,
    }
    return [Term(heading, lines) for heading, lines in lines_by_heading.items() if lines]


def _high_error(outline: Outline) -> Iterator[str]:
    def level_for(found: _ScenarioFigure) -> ErrorLevel:
        return level_of(outline.run.study, found.scenario)

    for level, errors in grouped(_type_i_errors(outline), level_for).items():
        high = [error for error in errors if _clearly_above(error.figure, level.value)]
        if high:
            largest = _largest_by_design(outline, high, digits=6)
            yield f"It is above the {level.kind} {level.value:g}: {largest}."
        if any(_is_unadjusted(outline, error.scenario) for error in high):
            yield "It counts a false claim for any treatment, and the test is not adjusted."

    worst_errors = [
        _ScenarioFigure(verdict.scenario, verdict.worst_error)
        for verdict in outline.verdicts
        if verdict.worst_error
    ]
    for level, errors in grouped(worst_errors, level_for).items():
        high = [error for error in errors if error.figure.estimate > level.value + 1e-9]
        if high:
            designs = listed_names(error.scenario.name for error in high)
            yield f"At its worst, it is above the {level.kind} {level.value:g} for {designs}."


def _type_i_errors(outline: Outline) -> list[_ScenarioFigure]:
    return [
        _ScenarioFigure(verdict.scenario, verdict.error)
        for verdict in outline.verdicts
        if verdict.error
    ]


def _clearly_above(error: Figure, level: float) -> bool:
    return error.estimate - _STANDARD_ERRORS * error.mcse > level + 1e-9


def _is_unadjusted(outline: Outline, scenario: Scenario) -> bool:
    """Return whether several true null hypotheses are tested with no allowance for that."""
    if scenario.test is None or scenario.test.keys.adjust != "none" or scenario.test.keys.pools():
        return False
    return sum(outline.verdict(scenario).true_nulls) > 1


def _no_target(outline: Outline) -> Iterator[str]:
    """Warn of a one-sided error that only the customary level lets pass.

    It may be twice what the design's author meant.
    """
    study = outline.run.study
    if typed_target(study) is not None and valid_target(study) is None:
        yield "plan.type_i_error is not used, since it is not a number between 0 and 1; correct it."
    doubtful = []
    for error in _type_i_errors(outline):
        scenario, figure = error
        one_sided = scenario.treatments.first and None in scenario.null_margins
        too_high = _clearly_above(figure, _ONE_SIDED_LEVEL)
        passes = not _clearly_above(figure, CUSTOMARY.value)
        if one_sided and too_high and passes and level_of(study, scenario) == CUSTOMARY:
            doubtful.append(error)
    if doubtful:
        yield (
            f"It is above {_ONE_SIDED_LEVEL:g}, which is usual for claims in one direction: "
            f"{_largest_by_design(outline, doubtful, digits=6)}. To hold it to your own target, "
            'give a [plan] table with find = "critical" and type_i_error.'
        )


def _different_sizes(outline: Outline) -> Iterator[str]:
    if outline.fair_cost != REGRET_PER_100:
        return
    largest = max(scenario.patients for scenario in outline.scenarios)
    cost = outline.cost.label.lower()
    yield (
        "The designs enrol different numbers of patients, and only those enrolled count "
        f"toward the {cost}, so a smaller trial looks better for that alone. The regret per "
        "100 patients does not, but gives no credit for an early answer."
    )
    yield (
        f"To compare the designs on the same patients, put horizon = {largest} at the top of the "
        "file, or the number with the disease if that is more. Those after a trial then get "
        "the arm that it selects."
    )


def _no_null(outline: Outline) -> Iterator[str]:
    affected = [
        scenario
        for scenario in _tested_scenarios(outline)
        if not outline.nulls.matching(scenario) and not outline.verdict(scenario).worst_error
    ]
    if affected:
        yield (
            f"There is no null scenario{_for_designs(outline, affected)}, so the type I error is "
            "not known. Power cannot be judged without it."
        )


def _partial_nulls(outline: Outline) -> Iterator[str]:
    affected = []
    for scenario in _tested_scenarios(outline):
        nulls = outline.nulls.matching(scenario)
        if nulls and not any(null.on_edge for null in nulls):
            affected.append(scenario)
    if affected:
        yield (
            f"No scenario{_for_designs(outline, affected)} has every treatment just at its null "
            "hypothesis, so the type I error may be higher than is shown."
        )


def _non_binding_stops(outline: Outline) -> Iterator[str]:
    affected = []
    for scenario in _tested_scenarios(outline):
        nulls = outline.nulls.matching(scenario)
        if nulls and all(
            without_nonbinding_stops(null.scenario) is not null.scenario for null in nulls
        ):
            affected.append(scenario)
    if affected:
        yield (
            f"The type I error{_for_designs(outline, affected)} assumes that the stops that are "
            "not binding are always made. It may be higher if they are overruled."
        )


def _favors_worse_arm(outline: Outline) -> Iterator[str]:
    risks = []
    for scenario in filter(steers_allocation, outline.scenarios):
        risk = outline.figure(scenario, "wrong_majority")
        if risk and risk.estimate >= _NOTABLE_RISK:
            risks.append(_ScenarioFigure(scenario, risk))
    if risks:
        yield (
            "The probability that a worse treatment gets more patients than the best, by however "
            f"few, is {_largest_by_design(outline, risks)}."
        )


def _few_trials(outline: Outline) -> Iterator[str]:
    if outline.exact:
        return
    fewest = min(scenario.trial.replications for scenario in outline.scenarios)
    largest_mcse = 0.5 / fewest**0.5
    if largest_mcse > _LARGE_MCSE:
        yield (
            f"The Monte Carlo error of a probability may be up to {largest_mcse:.2g}. Four times "
            "as many trials would halve it."
        )


def _tested_scenarios(outline: Outline) -> list[Scenario]:
    return [verdict.scenario for verdict in outline.verdicts if verdict.tested]


def _for_designs(outline: Outline, affected: list[Scenario]) -> str:
    """Return words such as " for “urn”", or none if every tested scenario is affected."""
    if len(affected) == len(_tested_scenarios(outline)):
        return ""
    names = []
    for name, scenarios in grouped(affected, lambda scenario: scenario.name).items():
        if len(scenarios) < len(outline.designs[name]):
            names.append(f"some settings of “{name}”")
        else:
            names.append(f"“{name}”")
    if len(names) > _MOST_DESIGNS_NAMED:
        return f" for {listed(names, _MOST_DESIGNS_NAMED)}"
    return f" for {joined(names)}"


def _largest_by_design(outline: Outline, figures: list[_ScenarioFigure], digits: int = 4) -> str:
    """Write each design's largest figure, with the setting at which it is reached."""
    by_design = grouped(figures, lambda found: found.scenario.name)
    largest = [max(own, key=lambda found: found.figure.estimate) for own in by_design.values()]
    swept = outline.keys_swept_within(list(by_design))
    differing = outline.differing_keys([found.scenario for found in largest])
    own_keys = [key for key in swept if key in differing]
    common_keys = [key for key in swept if key not in differing]

    phrases = []
    for scenario, figure in largest[:_MOST_DESIGNS_NAMED]:
        phrase = figure_text(figure, digits=digits) + scenario_phrase(outline, scenario, own_keys)
        phrases.append(f"up to {phrase}" if len(by_design[scenario.name]) > 1 else phrase)
    text = "; ".join(phrases)
    if common := setting_text(largest[0].scenario, common_keys, " and "):
        text += f"; each with {common}" if len(phrases) > 1 else f" with {common}"
    unnamed = len(largest) - _MOST_DESIGNS_NAMED
    if unnamed > 0:
        text += f". So it is for {unnamed} more {plural('design', unnamed)}"
    return text
