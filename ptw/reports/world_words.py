"""A scenario's patients, and what happens to them, in plain words.

Each function describes one topic, and returns nothing if the topic does not arise.
"""

import math
from collections.abc import Sequence
from typing import Any

from ptw.parts.arms import Arms, joined
from ptw.parts.part import Ability
from ptw.reports.endpoint_words import endpoint_lines
from ptw.reports.text import plural
from ptw.reports.variants import Describer
from ptw.results.overview import timed
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Covariate, Delay

_MOST_TREND_EXAMPLES = 3


def _patients(scenario: Scenario) -> str:
    may_end_sooner = bool(scenario.stages) and scenario.stages[-1].end.given
    if scenario.stopping or scenario.timeline.events or may_end_sooner:
        return f"At most {scenario.patients:,} in each trial."
    return f"{scenario.patients:,} in each trial."


def _arms(scenario: Scenario) -> list[str]:
    arms = scenario.treatments
    if arms.domains:
        return [*_domains(arms), *scenario.platform.lines()]
    if arms.control is None:
        names = f"{joined(arms.names)}. There is no control."
    else:
        names = f"{joined(arms.names[1:])}, against the control “{arms.control}”."
    return [names, *scenario.platform.lines()]


def _domains(arms: Arms) -> list[str]:
    lines = [
        f"The domain {domain.name}: {joined(domain.levels[1:])}, against the control "
        f"“{domain.levels[0]}”."
        for domain in arms.domains
    ]
    if len(arms.domains) > 1:
        lines.append(
            f"Each patient gets one level of every domain. The {len(arms)} regimens, such as "
            f"{arms.names[-1]}, are the trial's arms."
        )
    return lines


def _outcome(scenario: Scenario) -> str:
    for covariate in scenario.trial.covariate:
        if covariate.true_values:
            return f"{scenario.outcome.words()} {_values_by_level(covariate)}"
    return scenario.outcome.words()


def _values_by_level(covariate: Covariate) -> str:
    def words(given: Any) -> str:
        if isinstance(given, list | tuple):
            return _numbers(given)
        if not isinstance(given, dict):
            return f"{given:g}"
        if any(isinstance(value, dict) for value in given.values()):
            return "; ".join(f"on {arm}, {words(value)}" for arm, value in given.items())
        return joined(f"{value:g} for {name}" for name, value in given.items())

    sentences = [f"Those are averages over the levels of “{covariate.name}”."]
    for key, given in covariate.true_values.items():
        sentences.append(f"The file gives {key}: {words(given)}.")
    return " ".join(sentences)


def _timing(scenario: Scenario) -> str:
    return scenario.timeline.words() if timed(scenario) else ""


def _delay(scenario: Scenario) -> str:
    delay = scenario.trial.delay
    if scenario.censored and not delay:
        return "An event is known when it happens. Until then, a patient counts as time at risk."
    if delay == 0:
        return "Each response is known before the next patient comes."
    if not isinstance(delay, Delay):
        return f"Each response is known after {delay:,} more {plural('patient', delay)}."
    distribution = _delay_distribution(delay, scenario.treatments.words(scenario.waits))
    if scenario.censored:
        return (
            f"The reporting delay is {distribution}. Each patient's follow-up, event or none, is "
            "seen as it stood that long ago, and the trial's end waits for the reports."
        )
    return f"The time to a response is {distribution}."


def _delay_distribution(delay: Delay, mean: str) -> str:
    """Describe the delay's distribution. `mean` is in words, since it may differ between arms."""
    width = "from 0 to twice that"
    if delay.half_width is not None:
        width = f"and half-width {delay.half_width:g}"
    sd = "an equal SD" if delay.sd is None else f"SD {delay.sd:g}"
    descriptions = {
        "fixed": f"fixed at {mean}",
        "exponential": f"exponential, with mean {mean}",
        "uniform": f"uniform, with mean {mean}, {width}",
        "lognormal": f"lognormal, with mean {mean}, and {sd}",
    }
    return descriptions[delay.distribution]


def _early_endpoint(scenario: Scenario) -> str:
    early = scenario.trial.early
    if early is None:
        return ""
    unit = "" if isinstance(scenario.trial.delay, Delay) else " more patients"
    after_failure, after_success = (
        scenario.treatments.words(f"{probability:.4g}" for probability in by_arm)
        for by_arm in early.given_final(scenario.outcome)
    )
    return (
        f"It is known after {early.delay:g}{unit}. In truth it is good with probability "
        f"{after_success} if the final response is good, and {after_failure} if not."
    )


def _other_endpoints(scenario: Scenario) -> list[str]:
    return endpoint_lines(scenario, (_outcome, _delay, _dropout))


def _dropout(scenario: Scenario) -> str:
    if not any(scenario.losses):
        return ""
    arms = scenario.treatments
    if not scenario.censored:
        return f"Each response is lost at random, with probability {arms.words(scenario.losses)}."
    dropouts = arms.each("", scenario.trial.dropout, 0.0)
    shares = [
        f"{-math.expm1(-hazard * dropout.by):.6g} within a time of {dropout.by:g}"
        if hazard
        else "0"
        for hazard, dropout in zip(scenario.losses, dropouts, strict=True)
    ]
    return (
        "Loss to follow-up is exponential. If no patient had an event, the share lost would be "
        f"{arms.words(shares)}."
    )


def _trend(scenario: Scenario) -> str:
    trend = scenario.trial.trend
    if trend is None:
        return ""
    shapes = {
        "linear": ", steadily from the first patient to the last that is planned",
        "step": f", in one step after {trend.at * 100:g}% of the patients that are planned",
        "allocation": f" times the patient's probability of not getting {scenario.names[0]}",
    }
    return f"On every arm, {scenario.outcome.shifts} shifts by {trend.size:g}{shapes[trend.shape]}."


def trend_examples(scenarios: Sequence[Scenario]) -> list[str]:
    """Say what the trends, which shift the log odds, do to the first arm's probability."""
    outcome = scenarios[0].outcome
    if Ability.SUCCESSES not in outcome.gives or not outcome.values:
        return []
    trends = [scenario.trial.trend for scenario in scenarios]
    sizes = list(dict.fromkeys(trend.size for trend in trends if trend and trend.size))
    before = outcome.values[0]
    examples = []
    for size in sizes[:_MOST_TREND_EXAMPLES]:
        after = before / (before + (1 - before) * math.exp(-size))
        examples.append(
            f"A shift of {size:g} takes a {outcome.effect} of {before:g} to {after:.3g}."
        )
    return examples


def _selection_bias(scenario: Scenario) -> str:
    bias = scenario.trial.selection_bias
    if bias is None:
        return ""
    return (
        f"The investigator picks a patient for whom {scenario.outcome.picks} is better by "
        f"{bias.delta:g} when the design leans toward {scenario.names[scenario.favored]}, and as "
        "much worse when it leans away."
    )


def _covariates(scenario: Scenario) -> list[str]:
    return [
        _covariate(covariate, scenario.outcome.shifts) for covariate in scenario.trial.covariate
    ]


def _covariate(covariate: Covariate, shifted: str) -> str:
    """Describe one covariate. `shifted` names what its effects move, such as "the log odds"."""
    text = f"“{covariate.name}” has the levels {joined(covariate.levels)}, with "
    if covariate.frequencies:
        text += f"frequencies {_numbers(covariate.frequencies)}"
    else:
        text += "equal frequencies"
    if covariate.true_values:  # the outcome's words give them
        return f"{text}."
    if covariate.effects:
        text += f"; they shift {shifted} by {_numbers(covariate.effects)}"
    text += "."
    verb = "also shift" if covariate.effects else "shift"
    for arm, effects in (covariate.interaction or {}).items():
        text += f" On {arm} alone, they {verb} {shifted} by {_numbers(effects)}."
    return text


def _numbers(values: Sequence[float]) -> str:
    return joined(f"{value:g}" for value in values)


BASIC_TOPICS: dict[str, Describer] = {
    "Patients": _patients,
    "Arms": _arms,
    "Outcome": _outcome,
    "Timing": _timing,
    "Delay": _delay,
    "Early endpoint": _early_endpoint,
    "Other endpoints": _other_endpoints,
}
#: Any of these that a study lacks is listed as not modelled.
OPTIONAL_TOPICS: dict[str, Describer] = {
    "Dropout": _dropout,
    "Trend": _trend,
    "Selection bias": _selection_bias,
    "Covariates": _covariates,
}
