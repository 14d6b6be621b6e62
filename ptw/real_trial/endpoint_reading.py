"""Reading a real trial's other endpoints, each as the outcome that the design gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ptw.data.endpoint_rows import EndpointSheets
from ptw.data.keys import EndpointDataKeys
from ptw.data.outcome_reader import OutcomeReader
from ptw.data.read_options import ReadOptions
from ptw.data.reader import read_other_outcome
from ptw.data.sheet import Sheet
from ptw.data.trial_data import TrialData
from ptw.errors import BadKey, InputError, suggest
from ptw.parts.endpoint_names import EARLY
from ptw.parts.part import Ability
from ptw.real_trial.request import Request
from ptw.real_trial.responses.ordered import categories_in, numbered
from ptw.scenario.scenario import Scenario


def endpoint_keys(
    names: Sequence[str], table: Mapping[str, str | EndpointDataKeys], flags: Sequence[str]
) -> dict[str, EndpointDataKeys]:
    """Return how each endpoint is to be read: as `[data.endpoint]` says, under `--endpoint`."""

    def find(name: str) -> tuple[str | None, str]:
        found = next((one for one in names if one.casefold() == name.strip().casefold()), None)
        fix = suggest(name.strip(), names) if names else "leave it out"
        return found, f"the design reads no endpoint called {name.strip()!r} from the data; {fix}"

    keys = {name: EndpointDataKeys() for name in names}
    for given, entry in table.items():
        name, problem = find(given)
        if name is None:
            raise BadKey("data.endpoint", problem)
        keys[name] = EndpointDataKeys(outcome=entry) if isinstance(entry, str) else entry
    for flag in flags:
        given, _, column = flag.partition("=")
        name, problem = find(given)
        if not column.strip():
            raise InputError(f"--endpoint: cannot read {flag!r}; write NAME=COLUMN")
        if name is None:
            raise InputError(f"--endpoint: {problem}")
        changes = {"outcome": column.strip(), "time": None, "where": ()}
        keys[name] = keys[name].model_copy(update=changes)
    return keys


def with_endpoints(
    data: TrialData, scenario: Scenario, sheets: EndpointSheets | None, request: Request
) -> TrialData:
    """Return the primary's data, with those of each endpoint that is not a score."""
    endpoints = {}
    if data.early is not None:
        response = np.where(data.early < 0, np.nan, data.early)
        nobody = np.zeros(len(response), bool)
        endpoints[EARLY] = replace(data, response=response, lost=nobody, responded=None)
    account, warnings = list(data.account), list(data.warnings)
    if sheets is None:
        return replace(data, endpoints=endpoints)
    account += sheets.account
    places = {number: place for place, (number, _) in enumerate(sheets.primary.rows)}
    for name, (sheet, keys) in sheets.others.items():
        in_order = replace(sheet, rows=[sheet.rows[places[number]] for number in data.rows])
        try:
            endpoints[name] = _read(data, scenario.of(name), in_order, keys, request)
        except InputError as error:
            raise InputError(
                f"{error}. This is the endpoint {name!r}, so give any such flag as a key of "
                f'[data.endpoint."{name}"] in the design file'
            ) from None
        warnings += endpoints[name].warnings
    return replace(data, endpoints=endpoints, account=tuple(account), warnings=tuple(warnings))


def _read(
    primary: TrialData, own: Scenario, sheet: Sheet, keys: EndpointDataKeys, request: Request
) -> TrialData:
    outcome = own.outcome
    binary = Ability.SUCCESSES in outcome.gives
    categories = categories_in(outcome)
    # Codes for no value that are given for every column are for this one too.
    missing = tuple(setting for setting in request.columns.missing if "=" not in setting)
    options = ReadOptions(
        outcome=None if own.censored else keys.column,
        time=keys.column if own.censored else None,
        event=keys.event,
        event_value=keys.event_value,
        enrolled=request.columns.enrolled,
        responded=None if own.censored else keys.responded,
        missing=keys.missing,
        blank=keys.blank,
    )
    reader = OutcomeReader(
        options,
        successes=keys.success_value,
        failures=keys.failure_value,
        categories=keys.ordered,
        numeric=None if own.censored or keys.ordered else not binary,
        measured=not binary,
        lower_is_better=lower_is_better(own),
    )
    data = read_other_outcome(primary, sheet, reader, keys.lost_value, request.lost_value, missing)
    if categories and not keys.ordered:
        data = numbered(data, categories)
    if len(data.labels) != categories and (categories or keys.ordered):
        raise InputError(
            f"{sheet.source}: ordered lists {len(data.labels)} values, but the design's endpoint "
            f"has {categories or 'no'} categories; make them agree"
        )
    return data


def lower_is_better(own: Scenario) -> bool:
    """Say whether a lower value, or a shorter time, is better on this endpoint."""
    return (own.outcome.time_sign if own.censored else own.outcome.sign) < 0
