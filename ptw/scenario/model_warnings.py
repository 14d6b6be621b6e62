"""Warnings about a `[model]` that can be fitted, but may not do what its author thinks."""

from collections.abc import Iterator

from ptw.models.shared import SharedModel
from ptw.scenario.scenario import Scenario

#: On a scale of log odds or log hazards, a prior with a larger SD is vague.
_VAGUE_SD = 10.0


def model_warnings(scenario: Scenario) -> Iterator[str]:
    model = scenario.modelled.model
    if model is None:
        return
    family = model.family
    for key, prior in (("baseline", family.baseline), ("effect", family.effect)):
        if family.has_events and prior.sd > _VAGUE_SD:
            yield (
                f"model.prior.{key}: an SD of {prior.sd:g} on {family.predictor} is so vague "
                "that, where some group of patients has no events, a probability may be in error "
                "by up to 0.1. An SD of 2.5 is weak already; see model_no_events in the results."
            )
    if scenario.platform.any and model.keys.time is None:
        yield (
            "model.time: the arms enrol at different times, and the model compares all their "
            'patients with no allowance for drift. To allow for it, add time = "periods".'
        )
    if (
        not family.has_events
        and _uses_spread(model)
        and "spread" not in model.keys.model_fields_set
    ):
        yield (
            "model.spread: its default, a half-normal with scale 0.5, is taken in the "
            "measurement's own units. Give a scale that suits them."
        )


def idle_model_keys(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield each key of the model that can change nothing, with the reason."""
    model = scenario.modelled.model
    if model is None:
        return
    if not _uses_spread(model) and model.keys.spread is not False:
        yield "model.spread", "nothing in the model borrows"
    if model.layout.periods == 1:
        yield "model.time", "the trial has only one period"


def _uses_spread(model: SharedModel) -> bool:
    return any(term.uses_spread for term in model.terms)
