"""Reading the outcome of each `[[endpoint]]`, as though its keys were in `[treatments]`."""

from collections.abc import Callable
from typing import Any

from ptw.errors import BadKey, suggest
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Outcome
from ptw.scenario.endpoints import endpoint_names, in_endpoint
from ptw.scenario.schema import EndpointKeys, TrialKeys

#: It reads a trial's keys, and returns them with the outcome that they choose.
TrialReader = Callable[[dict[str, Any]], tuple[TrialKeys, type[Outcome]]]


def read_endpoints(trial: TrialKeys, primary: type[Outcome], read: TrialReader) -> TrialKeys:
    """Return the trial's keys, with each endpoint's outcome read."""
    names = endpoint_names(trial)
    if len({name.casefold() for name in names}) < len(names):
        raise BadKey("endpoint.name", "a name is repeated; give each endpoint its own")
    of_arms = trial.treatments.of_arms()
    if "domains" not in of_arms:
        of_arms["names"] = primary.arms_of(trial.treatments).listed
    covariates = [one.with_shifts(None, None).plain() for one in trial.covariate]
    endpoints = []
    for number, keys in enumerate(trial.endpoint, 1):
        if keys.score is not None:
            endpoints.append(keys)
            continue
        with in_endpoint(f"endpoint.{number}"):
            table = _outcome_keys(keys)
            try:
                own, kind = read({"treatments": of_arms | table, "covariate": covariates})
            except BadKey as error:
                raise _with_hint(error, table) from None
        endpoints.append(keys.measuring(kind, own.treatments, own.covariate))
    return trial.model_copy(update={"endpoint": tuple(endpoints)})


def _outcome_keys(keys: EndpointKeys) -> dict[str, Any]:
    table = dict(keys.model_extra or {})
    for key in table.keys() & ArmKeys.known().keys():
        raise BadKey(f"treatments.{key}", "is the same for every endpoint; give it in [treatments]")
    return table


def is_score(table: dict[str, Any]) -> bool:
    """Say whether an `[[endpoint]]`, as it was typed, is a sum of others."""
    return table.get("score") is not None


def _with_hint(error: BadKey, table: dict[str, Any]) -> BadKey:
    """Suggest one of the endpoint's own keys, if that is the nearest to an unknown key."""
    key = error.key.removeprefix("treatments.")
    if key not in table or not error.problem.startswith("unknown key"):
        return error
    hint = suggest(key, EndpointKeys.known())
    return BadKey(error.key, f"unknown key; {hint}") if "did you mean" in hint else error


def example_of_truth(key: str) -> str:
    """Return a line that gives two arms their true values by this key."""
    examples = {
        "risk": "[0.3, 0.2]", "mean": "[0, 0.5]", "median": "[12, 18]", "odds_ratio": "[1, 1.5]"
    }  # fmt: skip
    return f"{key} = {examples.get(key, '[0.6, 0.8]')}"


def check_truths_given(trial: TrialKeys, problem: str) -> None:
    """Refuse an endpoint that is to be simulated, but has no true values."""
    for number, keys in enumerate(trial.endpoint, 1):
        kind = keys.outcome_kind
        if kind is not None and kind.listed(keys.treatments) is None:
            key = kind.truth_key(keys.treatments)
            fix = f"such as {example_of_truth(key)}, or give a score"
            raise BadKey(f"endpoint.{number}.{key}", f"{problem}, {fix}")
