"""Thompson sampling, tempered by a power."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ptw.arrays import Array, Floats
from ptw.keys import Fraction, NonNegative
from ptw.models.contract import Model
from ptw.models.prior import UNIFORM, PriorKeys
from ptw.parts.promotion import CONTROL, control_first
from ptw.rules.contract import Rule, Setting, Trials
from ptw.rules.thompson_targets import TARGETS

GROWING = "n/2N"
#: With more patients than this between updates, integrating at each is quicker than tracking.
_TRACKED = 40


class Thompson(Rule):
    """Randomize by each treatment's posterior probability of being the best.

    A treatment's chance is proportional to P(best) raised to `power`. Power 1 is Thompson's own
    rule, and smaller powers stay nearer to equal randomization. The power "n/2N" grows from 0 to
    1/2, with n the patients enrolled so far and N the trial's size. With weighting =
    "information", P(best) is first multiplied by the arm's posterior variance, and divided by
    its patients. With weighting = "size", it is divided by one more than its patients.

    The `target` may replace P(best): by the posterior "mean" rate, by the probability of being
    "better" than the control, or by that of being the effective dose, "ed".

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
    takes_model = True
    model: Model

    class Keys(PriorKeys):
        power: NonNegative | Literal["n/2N"] = Field(
            1.0, description='The power of P(best): a number, or "n/2N"'
        )
        weighting: Literal["none", "information", "size"] = Field(
            "none",
            description='"information" favors the least known arms, and "size" the smallest',
        )
        target: Literal["best", "mean", "better", "ed"] = Field(
            "best", description='In place of P(best): "mean", "better" or "ed"'
        )
        among: Literal["treatments"] | None = Field(
            None, description='"treatments" leaves the control out of P(best)'
        )
        fraction: Fraction | None = Field(
            None, description='For "ed": the fraction of the greatest effect; 0.9 by default'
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
        self.model = setting.model_for(keys, UNIFORM)
        updates_often = setting.update_every <= min(_TRACKED, setting.patients - 1)
        self._target = TARGETS[keys.target](keys, setting)
        #: Whether its weights are P(best) among all the open arms, which has quicker routes.
        self._by_best_of_all = keys.target == "best" and not keys.among
        tracks = updates_often and self._by_best_of_all and not setting.imputes
        self._tracker = self.model.tracker(setting.patients) if tracks else None

    def idle_keys(self) -> dict[str, str]:
        if self.keys.power != 0:
            return {}
        idle = ("prior", "variance", "weighting", "target", "among", "fraction")
        return dict.fromkeys(idle, "a power of 0 gives equal shares")

    def hears_each_response(self) -> bool:
        return self._tracker is not None and self._tracker.remembers

    def start(self, trials: Trials) -> None:
        if self._tracker:
            trials.cache |= self._tracker.start(trials.size)

    def recall(self, trials: Trials) -> None:
        if self._by_best_of_all:
            trials.cache["log_best"] = self.model.for_rule(trials).log_best_in_runs()

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        if self._tracker:
            self._tracker.observe(trials.cache, trials.total, trials.responses, arm, response)

    def _log_target(self, trials: Trials) -> Floats:
        """Return the logarithm of each arm's target, in an array that may be overwritten."""
        if "log_best" in trials.cache:
            return trials.cache["log_best"].copy()
        if self._tracker:
            return self._tracker.log_best(trials.cache, trials.total, trials.responses, trials.open)
        return self._target.logs(self.model.for_rule(trials), trials)

    def _log_information(self, trials: Trials) -> Floats:
        """Return log(posterior variance / patients), or 0 until every open arm has a variance."""
        variance = self.model.for_rule(trials).variance
        weights = np.log(variance / np.maximum(trials.assigned, 1))
        if trials.open is not None:
            weights = np.where(trials.open, weights, 0)
        return np.where(np.isfinite(weights).all(axis=0), weights, 0)

    def probabilities(self, trials: Trials) -> Floats:
        from ptw.numerics.tempering import temper

        logs = self._log_target(trials)
        if self.keys.weighting == "information":
            logs += self._log_information(trials)
        elif self.keys.weighting == "size":
            logs -= np.log1p(trials.assigned)
        power = self.keys.power
        if power == GROWING:
            power = trials.enrolled / (2 * (self.setting.planned or self.setting.patients))
        if trials.open is not None:
            np.maximum(logs, -1e200, out=logs)  # since 0 times infinity is undefined
        if not self.setting.shares_control:
            temper(logs, float(power))
            return logs
        # The control's share is set, so its P(best) must not make the others' underflow.
        control = trials.get(CONTROL)
        logs = control_first(logs, control)
        logs[0] = 0
        temper(logs[1:], float(power))
        return control_first(logs, control)

    def words(self) -> str:
        weight = symbol = self._target.symbol
        if self.keys.weighting == "information":
            weight = f"({symbol} × its posterior variance ÷ its patients)"
        elif self.keys.weighting == "size":
            weight = f"({symbol} ÷ (its patients + 1))"
        if self.keys.power == GROWING:
            power = "n/2N, with n of N patients enrolled"
        else:
            power = f"{self.keys.power:g}"
        each = "treatment" if self._target.leaves_out_control else "arm"
        return (
            f"Each {each}'s probability is in proportion to {weight} to the power {power}. "
            f"{symbol} is {self._target.words()}, from {self.model.words()}."
        )
