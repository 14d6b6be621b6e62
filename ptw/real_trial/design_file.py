"""A design file, fitted to the data of the real trial that it describes."""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.catalog import Catalog
from ptw.data import TrialData
from ptw.errors import BadKey, InputError, in_file
from ptw.parts.record import Record
from ptw.real_trial.request import Request
from ptw.rules.table import find_rule
from ptw.scenario.document import Source, read_document
from ptw.scenario.load import OWN_KEYS, load_study, tables_in
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay, TrialKeys
from ptw.scenario.validation import validate
from ptw.scenario.variations import changed


class DesignFile:
    """Read before the data, since it names the arms and covariates."""

    def __init__(self, source: Source, request: Request) -> None:
        self._document, self._request = read_document(source), request
        self.source, self._rules = self._document.source, Catalog(request.plugins)
        keys = self._document.keys
        with in_file(self.source):
            designs = tables_in(keys, "design")
            if len(designs) != 1:
                raise BadKey(
                    "design", f"there are {len(designs)}; give the one that the trial used"
                )
            keys.update({key: designs[0].pop(key) for key in OWN_KEYS if key in designs[0]})
            keys.pop("table", None)
            early = {
                "treatments": keys.get("treatments", {}),
                "covariate": tables_in(keys, "covariate"),
            }
            self._refuse_sweep(any(isinstance(v, list) for v in _values(early["treatments"])))
            trial = validate(TrialKeys, early)
            self._rule = find_rule(str(designs[0].get("rule", "")), self._rules, "design.rule")
        self.names = trial.treatments.names or ()
        self.planned = keys.get("patients", 0)
        self.covariates = {covariate.name: covariate.levels for covariate in trial.covariate}
        given = trial.treatments.model_fields_set
        #: Whether the file says that outcomes are numeric; None if it does not say.
        self.numeric = True if given & {"mean", "sd"} else False if "success" in given else None

    def _refuse_sweep(self, swept: bool) -> None:
        if swept:
            raise InputError(
                f"{self.source}: sweeps a key, but a real trial has one value; keep it"
            )

    def fit(self, data: TrialData) -> Scenario:
        keys, request, patients = self._document.keys, self._request, len(data.arm)
        treatments = keys["treatments"] = {**keys.get("treatments", {}), "names": list(data.names)}
        as_numbers = data.kind == "numeric" or (
            data.kind == "censored" and not self._rule.binary_only
        )
        if data.kind == "numeric" and self._rule.binary_only:
            raise InputError(
                f"{data.source}: {data.outcome_column!r} holds numbers, but {self._rule.name} "
                "needs successes and failures; name a binary column with --outcome"
            )
        if as_numbers and self.numeric is None:
            treatments["sd"] = 1
        planned = self.planned
        keys["patients"] = max(planned, patients) if type(planned) in (int, float) else planned
        keys["seed"] = (
            keys.get("seed", secrets.randbelow(10**9)) if request.seed is None else request.seed
        )
        scenarios = load_study(self._document, self._rules, real_trial=True).scenarios
        self._refuse_sweep(len(scenarios) > 1)
        scenario = scenarios[0]
        # What the file supposes of its simulated patients says nothing of the real ones.
        covariates = tuple(c.model_copy(update={"effects": None}) for c in scenario.trial.covariate)
        scenario = changed(scenario, trend=None, selection_bias=None, covariate=covariates)
        if scenario.prior:
            plain = scenario.trial.treatments.model_copy(update={"success": None})
            scenario = changed(scenario, treatments=plain)
        if data.responded is not None:
            scenario = changed(scenario, delay=Delay(distribution="exponential", mean=(1.0,)))
        elif data.enrolled is not None:
            raise InputError("--enrolled: needs the times of the responses too; give --responded")
        elif scenario.lag is None:
            raise InputError(
                f"{self.source}: delay: varies, so the data must say when each response came; "
                "name the columns with --enrolled and --responded"
            )
        return scenario


def _values(treatments: Any) -> list[Any]:
    lists = treatments.values() if isinstance(treatments, dict) else ()
    return [value for values in lists if isinstance(values, list) for value in values]


def with_outcomes_from_sequence(data: TrialData, scenario: Scenario) -> TrialData:
    """Under Zelen's rule, a treatment is repeated exactly when it succeeded."""
    design, update = scenario.design, scenario.make_rule().linear_update()
    plain = not (scenario.lag != 0 or scenario.bounded or design.burn_in or design.update_every > 1)
    stays = (
        update is not None
        and (update.steps == 1).all()
        and update.shares[1].trace() == scenario.arms
    )
    if not (plain and stays):
        raise InputError(
            f"{data.source}: has no outcome column, and only Zelen's rule with immediate responses "
            "shows the outcomes in its sequence of treatments; name the column with --outcome"
        )
    return replace(data, response=np.append(data.arm[1:] == data.arm[:-1], np.nan))


def record_of(data: TrialData, scenario: Scenario) -> Record:
    lost, censored = np.isnan(data.response), data.event is not None
    told = ~data.event if data.event is not None and scenario.binary else data.response
    times = None
    if data.enrolled is not None and data.responded is not None:
        # As ranks, since only their order matters. A response with no time came after enrolment.
        both = np.array([data.responded, np.append(data.enrolled[1:], np.inf)]).T
        ranks = np.unique(np.nan_to_num(both, nan=1e300), return_inverse=True)[1]
        times = ranks.reshape(-1, 2, 1).astype(np.float64) + 1
    return Record(
        arm=data.arm[:, None],
        response=np.where(lost, 0, told).astype(np.int8 if scenario.binary else float)[:, None],
        lost=lost[:, None],
        levels=data.levels.T[:, :, None],
        times=times,
        follow_up=data.response[:, None] if censored else None,
        event=None if data.event is None else data.event[:, None],
    )
