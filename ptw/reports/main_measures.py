"""The few measures that a report's main table and its pictures bring forward."""

from ptw.reports.measure import HORIZON_REGRET, REGRET_PER_100, Measure
from ptw.reports.outline import Outline, steers_allocation
from ptw.results.glossary import DECISION
from ptw.results.overview import timed

_USUAL_COUNT = 6
#: A smaller probability of declaring harm is not worth a column.
_NOTABLE_HARM = 5e-4


def main_measures(outline: Outline) -> list[Measure]:
    """Return about six measures that suit the run, the most important first."""
    candidates = [
        *_allocation_and_cost(outline),
        *_power_and_error(outline),
        *_size_and_regret(outline),
        *_other_decisions(outline),
        *_minor_measures(outline),
    ]
    computed = [
        measure
        for measure in candidates
        if measure.metric in outline.metrics or measure == REGRET_PER_100
    ]
    count = _USUAL_COUNT
    if _shows_fair_cost(outline):
        count += 1
    if _can_stop(outline) and any(map(timed, outline.scenarios)):
        count += 1
    return computed[:count]


def pictured_measures(outline: Outline) -> list[Measure]:
    """Return the main measures to draw, without a cost that favors the smaller trials."""
    measures = main_measures(outline)
    if outline.sizes_differ and outline.fair_cost != outline.cost:
        measures = [measure for measure in measures if measure.metric != outline.cost.metric]
    return measures[:_USUAL_COUNT]


def _shows_fair_cost(outline: Outline) -> bool:
    return outline.fair_cost != outline.cost and bool(outline.non_null)


def _can_stop(outline: Outline) -> bool:
    return any(scenario.trial.stopping for scenario in outline.scenarios)


def _truth_is_drawn(outline: Outline) -> bool:
    """Return whether every trial draws its true outcomes from a prior, so no one arm is best."""
    return all(scenario.design_prior for scenario in outline.scenarios)


def _cost_label(outline: Outline, label: str) -> str:
    """Say whom a cost counts, if it stands beside the fair cost."""
    return f"{label} among those enrolled" if _shows_fair_cost(outline) else label


def _allocation_and_cost(outline: Outline) -> list[Measure]:
    measures = []
    if not _truth_is_drawn(outline):
        arm = outline.leading_treatment
        measures.append(Measure(f"Share on “{arm}”", "allocation", arm))
    if _shows_fair_cost(outline):
        measures.append(outline.fair_cost)
    if outline.cost.metric != "regret":
        measures.append(outline.cost._replace(label=_cost_label(outline, outline.cost.label)))
    return measures


def _power_and_error(outline: Outline) -> list[Measure]:
    power = outline.power
    if power.metric == "rejection_better":
        # The column has null scenarios too, and there this probability is not a power.
        power = power._replace(label=f"Probability of declaring {_claim_words(outline)}")
    if any(verdict.error for verdict in outline.verdicts):
        return [power, Measure("Type I error", "false_rejection")]
    return [power]


def _claim_words(outline: Outline) -> str:
    if all(scenario.comparisons.among_arms for scenario in outline.scenarios):
        return "any arm best"
    if any(len(verdict.compared) > 1 for verdict in outline.verdicts):
        return f"{outline.claim} for any arm"
    return outline.claim


def _size_and_regret(outline: Outline) -> list[Measure]:
    measures = []
    if _can_stop(outline):
        measures.append(Measure("Expected patients", "sample_size"))
    if any(map(timed, outline.scenarios)):
        measures.append(Measure("Expected duration", "duration"))
    measures.append(Measure("Expected events", "events"))
    if outline.non_null and (_truth_is_drawn(outline) or outline.cost.metric == "regret"):
        measures.append(Measure(_cost_label(outline, "Regret"), "regret"))
    return measures


def _other_decisions(outline: Outline) -> list[Measure]:
    """Return the named decisions that do not repeat the power, and harm if it is declared."""
    measures = [
        Measure(f"Probability of “{metric.removeprefix(DECISION)}”", metric)
        for metric in sorted(outline.metrics)
        if metric.startswith(DECISION) and not _repeats_power(outline, metric)
    ]
    scenarios = outline.non_null or outline.scenarios
    harms = [outline.figure(scenario, "rejection_worse") for scenario in scenarios]
    declares_harm = any(harm and harm.estimate >= _NOTABLE_HARM for harm in harms)
    if declares_harm and outline.power.metric != "rejection":
        measures.append(Measure("Probability of declaring harm", "rejection_worse"))
    return measures


def _repeats_power(outline: Outline, metric: str) -> bool:
    """Return whether the metric equals the power in every scenario that has the metric."""
    for scenario in outline.scenarios:
        figure = outline.figure(scenario, metric)
        power = outline.figure(scenario, outline.power.metric)
        if figure and not (power and abs(figure.estimate - power.estimate) < 1e-9):
            return False
    return True


def _minor_measures(outline: Outline) -> list[Measure]:
    """Return the measures that fill any room that is left."""
    arm = outline.leading_treatment
    measures = []
    if outline.non_null and outline.fair_cost != HORIZON_REGRET:
        measures.append(HORIZON_REGRET)
    if _can_stop(outline) and not _truth_is_drawn(outline):
        measures.append(Measure(f"Probability that “{arm}” is selected", "selected", arm))
    if all(map(steers_allocation, outline.scenarios)):
        measures.append(Measure("Risk of more on a worse arm", "wrong_majority"))
    if not any(scenario.platform.any for scenario in outline.scenarios):
        measures.append(Measure(f"SD of the share on “{arm}”", "allocation_sd", arm))
        measures.append(Measure("Correct guesses", "correct_guesses"))
    return measures
