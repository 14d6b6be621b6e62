"""A design file, fitted to the data of the real trial that it describes."""

import secrets
from copy import deepcopy
from dataclasses import replace
from typing import Any, Literal

from ptw.catalog import Catalog, blamed_on_plugins
from ptw.data.keys import DataKeys
from ptw.data.trial_data import TrialData
from ptw.errors import BadKey, InputError, in_file, under
from ptw.outcomes.contract import Outcome
from ptw.outcomes.level_effects import with_dotted_levels
from ptw.parts.arms import Arms
from ptw.parts.part import Ability
from ptw.real_trial.data_table import with_data_table
from ptw.real_trial.endpoint_reading import endpoint_keys
from ptw.real_trial.request import Request
from ptw.real_trial.responses.contract import ResponseType
from ptw.real_trial.simulated_file import own_reading
from ptw.rules.contract import Rule
from ptw.scenario import consistency
from ptw.scenario.design_grids import StageGrid, has_stages
from ptw.scenario.document import Source, read_document
from ptw.scenario.endpoint_tables import is_score
from ptw.scenario.file_keys import OWN_KEYS, tables_in, with_own
from ptw.scenario.load import load_study
from ptw.scenario.named_truths import WORLD_KEYS, read_truths
from ptw.scenario.parameters import read_parameters, substituted, used_in, with_constants
from ptw.scenario.part_tables import read_trial_keys
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import TrialKeys
from ptw.scenario.sweeps import Sweep, shape_of
from ptw.scenario.validation import validate
from ptw.scenario.variations import changed


class DesignFile:
    """The file is read before the data, since it names the arms, covariates and outcome."""

    #: Which way is better, if the file says.
    better: str | None
    #: The control's name; False for none; None if the file leaves it to the order.
    control: str | Literal[False] | None
    #: The arms' names, if the file gives them, and each covariate's and domain's levels.
    names: tuple[str, ...]
    covariates: dict[str, tuple[str, ...]]
    domains: dict[str, tuple[str, ...]]
    #: The outcome, on stand-in arms; None if the file gives none.
    outcome: Outcome | None

    def __init__(self, source: Source, request: Request) -> None:
        self._document = read_document(source)
        self.source = self._document.source
        self._catalog = Catalog(request.plugins)
        keys = self._document.keys
        with in_file(self.source):
            _fill_in_parameters(keys)
            table = validate(DataKeys, keys.get("data", {}), "data.", above=TrialKeys.model_fields)
            covariates = [str(covariate.get("name")) for covariate in tables_in(keys, "covariate")]
            measured = (one for one in tables_in(keys, "endpoint") if not is_score(one))
            endpoints = [str(endpoint.get("name")).strip() for endpoint in measured]
            simulated = own_reading(request.data, covariates, endpoints)
            self._simulated = simulated is not None
            if simulated:
                table, number = simulated
                request = replace(request, drawn_as=number)
            #: The request with what the file's [data] adds, and a line on what flags replace.
            self.request, self.replaced = with_data_table(request, table)
            design = _only_design(keys)
            _leave_out_truths(keys, self._catalog)
            self._check_early(keys)
            #: How each `[[endpoint]]` is read, but for the scores.
            self.endpoints = endpoint_keys(endpoints, table.endpoint, request.columns.endpoint)
            self._read_treatments(keys.get("treatments", {}), tables_in(keys, "covariate"))
            self._rules = _rules_of(design, self._catalog)
        #: The keys of the design, before any is filled in from the data.
        self.keys = deepcopy(keys)
        self.title = str(keys.get("title", self._document.name)).strip()
        #: The patients that the file plans, or 0 if it does not say.
        self.planned = keys.get("patients", 0)

    def _check_early(self, keys: dict[str, Any]) -> None:
        if "early" not in keys:
            self.request.refuse("early", f"{self.source} has no [early] table; leave it out")
        elif self.request.columns.early is None:
            raise BadKey(
                "early", "name its column and its good value, as in --early week4=responder"
            )

    def _read_treatments(self, table: Any, covariates: list[dict[str, Any]]) -> None:
        outcomes = self._catalog.of(Outcome).values()
        given = table if isinstance(table, dict) else {}
        chosen = next((one for one in outcomes if given.keys() & set(one.chosen_by)), None)
        if chosen:
            table = chosen.unswept(with_dotted_levels(given))
        shape = shape_of(TrialKeys) | {"treatments": [outcome.Keys for outcome in outcomes]}
        if Sweep({"treatments": table}, shape).count() > 1:
            raise self._sweep_error()
        self.better = None if chosen else given.pop("better", None)
        if self.better not in (None, "higher", "lower"):
            raise BadKey("treatments.better", 'must be "higher" or "lower"')

        tables = {"treatments": table, "covariate": covariates}
        trial, outcome_class = read_trial_keys(tables, self._catalog)
        self.covariates = {covariate.name: covariate.levels for covariate in trial.covariate}
        keys = trial.treatments
        # Where the file gives no truth, any list or table says how many arms it has.
        lists = (value for value in given.values() if isinstance(value, dict | list))
        listed = outcome_class.listed(keys) or next(lists, ())
        numbered = tuple(f"t{arm + 1}" for arm in range(max(len(listed), 2)))
        self.names = keys.names or (tuple(listed) if isinstance(listed, dict) else ())
        if not self.names and (keys.control in numbered or self._simulated):
            self.names = numbered
        self.domains = keys.given_domains() or {}
        regimens = keys.regimens() if self.domains else None
        if regimens:
            self.names = regimens.names
        self.control = keys.control
        if keys.control and self.names:
            Arms(self.names, None).find(keys.control, "treatments.control")

        self.outcome = None
        if chosen:
            with under("treatments"), blamed_on_plugins([outcome_class]):
                names = self.names or numbered
                self.outcome = outcome_class(keys, regimens or Arms(names, names[0]))
            sign = self.outcome.time_sign if self.gives(Ability.CENSORED) else self.outcome.sign
            self.better = "lower" if sign < 0 else "higher"

    def gives(self, ability: Ability) -> bool:
        """Say whether the file has an outcome with this ability."""
        return bool(self.outcome and ability in self.outcome.gives)

    def _sweep_error(self) -> InputError:
        return InputError(f"{self.source}: sweeps a key, but a real trial has one value; keep it")

    def fit(self, data: TrialData, response_type: ResponseType) -> Scenario:
        """Return the design's scenario, with what the file leaves out taken from the data."""
        keys = self._document.keys
        patients = len(data.arm)
        keys["treatments"] = {
            **keys.get("treatments", {}),
            **self._outcome_keys(data, response_type),
            "names": list(data.names),
        }
        if type(self.planned) in (int, float) and not self.planned:
            keys["patients"] = patients
        if self.request.seed is None:
            keys.setdefault("seed", secrets.randbelow(10**9))
        else:
            keys["seed"] = self.request.seed
        scenarios = load_study(self._document, self._catalog, real_trial=True).scenarios
        if len(scenarios) > 1:
            raise self._sweep_error()
        scenario = scenarios[0]
        if patients > scenario.patients:
            scenario = replace(changed(scenario, patients=patients), planned=scenario.patients)
            with in_file(self.source), blamed_on_plugins(scenario.parts):
                consistency.check(scenario)
        if getattr(scenario.trial.analysis, "known_sd", False) and not self.outcome:
            raise InputError(f"{self.source}: analysis.known_sd: needs treatments.sd; give it")
        return _without_simulated_effects(scenario)

    def _outcome_keys(self, data: TrialData, response_type: ResponseType) -> dict[str, Any]:
        """Return the keys of an outcome that suits the data, or none if the file's own does."""
        if outcome := self.outcome:
            if not (response_type.fits(outcome) or response_type.told_words(outcome)):
                raise InputError(
                    f"{data.source}: {data.outcome_column!r} is read as {response_type.name}, "
                    f"which does not fit the {outcome.name} outcome of {self.source}; check "
                    "--outcome, --event and --ordered"
                )
            self.request.refuse(
                "utilities", f"the outcome is set by {self.source}; give them there"
            )
            return {}
        binary_rules = [rule for rule in self._rules if Ability.SUCCESSES in rule.always_needs()]
        keys = response_type.keys(self._document.keys, bool(binary_rules))
        if binary_rules and None not in keys.values():
            raise InputError(
                f"{data.source}: {data.outcome_column!r} is {response_type.name}, but "
                f"{binary_rules[0].name} needs successes and failures; name a binary column with "
                "--outcome"
            )
        return keys


def _fill_in_parameters(keys: dict[str, Any]) -> None:
    """Put each parameter's value in its places. Only those of the truths may have several."""
    parameters = read_parameters(keys)
    of_design = {key: value for key, value in keys.items() if key != "truth"}
    for parameter in used_in(of_design, parameters):
        if parameter.count() > 1:
            raise BadKey(
                f"parameters.{parameter.name}",
                "has several values, but a real trial has one; keep it",
            )
    keys.update(with_constants(keys))
    if "truth" in keys:
        firsts = {
            name: one.span.start if one.span else one.value(0) for name, one in parameters.items()
        }
        keys["truth"] = substituted(keys["truth"], firsts)
    keys.pop("parameters", None)


def _leave_out_truths(keys: dict[str, Any], catalog: Catalog) -> None:
    """Keep of the named truths only what tells the outcome, and the keys that all of them share."""
    truths = read_truths(tables_in(keys, "truth"), catalog)
    keys.pop("truth", None)
    if not truths:
        return
    first, *others = truths
    unlike = [
        key for key in WORLD_KEYS if any(t.world.get(key) != first.world.get(key) for t in others)
    ]
    analysis = keys.get("analysis")
    sds_differ = any(truth.treatments.get("sd") != first.treatments.get("sd") for truth in others)
    if sds_differ and isinstance(analysis, dict) and analysis.get("known_sd"):
        raise BadKey("truth.sd", "differs between truths, but analysis.known_sd needs one; keep it")
    shared = {key: value for key, value in first.world.items() if key not in unlike}
    under_first = replace(first, world=shared).applied_to(keys)
    # The first scenario of a sweep within the truth will do, since its values are not used.
    for key in first.treatments:
        under_first["treatments"] = _at_first_value(under_first["treatments"], key, catalog)
    keys.clear()
    keys.update(under_first)


def _at_first_value(table: Any, key: str, catalog: Catalog) -> Any:
    """Return a `[treatments]` table in which this key is not swept."""
    if not isinstance(table, dict):
        return table
    outcomes = catalog.of(Outcome).values()
    chosen = next((one for one in outcomes if table.keys() & set(one.chosen_by)), None)
    if chosen is None:
        return table
    sweep = Sweep({key: chosen.unswept(table)[key]}, shape_of(chosen.Keys))
    return table | next(iter(sweep))


def _only_design(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the file's one design, after moving that design's own tables up into `keys`."""
    designs = tables_in(keys, "design")
    if len(designs) != 1:
        raise BadKey("design", f"there are {len(designs)}; give the one that the trial used")
    design = designs[0]
    keys.update({key: design.pop(key) for key in OWN_KEYS if key in design})
    for key in keys.keys() - with_own(keys, {}).keys():  # those that the design does without
        del keys[key]
    keys.pop("table", None)
    return design


def _rules_of(design: dict[str, Any], catalog: Catalog) -> list[type[Rule]]:
    """Return the design's rule, or those of its stages."""
    if has_stages(design, catalog):
        return StageGrid(design, catalog, "").rules
    return [catalog.find(Rule, str(design.get("rule", "")), "design.rule")]


def _without_simulated_effects(scenario: Scenario) -> Scenario:
    """Remove what the file supposes of its simulated patients, which says nothing of real ones."""
    covariates = tuple(one.with_shifts(None, None) for one in scenario.trial.covariate)
    scenario = changed(scenario, trend=None, selection_bias=None, covariate=covariates)
    if scenario.design_prior:
        no_truth = scenario.trial.treatments.model_copy(update={scenario.outcome.key: None})
        scenario = changed(scenario, treatments=no_truth)
    return scenario
