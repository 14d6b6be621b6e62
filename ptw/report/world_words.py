"""A scenario's patients, and what befalls them, in plain words."""

import math
from collections.abc import Callable, Sequence

from ptw.parts.arms import joined
from ptw.parts.part import Ability
from ptw.results.overview import timed
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay

#: A sentence or several lines; empty where the topic does not arise.
Words = Callable[[Scenario], str | list[str]]


def _patients(scenario: Scenario) -> str:
    varies = scenario.stopping or scenario.timeline.events
    return f"{'At most ' * bool(varies)}{scenario.patients:,} in each trial."


def _arms(scenario: Scenario) -> list[str]:
    arms = scenario.treatments
    said = f"{joined(arms.names[1:])}, against the control “{arms.control}”."
    if arms.control is None:
        said = f"{joined(arms.names)}. There is no control."
    return [said, *scenario.platform.lines()]


def _timeline(scenario: Scenario) -> str:
    return scenario.timeline.words() * timed(scenario)


def _delay(scenario: Scenario) -> str:
    delay = scenario.trial.delay
    if scenario.censored and not delay:
        return "An event is known when it happens. Until then, a patient counts as time at risk."
    if delay == 0:
        return "Each response is known before the next patient comes."
    if not isinstance(delay, Delay):
        return f"Each response is known after {delay:,} more patient{'s' * (delay > 1)}."
    mean, sd, half = scenario.treatments.words(scenario.waits), delay.sd, delay.half_width
    how = {
        "fixed": f"fixed at {mean}",
        "exponential": f"exponential, with mean {mean}",
        "uniform": f"uniform, with mean {mean}, "
        + ("from 0 to twice that" if half is None else f"and half-width {half:g}"),
        "lognormal": f"lognormal, with mean {mean}, and "
        + ("an equal SD" if sd is None else f"SD {sd:g}"),
    }
    if scenario.censored:
        return (
            f"The reporting delay is {how[delay.distribution]}. Each patient's follow-up, event or "
            "none, is seen as it stood that long ago, and the trial's end waits for the reports."
        )
    return f"The time to a response is {how[delay.distribution]}."


def _early(scenario: Scenario) -> str:
    early, arms = scenario.trial.early, scenario.treatments
    if early is None:
        return ""
    unit = "" if isinstance(scenario.trial.delay, Delay) else " more patients"
    after_failure, after_success = (
        arms.words(f"{chance:.4g}" for chance in row) for row in early.given_final(scenario.outcome)
    )
    return (
        f"It is known after {early.delay:g}{unit}. In truth it is good with probability "
        f"{after_success} if the final response is good, and {after_failure} if not."
    )


def _dropout(scenario: Scenario) -> str:
    arms, losses = scenario.treatments, scenario.losses
    if not any(losses):
        return ""
    if not scenario.censored:
        return f"Each response is lost at random, with probability {arms.words(losses)}."
    shares = (
        f"{-math.expm1(-hazard * given.by):.6g} within a time of {given.by:g}" if hazard else "0"
        for hazard, given in zip(losses, arms.each("", scenario.trial.dropout, 0.0), strict=True)
    )
    return (
        "Loss to follow-up is exponential. If no patient had an event, the share lost would be "
        f"{arms.words(shares)}."
    )


def _trend(scenario: Scenario) -> str:
    trend = scenario.trial.trend
    if trend is None:
        return ""
    first = scenario.names[0]
    how = {
        "linear": ", steadily from the first patient to the last that is planned",
        "step": f", in one step after {trend.at * 100:g}% of the patients that are planned",
        "allocation": f" times the patient's probability of not getting {first}",
    }
    return f"On every arm, {scenario.outcome.shifts} shifts by {trend.size:g}{how[trend.shape]}."


def trend_examples(scenarios: Sequence[Scenario]) -> list[str]:
    """What shifts in the log odds do to the first scenario's first probability."""
    outcome = scenarios[0].outcome
    sizes = dict.fromkeys(s.trial.trend.size for s in scenarios if s.trial.trend)
    if Ability.SUCCESSES not in outcome.gives or not outcome.values:
        return []
    before = outcome.values[0]
    return [
        f"A shift of {size:g} takes a {outcome.effect} of {before:g} to "
        f"{before / (before + (1 - before) * math.exp(-size)):.3g}."
        for size in list(filter(None, sizes))[:3]
    ]


def _bias(scenario: Scenario) -> str:
    bias = scenario.trial.selection_bias
    if bias is None:
        return ""
    return (
        f"The investigator picks a patient for whom {scenario.outcome.picks} is better by "
        f"{bias.delta:g} when the design leans toward {scenario.names[scenario.favored]}, and as "
        "much worse when it leans away."
    )


def _covariates(scenario: Scenario) -> list[str]:
    def numbers(values: tuple[float, ...]) -> str:
        return joined(f"{value:g}" for value in values)

    return [
        f"“{c.name}” has the levels {joined(c.levels)}, with "
        + (f"frequencies {numbers(c.frequencies)}" if c.frequencies else "equal frequencies")
        + (f"; they shift {scenario.outcome.shifts} by {numbers(c.effects)}." if c.effects else ".")
        + "".join(
            f" On {arm} alone, they {'also ' * bool(c.effects)}shift {scenario.outcome.shifts} "
            f"by {numbers(shifts)}."
            for arm, shifts in (c.interaction or {}).items()
        )
        for c in scenario.trial.covariate
    ]


ALWAYS: dict[str, Words] = {
    "Patients": _patients,
    "Arms": _arms,
    "Outcome": lambda scenario: scenario.outcome.words(),
    "Timing": _timeline,
    "Delay": _delay,
    "Early endpoint": _early,
}
#: Those whose absence is worth a word.
OPTIONAL: dict[str, Words] = {
    "Dropout": _dropout,
    "Trend": _trend,
    "Selection bias": _bias,
    "Covariates": _covariates,
}
