"""The null truths of a design whose claims rest on other endpoints than the primary alone.

A claim on two endpoints is false if either is null, and errs most when the other is not. So each
endpoint is put on its margin in turn, while the others keep the file's true values. Separate
claims err most together, so all the endpoints are also put on their margins at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ptw.errors import BadKey
from ptw.parts.endpoint_names import PRIMARY
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import show
from ptw.scenario.variations import with_endpoint_values

#: By endpoint, each arm's true value on the scale of the file, the control's first.
Values = dict[str, tuple[Any, ...]]
#: It gives the arms' values on each margin that one endpoint's scenario claims.
OnMargins = Callable[[Scenario], list[tuple[Any, ...]]]


def require_fixed_truth(scenario: Scenario) -> None:
    if scenario.outcome.values is None:
        raise BadKey(
            f"treatments.{scenario.outcome.key}",
            "a null on another endpoint keeps the primary's truth, so give it as numbers",
        )


def endpoint_nulls(scenario: Scenario, on_margins: OnMargins) -> Iterator[Scenario]:
    """Yield each null truth as a scenario."""
    singly = [
        values
        for hypothesis in scenario.hypotheses
        for own in hypothesis
        for values in _null_values(scenario, own, on_margins)
    ]
    together: Values = {}
    for values in singly:
        together = values | together
    for values in singly if len(scenario.hypotheses) == 1 else [together, *singly]:
        null = scenario
        for name, own_values in values.items():
            null = with_endpoint_values(null, name, own_values)
        yield replace(null, truth=None)


def _null_values(scenario: Scenario, own: Scenario, on_margins: OnMargins) -> list[Values]:
    if not own.score:
        return [{own.endpoint: values} for values in on_margins(own)]
    if any(own.null_margins) or own.comparisons.against_values:
        raise BadKey(
            "plan.nulls",
            f"many truths put the score {own.endpoint!r} on its margin; give one as a [[truth]]",
        )
    terms = {name: scenario.of(name).outcome.values for name in own.score}
    return [{name: values[:1] * len(values) for name, values in terms.items() if values}]


def truth_words(null: Scenario) -> str:
    """Give the true values of the primary, and of each endpoint that a claim rests on."""
    claimed = (own for hypothesis in null.hypotheses for own in hypothesis)
    names = dict.fromkeys(
        [PRIMARY, *(name for own in claimed for name in own.score or [own.endpoint])]
    )
    values = {name: null.of(name).outcome.values for name in names}
    return ", ".join(
        f"{name} {show(null.treatments.as_listed(own))}" for name, own in values.items() if own
    )
