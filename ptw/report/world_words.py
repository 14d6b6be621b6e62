"""A scenario's patients, and what befalls them, in plain words."""

from ptw.parts.arms import joined
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay


def _patients(scenario: Scenario) -> str:
    return f"{'At most ' * bool(scenario.stopping)}{scenario.patients:,} in each trial."


def _arms(scenario: Scenario) -> str:
    arms = scenario.treatments
    if arms.control is None:
        return f"{joined(arms.names)}. There is no control."
    return f"{joined(arms.names[1:])}, against the control “{arms.control}”."


def _accrual(scenario: Scenario) -> str:
    accrual = scenario.trial.accrual
    if not (accrual.model_fields_set or isinstance(scenario.trial.delay, Delay)):
        return ""
    arrive = "evenly" if accrual.process == "even" else "at random (Poisson)"
    return f"Patients arrive {arrive}, {accrual.rate:g} per unit of time."


def _delay(scenario: Scenario) -> str:
    delay = scenario.trial.delay
    if delay == 0:
        return "Each response is known before the next patient comes."
    if not isinstance(delay, Delay):
        return f"Each response is known after {delay:,} more patient{'s' * (delay > 1)}."
    shape = f", SD {delay.sd:g}" if delay.sd is not None else ""
    shape += f", half-width {delay.half_width:g}" if delay.half_width is not None else ""
    kind = "fixed at" if delay.distribution == "fixed" else f"{delay.distribution}, with mean"
    return f"The time to a response is {kind} {scenario.treatments.words(scenario.waits)}{shape}."


def _dropout(scenario: Scenario) -> str:
    chances = scenario.treatments.words(scenario.losses)
    return f"Each response is lost at random, with probability {chances}." * any(scenario.losses)


def _trend(scenario: Scenario) -> str:
    trend = scenario.trial.trend
    if trend is None:
        return ""
    first = scenario.names[0]
    how = {
        "linear": ", steadily from the first patient to the last",
        "step": f", in one step after {trend.at * 100:g}% of the patients",
        "allocation": f" times the patient's probability of not getting {first}",
    }
    return f"On every arm, {scenario.outcome.shifts} shifts by {trend.size:g}{how[trend.shape]}."


def _bias(scenario: Scenario) -> str:
    bias = scenario.trial.selection_bias
    if bias is None:
        return ""
    return (
        f"The investigator picks a patient who is better by "
        f"{scenario.outcome.margin_words(bias.delta)} when the design leans toward "
        f"{scenario.names[scenario.favored]}, and one who is as much worse when it leans away."
    )


def _covariates(scenario: Scenario) -> list[str]:
    def numbers(values: tuple[float, ...]) -> str:
        return joined(f"{value:g}" for value in values)

    return [
        f"“{c.name}” has the levels {joined(c.levels)}, with "
        + (f"frequencies {numbers(c.frequencies)}" if c.frequencies else "equal frequencies")
        + (f"; they shift {scenario.outcome.shifts} by {numbers(c.effects)}." if c.effects else ".")
        for c in scenario.trial.covariate
    ]


ALWAYS = {
    "Patients": _patients,
    "Arms": _arms,
    "Outcome": lambda scenario: scenario.outcome.words(),
    "Accrual": _accrual,
    "Delay": _delay,
}
#: Those whose absence is worth a word.
OPTIONAL = {
    "Dropout": _dropout,
    "Trend": _trend,
    "Selection bias": _bias,
    "Covariates": _covariates,
}
