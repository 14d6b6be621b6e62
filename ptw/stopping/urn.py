"""Bather's urn stopping rule."""

from typing import Annotated

from pydantic import Field

from ptw import limits
from ptw.arrays import Floats
from ptw.keys import Count
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.rules.leaders import BATHER
from ptw.stopping.contract import Stopping
from ptw.stopping.look import Look


class Urn(Stopping):
    """The first treatment to earn enough balls wins.

    A success earns a ball for its own treatment, and a failure shares one among the others. It
    looks after every patient. It picks a winner, be it the control, and declares no difference.
    """

    name = "urn"
    source = f"{BATHER}, Example 3"
    needs = (Ability.SUCCESSES,)
    actions = ("select",)

    class Keys(Stopping.Keys):
        balls: Annotated[Count, Field(ge=1, le=limits.PATIENTS)] = Field(
            10, description="The balls that win"
        )

    def judge(self, look: Look) -> None:
        look.decide("select", self._balls, above=self.keys.balls, quantity="the balls earned")

    def _balls(self, data: Data) -> Floats:
        """Return (arms, size): the balls earned. One division keeps whole numbers exact."""
        others = self.setting.arms - 1
        failures = self.outcome.events(data.counts)
        balls: Floats = (data.counts.total * others + failures.sum(axis=0) - failures) / others
        return balls

    def lines(self) -> list[str]:
        return [
            f"The first treatment to earn {self.keys.balls:,} balls wins. A success earns a ball "
            "for its own treatment, and a failure shares one among the others."
        ]
