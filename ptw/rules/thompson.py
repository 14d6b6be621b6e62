"""Thompson sampling, tempered by a power."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ptw.arrays import Array, Floats, kernel
from ptw.keys import Fraction, NonNegative
from ptw.numerics.beta import BetaPosterior
from ptw.numerics.beta_tracker import MOST_TRACKED_ARMS, BetaTracker
from ptw.numerics.normal import NormalPosterior
from ptw.rules.contract import Rule, Setting, Trials
from ptw.rules.priors import PriorKeys
from ptw.rules.spread import check_spread, pooled_variance

GROWING = "n/2N"


class Thompson(Rule):
    """Randomize by each treatment's posterior probability of being the best.

    A treatment's chance is proportional to P(best) raised to `power`. Power 1 is Thompson's own
    rule, and smaller powers stay nearer to equal randomization. The power "n/2N" grows from 0 to
    1/2, with n the patients enrolled so far and N the trial's size. With `control_share`, the
    control keeps that probability and the others share the rest in the same proportions; P(best)
    is still among all treatments. P(best) is computed, not sampled, from the known responses.

    With normal outcomes a higher mean is better and the prior is flat: each posterior is normal
    about the arm's mean, with the SD estimated by pooling the arms. Until every arm has two
    responses, all count as equally likely to be the best.
    """

    name = "thompson"
    source = "Thompson (1933); Thall and Wathen (2007)"

    class Keys(PriorKeys):
        power: NonNegative | Literal["n/2N"] = Field(
            1.0, description='the power of P(best): a number, or "n/2N"'
        )
        control_share: Fraction | None = Field(
            None, description="a fixed probability for the first treatment"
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
        keys.check_outcomes(setting)
        check_spread(setting.means, setting.sds, "rule")
        tracked = setting.binary and setting.arms <= MOST_TRACKED_ARMS
        self._tracker = BetaTracker(*np.tile(keys.prior, (setting.arms, 1)).T) if tracked else None

    def start(self, trials: Trials) -> None:
        if self._tracker:
            trials.cache.update(self._tracker.start(trials.size))

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        if self._tracker:
            self._tracker.observe(trials.cache, trials.total, trials.responses, arm, response)

    def _log_best(self, trials: Trials) -> Floats:
        total, count = trials.total, trials.responses
        if self._tracker:
            return self._tracker.log_best(trials.cache, total, count)
        if self.setting.binary:
            a, b = self.keys.prior
            return BetaPosterior(a + total, b + (count - total)).log_best()
        variance = pooled_variance(trials) / np.where(count < 2, np.nan, count)
        return NormalPosterior(total / np.maximum(count, 1), variance).log_best()

    def probabilities(self, trials: Trials) -> Floats:
        logs = self._log_best(trials)
        power, control = self.keys.power, self.keys.control_share
        if power == GROWING:
            power = trials.enrolled / (2 * self.setting.patients)
        work = trials.scratch("temper", 2)
        if control is None:
            _temper(logs, float(power), 1.0, work)
        else:
            logs[0] = control
            _temper(logs[1:], float(power), 1 - control, work)
        return logs


@kernel
def _temper(logs: Floats, power: float, share: float, work: Floats) -> None:
    """Overwrite `logs` with parts of `share`, in proportion to exp(power · logs)."""
    arms, size = logs.shape
    if arms == 2:  # one exponential is enough
        for t in range(size):
            work[0, t] = math.exp(-power * abs(logs[0, t] - logs[1, t]))
        for t in range(size):
            more, ahead = share / (1 + work[0, t]), logs[0, t] > logs[1, t]
            less = more * work[0, t]
            logs[0, t], logs[1, t] = more if ahead else less, less if ahead else more
        return
    top, total = work[0], work[1]
    for t in range(size):
        top[t], total[t] = logs[0, t], 0.0
    for k in range(1, arms):
        for t in range(size):
            top[t] = max(top[t], logs[k, t])
    for k in range(arms):
        for t in range(size):
            # exp branches at 0, unpredictably here, so the common factor 1/e keeps clear of it.
            logs[k, t] = math.exp(power * (logs[k, t] - top[t]) - 1)
            total[t] += logs[k, t]
    for k in range(arms):
        for t in range(size):
            logs[k, t] *= share / total[t]
