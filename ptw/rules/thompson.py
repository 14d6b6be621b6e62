"""Thompson sampling, tempered by a power."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ptw.arrays import Array, Floats
from ptw.keys import NonNegative
from ptw.models.contract import Model
from ptw.models.prior import UNIFORM, PriorKeys
from ptw.models.table import model_for
from ptw.rules.contract import Rule, Setting, Trials

GROWING = "n/2N"
#: With more patients than this between updates, integrating at each is quicker than tracking.
_TRACKED = 40


class Thompson(Rule):
    """Randomize by each treatment's posterior probability of being the best.

    A treatment's chance is proportional to P(best) raised to `power`. Power 1 is Thompson's own
    rule, and smaller powers stay nearer to equal randomization. The power "n/2N" grows from 0 to
    1/2, with n the patients enrolled so far and N the trial's size. With weighting =
    "information", P(best) is first multiplied by the arm's posterior variance, and divided by
    its patients.

    P(best) is among the open arms, the control included. It is computed, not sampled, from the
    known responses. Under a flat prior, all count as equally likely to be the best until every
    open arm has a posterior.
    """

    name = "thompson"
    by_counts = True
    source = (
        "Thompson (1933), Biometrika 25, 285–294; "
        "Thall and Wathen (2007), European Journal of Cancer 43, 859–866"
    )
    needs = ()
    takes_new_arms = True
    model: Model

    class Keys(PriorKeys):
        power: NonNegative | Literal["n/2N"] = Field(
            1.0, description='The power of P(best): a number, or "n/2N"'
        )
        weighting: Literal["none", "information"] = Field(
            "none", description='"information" favors the arms of which least is known'
        )

        @field_validator("power", mode="wrap")
        @classmethod
        def _read_power(cls, value: Any, check: Any) -> Any:
            if isinstance(value, str) and value.replace(" ", "").lower() in ("n/2n", "n/(2n)"):
                return GROWING
            try:
                return check(value)
            except ValueError:  # one message, not one for each kind of value
                raise ValueError(f'give a number from 0 up, or "{GROWING}"') from None

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        setting.outcome.check_spread("rule")
        self.reads_enrolled = keys.power == GROWING
        self.model = model_for(setting.outcome, keys, UNIFORM)
        updates_often = setting.update_every <= min(_TRACKED, setting.patients - 1)
        tracks = updates_often and not setting.imputes
        self._tracker = self.model.tracker(setting.patients) if tracks else None

    def idle_keys(self) -> dict[str, str]:
        if self.keys.power != 0:
            return {}
        return dict.fromkeys(("prior", "variance", "weighting"), "a power of 0 gives equal shares")

    def hears_each_response(self) -> bool:
        return self._tracker is not None and self._tracker.remembers

    def start(self, trials: Trials) -> None:
        if self._tracker:
            trials.cache |= self._tracker.start(trials.size)

    def recall(self, trials: Trials) -> None:
        posterior = self.model.for_rule(trials)
        trials.cache["log_best"] = posterior.log_best_in_runs()

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        if self._tracker:
            self._tracker.observe(trials.cache, trials.total, trials.responses, arm, response)

    def _log_best(self, trials: Trials) -> Floats:
        """Return the logarithm of each arm's P(best), in an array that may be overwritten."""
        if "log_best" in trials.cache:
            return trials.cache["log_best"].copy()
        if self._tracker:
            return self._tracker.log_best(trials.cache, trials.total, trials.responses, trials.open)
        logs = self.model.for_rule(trials).log_best(trials.open)
        logs[np.isnan(logs)] = 0
        return logs

    def _log_information(self, trials: Trials) -> Floats:
        """Return log(posterior variance / patients), or 0 until every open arm has a variance."""
        variance = self.model.for_rule(trials).variance
        weights = np.log(variance / np.maximum(trials.assigned, 1))
        if trials.open is not None:
            weights = np.where(trials.open, weights, 0)
        return np.where(np.isnan(weights).any(axis=0), 0, weights)

    def probabilities(self, trials: Trials) -> Floats:
        from ptw.numerics.tempering import temper

        logs = self._log_best(trials)
        if self.keys.weighting == "information":
            logs += self._log_information(trials)
        power = self.keys.power
        if power == GROWING:
            power = trials.enrolled / (2 * (self.setting.planned or self.setting.patients))
        if trials.open is not None:
            np.maximum(logs, -1e200, out=logs)  # since 0 times infinity is undefined
        # Where the control's share is set, its P(best) must not make the others' underflow.
        first = 1 if self.setting.shares_control else 0
        logs[:first] = 0
        temper(logs[first:], float(power))
        return logs

    def words(self) -> str:
        weight = "P(best)"
        if self.keys.weighting == "information":
            weight = "(P(best) × its posterior variance ÷ its patients)"
        if self.keys.power == GROWING:
            power = "n/2N, with n of N patients enrolled"
        else:
            power = f"{self.keys.power:g}"
        best = "the best"
        if self.arms > 2:
            best += " of the open arms"
            if self.setting.treatments.first:
                best += ", the control included"
        return (
            f"Each arm's probability is in proportion to {weight} to the power {power}. P(best) is "
            f"its posterior probability of being {best}, from {self.model.words()}."
        )
