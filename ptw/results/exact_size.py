"""Finding the key that puts a design beyond the exact methods."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from ptw.engines.growth import TooLarge
from ptw.engines.lattice_size import forecast
from ptw.errors import BadKey
from ptw.keys import Keys
from ptw.results.recurrence_answers import has_recurrences
from ptw.scenario.counted import uncounted
from ptw.scenario.scenario import Scenario

SomeKeys = TypeVar("SomeKeys", bound=Keys)
#: Without one of these there is no trial, or its other keys have nothing to refer to.
_ESSENTIAL = ("patients", "treatments", "rule", "covariate", "endpoint", "stage")


def costly_key(scenario: Scenario) -> str | None:
    """Return a key of the file without which the lattice or recurrences would give an answer."""
    if scenario.stages or scenario.trial.endpoint:
        return None
    for key, simpler in _without_each_key(scenario):
        with suppress(BadKey, TooLarge):
            if has_recurrences(simpler) or (not uncounted(simpler) and forecast(simpler)):
                return key
    return None


def _without_each_key(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """Yield each key that the file sets, with the scenario that has its default instead."""
    for key, keys in _with_defaults(scenario.rule_keys):
        yield f"design.{key}", replace(scenario, rule_keys=keys)
    for key, design in _with_defaults(scenario.design):
        yield f"design.{key}", replace(scenario, design=design)
    # A stopping rule or a test is the question that was asked, so those are tried last.
    trials = dict(_with_defaults(scenario.trial))
    for key in sorted(trials, key=lambda key: key in ("stopping", "analysis")):
        yield key, replace(scenario, trial=trials[key])


def _with_defaults(keys: SomeKeys) -> Iterator[tuple[str, SomeKeys]]:
    for key, field in type(keys).model_fields.items():
        if key in _ESSENTIAL or field.is_required():
            continue
        default = field.get_default(call_default_factory=True)
        if getattr(keys, key) != default:
            yield key, keys.model_copy(update={key: default})
