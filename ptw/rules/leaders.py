"""Bather's designs, which favor the treatment with the better mean so far."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ptw import limits
from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey
from ptw.keys import Count, Number
from ptw.rules.balance import balanced_quota, fill_to
from ptw.rules.contract import Rule, Setting, Trials

BATHER = "Bather (1995), Adaptive Designs, IMS Lecture Notes–Monograph Series 25, 23–35"
_Size = Annotated[Count, Field(le=limits.PATIENTS)]


@kernel
def _lead(total: Array, responses: Array, level: float) -> Floats:
    """Return the sign of the first arm's mean minus the second's, or `level` if neither leads."""
    lead = np.empty(total.shape[1])
    for trial in range(len(lead)):
        m, n = float(responses[0, trial]), float(responses[1, trial])
        gap = total[0, trial] * n - total[1, trial] * m
        lead[trial] = 1.0 if gap > 0 else -1.0 if gap < 0 else level
    return lead


class Leader(Rule):
    """The treatment with the better mean so far gets the probability theta.

    The first patient is randomized equally. In Bather's rule a tie, or an arm with no response
    yet, counts as a lead for the first treatment; level = "split" makes the rule symmetric.
    """

    name = "leader"
    by_counts = True
    source = f"{BATHER}, Example 4"
    two_arms_only = True

    class Keys(Rule.Keys):
        theta: Annotated[Number, Field(ge=0.5, le=1)] = Field(
            0.75, description="The leader's probability"
        )
        level: Literal["first", "split"] = Field(
            "first", description="Who leads while the means are level"
        )

    def probabilities(self, trials: Trials) -> Floats:
        level = 1.0 if self.keys.level == "first" and trials.enrolled > 0 else 0.0
        tilt = _lead(trials.total, trials.responses, level) * (self.keys.theta - 0.5)
        if self.setting.stratified:  # each stratum has a first patient
            tilt = np.where(trials.assigned.any(axis=0), tilt, 0.0)
        shares = np.empty((2, trials.size))
        np.add(0.5, tilt, out=shares[0])
        np.subtract(0.5, tilt, out=shares[1])
        return shares

    def words(self) -> str:
        level = "the arms are equally likely"
        if self.keys.level == "first":
            level = f"{self.setting.treatments.names[0]} leads, except for the first patient"
        return (
            f"The arm with the better mean so far has the probability {self.keys.theta:g}. While "
            f"the means are level, or an arm has no response, {level}."
        )


class TwoStage(Rule):
    """An equal first stage, then a second that gives its winner the larger group.

    Each stage is one permuted block. If the first stage is tied, the second is shared equally.
    A biased investigator acts on the stage's planned shares.
    """

    name = "two-stage"
    source = f"{BATHER}, Examples 1 and 2"
    two_arms_only = True

    class Keys(Rule.Keys):
        first: Annotated[_Size, Field(ge=1)] = Field(description="Patients per arm in stage one")
        winner: _Size = Field(description="Stage two's patients on the first stage's winner")
        loser: _Size = Field(description="Stage two's patients on its loser")

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self._stage_one = 2 * keys.first
        self._stage_two = keys.winner + keys.loser
        planned = self._stage_one + self._stage_two
        if planned != setting.patients:
            raise BadKey(
                "first",
                f"2 × first + winner + loser is {planned}, but patients is "
                f"{setting.patients}; make them agree",
            )
        if setting.stratified:
            raise BadKey(
                "stratify", "two-stage has stages of fixed sizes, which strata lack; remove it"
            )
        if setting.stage > 1:
            raise BadKey(
                "rule", "two-stage counts its own stages from the first patient; put it first"
            )
        if setting.burn_in:
            raise BadKey("burn_in", "the first stage is two-stage's burn-in; raise first instead")
        if setting.update_every > 1:
            raise BadKey("update_every", "two-stage updates once, between its stages; remove it")

    def start(self, trials: Trials) -> None:
        trials.state["lead"] = np.zeros(trials.size, np.int8)

    def probabilities(self, trials: Trials) -> Floats:
        keys = self.keys
        lead = trials.state["lead"]
        if trials.enrolled < self._stage_one:
            return fill_to(keys.first, trials.assigned)
        if trials.enrolled == self._stage_one:
            lead[:] = _lead(trials.total, trials.responses, 0.0)
        even = balanced_quota(trials.enrolled - self._stage_one, self._stage_two, 2)
        # Each arm's places in stage two, if the first arm lost, tied or won.
        quota = np.array([[keys.loser, even, keys.winner], [keys.winner, even, keys.loser]])
        return fill_to(keys.first + quota[:, lead + 1], trials.assigned)

    def planned_shares(self, trials: Trials) -> Floats:
        winners_tilt = (self.keys.winner - self.keys.loser) / max(self._stage_two, 1) / 2
        tilt = trials.state["lead"] * winners_tilt
        return np.array([0.5 + tilt, 0.5 - tilt])

    def words(self) -> str:
        keys = self.keys
        return (
            f"Stage one gives each arm {keys.first:,} patients. Stage two gives {keys.winner:,} to "
            f"the arm with the better mean in stage one, and {keys.loser:,} to the other; after a "
            "tie it is shared equally. Each stage is in random order."
        )
