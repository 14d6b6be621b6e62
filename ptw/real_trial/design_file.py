"""A design file, fitted to the data of the real trial that it describes."""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.catalog import Catalog, blamed_on_plugins
from ptw.data import TrialData
from ptw.data.keys import DataKeys
from ptw.data.messages import format_flag
from ptw.data.usual_names import TIME_ROLES
from ptw.errors import BadKey, InputError, in_file, under
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import Arms
from ptw.parts.part import Ability
from ptw.real_trial.data_table import with_data_table
from ptw.real_trial.request import Request
from ptw.real_trial.responses.contract import ResponseType
from ptw.real_trial.simulated_file import own_reading
from ptw.rules.contract import Rule
from ptw.scenario import consistency
from ptw.scenario.document import Source, read_document
from ptw.scenario.load import OWN_KEYS, load_study, read_trial_keys, tables_in, with_own
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay, TrialKeys
from ptw.scenario.sweeps import Sweep, shape_of
from ptw.scenario.validation import validate
from ptw.scenario.variations import changed


class DesignFile:
    """Read before the data, since it names the arms and covariates, and says what is measured."""

    def __init__(self, source: Source, request: Request) -> None:
        self._document = read_document(source)
        self.source, self._catalog = self._document.source, Catalog(request.plugins)
        keys = self._document.keys
        with in_file(self.source):
            table = validate(DataKeys, keys.get("data", {}), "data.", above=TrialKeys.model_fields)
            named = [str(covariate.get("name")) for covariate in tables_in(keys, "covariate")]
            own = own_reading(request.data, named)
            self._simulated = bool(own)
            if own:
                table, request = own[0], replace(request, drawn_as=own[1])
            #: With what the file's [data] adds to it, and a line on what flags replace.
            self.request, self.replaced = with_data_table(request, table)
            designs = tables_in(keys, "design")
            if len(designs) != 1:
                raise BadKey(
                    "design", f"there are {len(designs)}; give the one that the trial used"
                )
            keys.update({key: designs[0].pop(key) for key in OWN_KEYS if key in designs[0]})
            for key in keys.keys() - with_own(keys, {}).keys():  # those that it does without
                del keys[key]
            keys.pop("table", None)
            if "early" not in keys:
                self.request.refuse("early", f"{self.source} has no [early] table; leave it out")
            elif self.request.columns.early is None:
                raise BadKey(
                    "early", "name its column and its good value, as in --early week4=responder"
                )
            self._read_treatments(keys.get("treatments", {}), tables_in(keys, "covariate"))
            self._rule = self._catalog.find(Rule, str(designs[0].get("rule", "")), "design.rule")
        self.planned = keys.get("patients", 0)

    def _read_treatments(self, table: Any, covariates: list[dict[str, Any]]) -> None:
        outcomes = self._catalog.of(Outcome).values()
        shape = shape_of(TrialKeys) | {"treatments": [outcome.Keys for outcome in outcomes]}
        given = table if isinstance(table, dict) else {}
        says = [outcome for outcome in outcomes if given.keys() & set(outcome.chosen_by)]
        table = says[0].unswept(given) if says else table
        self._refuse_sweep(Sweep({"treatments": table}, shape).count() > 1)
        #: Which way is better, if the file says.
        self.better = None if says else given.pop("better", None)
        if self.better not in (None, "higher", "lower"):
            raise BadKey("treatments.better", 'must be "higher" or "lower"')
        early = {"treatments": table, "covariate": covariates}
        trial, kind = read_trial_keys(early, self._catalog)
        self.covariates = {covariate.name: covariate.levels for covariate in trial.covariate}
        keys, listed = trial.treatments, kind.listed(trial.treatments)
        # Where the file gives no truth, any list or table says how many arms it has.
        others = (given[key] for key in given if isinstance(given[key], dict | list) and not listed)
        listed = listed or next(others, ())
        numbered = tuple(f"t{arm + 1}" for arm in range(max(len(listed), 2)))
        self.names = keys.names or (tuple(listed) if isinstance(listed, dict) else ())
        self.names = self.names or numbered * (keys.control in numbered or self._simulated)
        #: A name; False for none; None if the file leaves it to the order.
        self.control = keys.control
        if self.control and self.names:
            Arms(self.names, None).find(self.control, "treatments.control")
        #: On stand-in arms; None if the file gives none.
        self.outcome: Outcome | None = None
        if says:
            with under("treatments"), blamed_on_plugins([kind]):
                names = self.names or numbered
                self.outcome = kind(keys, Arms(names, names[0]))
            sign = self.outcome.longer if self.gives(Ability.CENSORED) else self.outcome.sign
            self.better = "lower" if sign < 0 else "higher"

    def gives(self, ability: Ability) -> bool:
        return bool(self.outcome and ability in self.outcome.gives)

    def _refuse_sweep(self, swept: bool) -> None:
        if swept:
            raise InputError(
                f"{self.source}: sweeps a key, but a real trial has one value; keep it"
            )

    def fit(self, data: TrialData, kind: ResponseType) -> Scenario:
        keys, request, patients = self._document.keys, self.request, len(data.arm)
        binary, outcome = Ability.SUCCESSES in self._rule.always_needs(), self.outcome
        if outcome and not (kind.fits(outcome) or kind.told_words(outcome)):
            raise InputError(
                f"{data.source}: {data.outcome_column!r} is read as {kind.name}, which does not "
                f"fit the {outcome.name} outcome of {self.source}; check --outcome, --event and "
                "--ordered"
            )
        if outcome:
            request.refuse("utilities", f"the outcome is set by {self.source}; give them there")
        own = {} if outcome else kind.keys(keys, binary)
        keys["treatments"] = {**keys.get("treatments", {}), **own, "names": list(data.names)}
        if binary and not self.outcome and None not in own.values():
            raise InputError(
                f"{data.source}: {data.outcome_column!r} is {kind.name}, but {self._rule.name} "
                "needs successes and failures; name a binary column with --outcome"
            )
        planned = self.planned
        keys["patients"] = planned or patients if type(planned) in (int, float) else planned
        keys["seed"] = (
            keys.get("seed", secrets.randbelow(10**9)) if request.seed is None else request.seed
        )
        scenarios = load_study(self._document, self._catalog, real_trial=True).scenarios
        self._refuse_sweep(len(scenarios) > 1)
        scenario = scenarios[0]
        if patients > scenario.patients:
            scenario = replace(changed(scenario, patients=patients), planned=scenario.patients)
            with in_file(self.source), blamed_on_plugins(scenario.parts):
                consistency.check(scenario)
        if getattr(scenario.trial.analysis, "known_sd", False) and not self.outcome:
            raise InputError(f"{self.source}: analysis.known_sd: needs treatments.sd; give it")
        # What the file supposes of its simulated patients says nothing of the real ones.
        plain: Any = {"effects": None, "interaction": None}
        covariates = tuple(c.model_copy(update=plain) for c in scenario.trial.covariate)
        scenario = changed(scenario, trend=None, selection_bias=None, covariate=covariates)
        if scenario.design_prior:
            plain = scenario.trial.treatments.model_copy(update={scenario.outcome.key: None})
            scenario = changed(scenario, treatments=plain)
        return scenario

    def check_times(self, data: TrialData, scenario: Scenario) -> None:
        counted = len(np.unique(data.rows)) < len(data.rows) and not self.request.columns.order
        if counted and (scenario.rule.adaptive or scenario.stopping):
            raise InputError(
                f"--count: {self.source} depends on the order of the patients, which counts do not"
                " give; use a row for each patient, or leave out --design"
            )
        if scenario.censored:
            self.request.refuse("responded", "an event is known when it happens; leave it out")
            if times_lacking(data, scenario):
                raise InputError(
                    f"{self.source}: what the design knew depends on when each patient came; "
                    "name that column with --enrolled"
                )
            self._check_unit(data, "measures times")
            return
        by_time = scenario.by_calendar
        if data.enrolled is not None and data.responded is None:
            raise InputError("--enrolled: needs the times of the responses too; give --responded")
        if times_lacking(data, scenario):
            raise InputError(
                f"{self.source}: {_why_timed(scenario)}, so the data must say when each patient "
                "and each response came; name the columns with --enrolled and --responded"
            )
        if by_time:
            self._check_unit(data, "goes by the calendar")
        if scenario.trial.early and isinstance(scenario.trial.delay, Delay):
            self._check_unit(data, "times its early endpoint")

    def _check_unit(self, data: TrialData, why: str) -> None:
        if data.dated and not self.request.time_unit:
            raise InputError(
                f"{self.source}: {why}, but the data give dates; name the design's unit, as in "
                "--time-unit months"
            )


def times_lacking(data: TrialData, scenario: Scenario) -> list[str]:
    """The flags for times without which the design cannot be replayed, and that were not given."""
    if scenario.censored:
        needed = scenario.rule.adaptive or scenario.stopping or scenario.by_calendar
        return ["enrolled"] if needed and data.enrolled is None else []
    if data.enrolled is not None:
        return ["responded"] if data.responded is None else []
    return list(TIME_ROLES) if scenario.by_calendar or scenario.lag is None else []


def times_unread(data: TrialData, scenario: Scenario) -> list[str]:
    """A line on columns that another design would have taken by their names."""
    roles = TIME_ROLES[:1] if scenario.censored else TIME_ROLES
    if data.enrolled is not None or not data.spare_times.keys() >= set(roles):
        return []
    flags = " ".join(format_flag(role, data.spare_times[role]) for role in roles)
    return [f"The design needs no calendar, so none is read; to go by the file's, give {flags}."]


def _why_timed(scenario: Scenario) -> str:
    delay = scenario.trial.delay
    if scenario.by_calendar:
        return "goes by the calendar"
    if isinstance(delay, Delay) and delay.distribution != "fixed":
        return "delay: varies between patients"
    return "delay: is in units of time, not a count of patients"


def in_order_of(data: TrialData, scenario: Scenario) -> TrialData:
    """The data with the design's control first."""
    place = np.array([scenario.names.index(name) for name in data.names], np.int8)
    return replace(
        data, names=scenario.names, arm=place[data.arm], control=int(place[data.control])
    )


def with_outcomes_from_sequence(data: TrialData, scenario: Scenario) -> TrialData:
    """Under Zelen's rule, a treatment is repeated exactly when it succeeded."""
    design, update = scenario.design, scenario.make_rule().linear_update()
    plain = not (scenario.lag != 0 or scenario.bounds.any or design.burn_in)
    stays = (
        update is not None
        and (update.steps == 1).all()
        and update.shares[1].trace() == scenario.arms
    )
    if not (plain and stays and design.update_every == 1):
        raise InputError(
            f"{data.source}: has no outcome column, and only Zelen's rule with immediate responses "
            "shows the outcomes in its sequence of treatments; name the column with --outcome"
        )
    return replace(data, response=np.append(data.arm[1:] == data.arm[:-1], np.nan))
