"""A scenario's other endpoints. Each is the same trial, with another outcome, delay and dropout.

So `Scenario.endpoints` holds each as a scenario of its own, which any calendar, cell counter or
model can take. This module gives those scenarios their keys.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from ptw import limits
from ptw.errors import BadKey
from ptw.outcomes.binary import Binary
from ptw.outcomes.contract import Outcome
from ptw.outcomes.score import SummedScore, mean_score
from ptw.parts.endpoint_names import EARLY, PRIMARY, find_endpoint
from ptw.parts.part import Ability
from ptw.scenario.schema import Delay, EarlyKeys, EndpointKeys, TrialKeys

#: The keys that an endpoint has of its own, and that a message must not take for the primary's.
_OWN_TABLES = ("treatments", "delay", "dropout")


class Measured(Protocol):
    """This is what a score needs to know of the scenario of each of its terms."""

    @property
    def trial(self) -> TrialKeys: ...
    @property
    def outcome(self) -> Outcome: ...
    @property
    def losses(self) -> tuple[float, ...]: ...
    @property
    def mean_wait(self) -> float: ...


@contextmanager
def in_endpoint(path: str) -> Iterator[None]:
    """Make an error about an endpoint's outcome, delay or dropout name the endpoint's own key."""
    try:
        yield
    except BadKey as error:
        if error.key.partition(".")[0] not in _OWN_TABLES:
            raise
        key = error.key.removeprefix("treatments").lstrip(".")
        raise BadKey(f"{path}.{key}".rstrip("."), error.problem) from None


def key_path(trial: TrialKeys, name: str) -> str:
    """Return where the file describes this endpoint, as a message names it."""
    names = [keys.name for keys in trial.endpoint]
    return f"endpoint.{names.index(name) + 1}" if name in names else EARLY


def endpoint_names(trial: TrialKeys) -> list[str]:
    """Name every endpoint, the primary first."""
    spelled = [EARLY] if trial.early else []
    return [PRIMARY, *spelled, *(keys.name for keys in trial.endpoint)]


def listed_endpoints(trial: TrialKeys, primary: Outcome) -> list[EndpointKeys]:
    """Return the keys of each endpoint but the primary, with the scores after their terms."""
    listed = list(trial.endpoint)
    if trial.early:
        listed.insert(0, _spelled_by_early(trial, trial.early, primary))
    return sorted(listed, key=lambda keys: keys.score is not None)


def _spelled_by_early(trial: TrialKeys, early: EarlyKeys, primary: Outcome) -> EndpointKeys:
    """Return the binary visit that `[early]` is short for."""
    if Ability.SUCCESSES not in primary.gives:
        raise BadKey(
            "early", f"needs {Ability.SUCCESSES.value}; write an [[endpoint]] with predicts = true"
        )
    delay: int | Delay = min(int(early.delay), limits.PATIENTS)
    if isinstance(trial.delay, Delay):
        delay = Delay(distribution="fixed", mean=(early.delay,))
    elif early.delay % 1:
        raise BadKey("early.delay", "counts patients, as delay does; give a whole number")
    success = None
    if primary.means is not None:
        final = np.array(primary.means)
        after_failure, after_success = early.given_final(primary)
        chances = (after_failure + final * (after_success - after_failure)).round(12).clip(0, 1)
        success = primary.arms.as_listed(chances.tolist())
    keys = EndpointKeys.model_validate({"name": EARLY, "predicts": True, "delay": delay})
    table = trial.treatments.of_arms() | {"success": success}
    treatments = Binary.Keys.model_validate(table)
    return keys.measuring(Binary, treatments)


def score_terms(keys: EndpointKeys, names: list[str], path: str) -> dict[str, float]:
    """Return a score's weights, by the endpoints' own spelling of their `names`."""
    assert keys.score is not None
    key = f"{path}.score"
    terms = {find_endpoint(name, names, key): weight for name, weight in keys.score.items()}
    if len(terms) < len(keys.score):
        raise BadKey(key, "names an endpoint twice; keep one weight")
    return terms


def endpoint_trial(
    trial: TrialKeys, keys: EndpointKeys, measured: Mapping[str, Measured]
) -> tuple[TrialKeys, type[Outcome]]:
    """Return the trial's keys as they are for one endpoint, and the kind of its outcome.

    `measured` has the primary and the other endpoints that are not scores. A trend, a covariate's
    effects and selection bias are in the primary's units, so they are left out.
    """
    changes: dict[str, Any] = {"endpoint": (), "early": None, "trend": None, "selection_bias": None}
    changes["events"] = None
    changes["covariate"] = keys.covariates or tuple(
        covariate.with_shifts(None, None) for covariate in trial.covariate
    )
    kind = keys.outcome_kind
    if kind is None:
        kind = SummedScore
        changes |= _of_score(trial, keys, measured)
    else:
        changes |= {"treatments": keys.treatments, "delay": keys.delay, "dropout": keys.dropout}
    return trial.model_copy(update=changes), kind


def _of_score(
    trial: TrialKeys, keys: EndpointKeys, measured: Mapping[str, Measured]
) -> dict[str, Any]:
    """Return a score's keys: it comes with the slowest of its terms, and is lost with any."""
    path = key_path(trial, keys.name)
    scores = {one.name.casefold() for one in trial.endpoint if one.score}
    for name in keys.score or ():
        if name.casefold() in scores:
            raise BadKey(f"{path}.score", f"{name!r} is a score itself; write out its terms")
    weights = score_terms(keys, list(measured), path)
    terms = [measured[name] for name in weights]
    for name, term in zip(weights, terms, strict=True):
        if Ability.RESPONSES not in term.outcome.gives:
            raise BadKey(
                f"{path}.score", f"{name!r} is a censored time, which cannot be added; leave it out"
            )
    arms = measured[PRIMARY].outcome.arms
    mean = None
    if all(term.outcome.means is not None for term in terms):
        means = mean_score(
            (weight, term.outcome, np.array(term.outcome.means))
            for weight, term in zip(weights.values(), terms, strict=True)
        )
        mean = arms.as_listed(means.tolist())
    kept = np.prod([1 - np.array(term.losses) for term in terms], axis=0)
    return {
        "treatments": SummedScore.Keys.model_validate(trial.treatments.of_arms() | {"mean": mean}),
        "delay": max(terms, key=lambda term: term.mean_wait).trial.delay,
        "dropout": dict(zip(arms.names, (1 - kept).tolist(), strict=True)),
    }
