"""The `prior` key of the Bayesian rules."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import Field, model_serializer

from ptw import keys
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.rules.contract import Setting, Trials


class PriorKeys(keys.Keys):
    prior: keys.BetaPrior = Field(
        (1.0, 1.0), description="a and b of the beta prior on each success probability"
    )

    @model_serializer(mode="wrap")
    def _leave_out_default(self, handler: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """A record of the keys must load again, and normal outcomes refuse any `prior`."""
        keys = handler(self)
        if "prior" not in self.model_fields_set:
            keys.pop("prior", None)
        return keys

    def check_outcomes(self, setting: Setting) -> None:
        if not setting.binary and "prior" in self.model_fields_set:
            raise BadKey(
                "prior",
                "a beta prior is for successes and failures, and normal outcomes get a flat one; "
                "remove prior",
            )

    def posterior_means(self, trials: Trials) -> Floats:
        """(arms, size)"""
        a, b = self.prior
        return (trials.total + a) / (trials.responses + (a + b))
