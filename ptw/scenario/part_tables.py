"""Reading one scenario's keys, with each part's table read by the part that it chooses."""

from collections.abc import Mapping
from typing import Any

from ptw.analyses.contract import Test
from ptw.catalog import AnyPart, Catalog
from ptw.errors import BadKey, under
from ptw.keys import Keys
from ptw.models.arms.contract import ArmModel
from ptw.outcomes.contract import Outcome
from ptw.outcomes.level_effects import with_dotted_levels
from ptw.parts.arms import joined
from ptw.scenario.by_level import ValuesByLevel, has_tables
from ptw.scenario.endpoint_tables import read_endpoints
from ptw.scenario.schema import (
    Covariate,
    TrialKeys,
)
from ptw.scenario.validation import validate
from ptw.stopping.contract import Stopping

#: One scenario's keys, other than its design, and the outcome that they choose.
ReadTrial = tuple[TrialKeys, type[Outcome]]


class _Covariates(Keys):
    covariate: tuple[Covariate, ...]


def read_trial_keys(keys: Mapping[str, Any], catalog: Catalog) -> ReadTrial:
    """Return one scenario's keys, with each part's table read by that part."""
    given = {"treatments": {}, **keys}
    outcome = _outcome(given["treatments"], catalog)
    if has_tables(given["treatments"]):
        given |= _without_values_by_level(given, outcome, catalog)
    given["treatments"] = _read(outcome, Outcome, given["treatments"], catalog)
    for kind in (Test, Stopping, ArmModel):
        if kind.table in given:
            given[kind.table] = read_part_keys(kind, given[kind.table], catalog)
    trial = validate(TrialKeys, given, above=TrialKeys.model_fields)
    if trial.endpoint:
        trial = read_endpoints(trial, outcome, lambda own: read_trial_keys(own, catalog))
    return trial, outcome


def _without_values_by_level(
    keys: Mapping[str, Any], kind: type[Outcome], catalog: Catalog
) -> dict[str, Any]:
    """Return `treatments` and `covariate`, with any true values by level spelled out."""

    def outcome_of(table: dict[str, Any]) -> Outcome:
        treatments = _read(kind, Outcome, table, catalog)
        arms = kind.arms_of(treatments)
        with under("treatments"):
            return kind(treatments, arms)

    given = {"covariate": keys.get("covariate", ())}
    covariates = list(validate(_Covariates, given, above=TrialKeys.model_fields).covariate)
    values = ValuesByLevel(keys["treatments"], kind, covariates)
    if values.covariate is None:
        return {}
    treatments, covariates[values.covariate] = values.spelled_out(outcome_of)
    return {"treatments": treatments, "covariate": covariates}


def read_part_keys(kind: type[Test | Stopping | ArmModel], table: Any, catalog: Catalog) -> Any:
    """Return the keys of `[analysis]`, `[stopping]` or `[model]`."""
    part = next(iter(catalog.of(kind).values()))
    if isinstance(table, dict):
        if table.get(kind.chooser) in ("none", "None") and "none" not in catalog.of(kind):
            raise BadKey(f"{kind.table}.{kind.chooser}", f"for none, write {kind.table} = false")
        if kind.chooser in table:
            part = catalog.find(kind, str(table[kind.chooser]), f"{kind.table}.{kind.chooser}")
        table = table | {kind.chooser: part.name} if kind.chooser in table else table
    return _read(part, kind, table, catalog)


def _outcome(table: Any, catalog: Catalog) -> type[Outcome]:
    """Return the outcome that the keys choose."""
    outcomes = catalog.of(Outcome).values()
    keys = table if isinstance(table, dict) else ()
    chosen = {o: key for o in outcomes for key in reversed(o.chosen_by) if key in keys}
    if len(chosen) > 1:
        (one, key), (other, its_key) = list(chosen.items())[:2]
        raise BadKey(
            f"treatments.{its_key}",
            f"is for {other.name} outcomes, and {key} is for {one.name}; keep one",
        )
    return next(iter(chosen or outcomes))


def unswept_outcome(given: Any, catalog: Catalog) -> Any:
    if isinstance(given, list):
        return [unswept_outcome(one, catalog) for one in given]
    if not isinstance(given, dict):
        return given
    return _outcome(given, catalog).unswept(with_dotted_levels(given))


def _read(part: type[AnyPart], kind: type[AnyPart], table: Any, catalog: Catalog) -> Keys:
    for key in table if isinstance(table, dict) else ():
        if key in part.Keys.known():
            continue
        takers = [name for name, other in catalog.of(kind).items() if key in other.Keys.known()]
        if takers:
            chosen = f'{kind.chooser} = "{part.name}"' if kind.chooser else f"a {part.name} outcome"
            fix = (
                "for a bad event, give risk in place of success" if key == "better" else "remove it"
            )
            raise BadKey(
                f"{kind.table}.{key}",
                f"{chosen} does not take it (only {joined(takers, 'or')}); {fix}",
            )
    return validate(part.Keys, table, f"{kind.table}.", above=TrialKeys.model_fields)
