"""What Thompson's rule allocates in proportion to: a small class for each `target`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.parts.arms import EFFECTIVE_FRACTION, effective_dose_words
from ptw.parts.promotion import CONTROL
from ptw.parts.trials import Trials
from ptw.setting import Setting

if TYPE_CHECKING:
    from ptw.numerics.posterior import Posterior

#: A weight that rounds to 0 counts as this, so that arms which all do so are equal.
_LEAST = 1e-300


class ThompsonTarget(ABC):
    """A target gives each open arm a weight, from the posterior."""

    #: What the rule's words call the weight.
    symbol: ClassVar[str]
    #: Whether the control has no weight, so that the design must set its share.
    leaves_out_control = False

    def __init__(self, keys: Any, setting: Setting) -> None:
        """Raise `BadKey` to refuse the rule's keys."""
        self.setting = setting
        if keys.fraction is not None and keys.target != "ed":
            raise BadKey("fraction", 'is for target = "ed"; remove it')
        if keys.among and keys.target != "best":
            raise BadKey("among", 'is for target = "best"; remove it')
        if keys.among:
            self.leaves_out_control = True
        key = "among" if keys.among else "target"
        if self.leaves_out_control and not setting.treatments.first:
            raise BadKey(key, "needs a control, but control = false; remove one")
        if self.leaves_out_control and setting.treatments.has_domains:
            raise BadKey(key, "leaves out one control, but each domain has its own; remove it")
        if self.leaves_out_control and not setting.shares_control:
            raise BadKey(key, 'gives the control no weight; add a control_share, such as "equal"')

    def logs(self, posterior: Posterior, trials: Trials) -> Floats:
        """Return the logs of the weights (arms, size): equal, until every open arm has one."""
        weighed = self._weighed(trials)
        weights = self._weights(posterior, trials)
        undefined = (np.isnan(weights) & weighed).any(axis=0)
        logs = np.where(undefined, 0.0, np.log(np.fmax(weights, _LEAST)))
        return np.where(weighed, logs, -np.inf)

    def _weighed(self, trials: Trials) -> Array:
        """Return (arms, size): the arms that share patients by their weights."""
        weighed = (
            np.ones(trials.assigned.shape, bool) if trials.open is None else trials.open.copy()
        )
        if self.leaves_out_control:
            control = trials.get(CONTROL)
            weighed[0 if control is None else control, np.arange(trials.size)] = False
        return weighed

    def _weights(self, posterior: Posterior, trials: Trials) -> Floats:
        """Return (arms, size), for a target that does not give `logs` itself."""
        raise NotImplementedError

    @abstractmethod
    def words(self) -> str:
        """Say what the `symbol` is."""


class _Best(ThompsonTarget):
    symbol = "P(best)"

    def logs(self, posterior: Posterior, trials: Trials) -> Floats:
        logs = posterior.log_best(self._weighed(trials) if self.leaves_out_control else trials.open)
        logs[np.isnan(logs)] = 0
        return logs

    def words(self) -> str:
        best = "its posterior probability of being the best"
        if self.leaves_out_control:
            return f"{best} of the open treatments"
        if self.setting.arms == 2:
            return best
        if self.setting.treatments.first:
            return f"{best} of the open arms, the control included"
        return f"{best} of the open arms"


class _Mean(ThompsonTarget):
    symbol = "M"

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self._likelihood = likelihood_of(setting.outcome)
        if self._likelihood is Likelihood.NORMAL:
            raise BadKey(
                "target",
                '"mean" needs a rate, and a measurement may be negative; use "best" or "better"',
            )

    def _weights(self, posterior: Posterior, trials: Trials) -> Floats:
        if self._likelihood is Likelihood.BINOMIAL:
            return posterior.mean
        if self._likelihood is Likelihood.MULTINOMIAL:
            return np.asarray(posterior.mean - self.setting.outcome.utilities.min())
        with np.errstate(divide="ignore", invalid="ignore"):  # an arm may have no event yet
            logs = posterior.mean
        return np.exp(np.where(np.isfinite(logs), logs, np.nan))

    def words(self) -> str:
        outcome = self.setting.outcome
        if self._likelihood is Likelihood.BINOMIAL:
            good = "success" if outcome.sign > 0 else "having no event"
            return f"its posterior mean probability of {good}"
        if self._likelihood is Likelihood.MULTINOMIAL:
            return "its posterior mean utility, above the worst category's"
        of_what = "one over its hazard" if outcome.time_sign > 0 else "its hazard"
        return f"the posterior geometric mean of {of_what}"


class _Better(ThompsonTarget):
    symbol = "P(better)"
    leaves_out_control = True

    def _weights(self, posterior: Posterior, trials: Trials) -> Floats:
        control = trials.get(CONTROL)
        if control is not None:
            posterior = posterior.with_control(control)
        return np.vstack([np.zeros(trials.size), posterior.better()])

    def words(self) -> str:
        return "its posterior probability of being better than the control"


class _EffectiveDose(ThompsonTarget):
    symbol = "P(ED)"
    leaves_out_control = True

    def __init__(self, keys: Any, setting: Setting) -> None:
        self._doses = setting.treatments.doses_for("target")
        self._fraction = keys.fraction or EFFECTIVE_FRACTION
        super().__init__(keys, setting)

    def _weights(self, posterior: Posterior, trials: Trials) -> Floats:
        return posterior.ed(self._fraction, self._doses, trials.open)

    def words(self) -> str:
        return f"its posterior probability of being {effective_dose_words(self._fraction)}"


TARGETS: dict[str, type[ThompsonTarget]] = {
    "best": _Best,
    "mean": _Mean,
    "better": _Better,
    "ed": _EffectiveDose,
}
