"""The null truths of a design whose claims rest on other endpoints than the primary alone.

A claim on two endpoints is false if either is null, and errs most when the other is not. So each
endpoint is put on its margin in turn, while the others keep the file's true values. Separate
claims err most together, so all the endpoints are also put on their margins at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

from ptw.errors import BadKey
from ptw.parts.endpoint_names import PRIMARY
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import show
from ptw.scenario.variations import with_truth_of, with_values, without_interactions

#: By endpoint, a scenario of that endpoint under a null truth.
Nulls = dict[str, Scenario]
#: Given one endpoint's scenario and its hypothesis's endpoints, it puts it on each of its margins.
OnMargins = Callable[[Scenario, frozenset[str]], list[Scenario]]


def require_fixed_truth(scenario: Scenario) -> None:
    if scenario.outcome.values is None:
        raise BadKey(
            f"treatments.{scenario.outcome.key}",
            "a null on another endpoint keeps the primary's truth, so give it as numbers",
        )


def endpoint_nulls(scenario: Scenario, on_margins: OnMargins) -> Iterator[Scenario]:
    """Yield each null truth as a scenario."""
    singly = [
        nulls
        for hypothesis in scenario.hypotheses
        for own in hypothesis
        for nulls in _nulls_of(scenario, own, hypothesis, on_margins)
    ]
    together: Nulls = {}
    for nulls in singly:
        together = nulls | together
    for nulls in singly if len(scenario.hypotheses) == 1 else [together, *singly]:
        yield replace(reduce(with_truth_of, nulls.values(), scenario), truth=None)


def _nulls_of(
    scenario: Scenario, own: Scenario, hypothesis: tuple[Scenario, ...], on_margins: OnMargins
) -> list[Nulls]:
    if not own.score:
        endpoints = frozenset(one.endpoint for one in hypothesis)
        return [{own.endpoint: null} for null in on_margins(own, endpoints)]
    if any(own.null_margins) or own.comparisons.against_values:
        raise BadKey(
            "plan.nulls",
            f"many truths put the score {own.endpoint!r} on its margin; give one as a [[truth]]",
        )
    nulls = {}
    for name in own.score:
        term = without_interactions(scenario.of(name))
        if values := term.outcome.values:
            nulls[name] = with_values(term, values[:1] * len(values))
    return [nulls]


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
