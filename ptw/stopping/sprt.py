"""The sequential probability ratio test."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey
from ptw.keys import Positive
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.rules.contract import Rule
from ptw.rules.leaders import Leader
from ptw.stopping.contract import Stopping
from ptw.stopping.look import Look
from ptw.theory import bather


class Sprt(Stopping):
    """Stop when mn/(m + n) times the difference in means is far from 0; the leader wins.

    m and n are the arms' responses. It looks after every patient. It picks a winner, be it the
    control, and declares no difference.
    """

    name = "sprt"
    source = (
        "Robbins and Siegmund (1974), Journal of the American Statistical Association 69, 132–139"
    )
    needs = (Ability.TWO_ARMS, Ability.RESPONSES)
    actions = ("select",)

    class Keys(Stopping.Keys):
        boundary: Positive | None = Field(None, description="How far from 0; it is required")

        @model_validator(mode="after")
        def _complete(self) -> Self:
            if self.boundary is None:
                raise BadKey(
                    "boundary", "missing; sprt stops when it is reached, as in boundary = 6"
                )
            return self

    def judge(self, look: Look) -> None:
        look.decide("select", _leads, above=self.keys.boundary, quantity="the scaled lead")

    def formulas(self, rule: Rule, sd: float, gap: float, delta: float | None) -> dict[str, float]:
        found = {}
        boundary = self.keys.boundary / sd
        if not delta and (isinstance(rule, Leader) or not rule.adaptive):
            found["selected_approximation"] = bather.sprt_unbiased(boundary, gap)
        if isinstance(rule, Leader) and delta is not None and not gap:
            found["selected_bound"] = bather.sprt_biased_bound(boundary, rule.keys.theta, delta)
        return found

    def lines(self) -> list[str]:
        return [
            "A sequential probability ratio test: with m and n responses on the arms, the trial "
            f"stops when mn/(m + n) times the difference in means reaches ±{self.keys.boundary:g}."
        ]


def _leads(data: Data) -> Floats:
    """Return (2, size): mn/(m + n) times each arm's mean less the other's."""
    leads = np.empty((2, data.size))
    _scaled_leads(data.counts.responses, data.counts.total, leads)
    return leads


@kernel
def _scaled_leads(responses: Array, total: Array, leads: Floats) -> None:
    for trial in range(leads.shape[1]):
        m, n = float(responses[0, trial]), float(responses[1, trial])
        lead = (total[0, trial] * n - total[1, trial] * m) / max(m + n, 1.0)
        leads[0, trial], leads[1, trial] = lead, -lead
