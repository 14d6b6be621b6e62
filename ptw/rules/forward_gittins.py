"""The forward-looking Gittins rule, computed without following every imagined block.

Under an index rule each arm's responses unfold by themselves, and the order of play is that of a
falling level: every arm is played until its index is below it. So it is enough to keep where each
arm rests, and to weigh each play by the chance that the others have left room for it in the block.
"""

from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw import limits
from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey
from ptw.keys import Count, Positive
from ptw.rules.bandits import Gittins
from ptw.rules.contract import Setting, Trials
from ptw.rules.gittins_index import gittins_indices

_TIE = 1e-12


class ForwardGittins(Gittins):
    """Randomize each block of patients by the shares that the Gittins rule would give.

    A treatment's probability is the expected share of the next `block` patients that it would get
    if each in turn were given the highest Gittins index, and each response were drawn from the
    posterior and learned from. That is computed, not sampled. All the patients of a block get the
    same probabilities, from the responses known when it starts.
    """

    name = "forward-gittins"
    source = "Villar, Wason and Bowden (2015), Biometrics 71, 969–978"

    class Keys(Gittins.Keys):
        discount: Positive = Field(
            0.99,
            le=0.999,
            description="the weight of each patient relative to the one before, at most 0.999",
        )
        block: Annotated[Count, Field(ge=1, le=100)] = Field(
            10, description="the patients who are randomized together, at most 100"
        )

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        if setting.update_every != keys.block:
            raise BadKey("update_every", f"{self.name} updates after each block; set block instead")
        if self.arms > limits.TREATMENTS:
            raise BadKey(
                "rule",
                f"{self.name} would take too long with more than {limits.TREATMENTS} arms; "
                "use gittins or thompson",
            )

    @classmethod
    def patients_per_update(cls, keys: Any) -> int:
        return int(keys.block)

    def probabilities(self, trials: Trials) -> Floats:
        keys = self.keys
        a, b = keys.betas(self.setting)
        responses = max(self.setting.patients, trials.enrolled) + keys.block
        indices = gittins_indices(responses, keys.discount, a, b)
        open = np.ones(trials.total.shape, bool) if trials.open is None else trials.open
        won = np.rint(trials.total).astype(np.int32)
        heard = np.rint(trials.responses).astype(np.int32)
        shares = np.empty(won.shape)
        _shares(
            indices, float(a), float(b), keys.block, won, heard, open, _nodes(self.arms), shares
        )
        return shares

    def words(self) -> str:
        return (
            f"Patients come in blocks of {self.keys.block}. Each arm's probability is the share of "
            "the block that it could expect, if each patient in turn got the best Gittins index, "
            f"with the discount {self.keys.discount:g} and {self.keys.prior_words(self.setting)}."
        )


@cache
def _nodes(arms: int) -> Floats:
    """Return Gauss's m + 1 points on [0, 1] at [m, 0], and their weights at [m, 1]."""
    nodes = np.zeros((arms // 2 + 1, 2, arms // 2 + 1))
    for m in range(len(nodes)):
        points, weights = np.polynomial.legendre.leggauss(m + 1)
        nodes[m, :, : m + 1] = (points + 1) / 2, weights / 2
    return nodes


@kernel
def _shares(
    indices: Floats, a: float, b: float, block: int, won: Array, heard: Array, open: Array,
    nodes: Floats, shares: Floats,
) -> None:  # fmt: skip
    """Write each arm's expected share of the next block."""
    arms = len(won)
    # By arm, plays so far and successes among them: the chance that the arm rests there.
    mass = np.empty((arms, block + 1, block + 1))
    # By arm: the highest index at which it may rest.
    tops = np.empty(arms)
    # By arm and plays so far: the chance of resting there, before and after the level falls, and
    # the chance of a play from there as it falls.
    before = np.empty((arms, block))
    after = np.empty((arms, block))
    plays = np.empty((arms, block))
    others = np.empty(block)
    tied = np.empty(arms, np.bool_)
    for t in range(won.shape[1]):
        mass[:] = 0.0
        after[:] = 0.0
        shares[:, t] = 0.0
        for k in range(arms):
            mass[k, 0, 0] = after[k, 0] = 1.0
            tops[k] = indices[heard[k, t], won[k, t]] if open[k, t] else -1.0
        given = 0.0
        while given < block * (1 - 1e-14) and tops.max() >= 0:
            level = tops.max() - _TIE
            second = -1.0
            ties = 0
            for k in range(arms):
                tied[k] = tops[k] >= level
                if tied[k]:
                    ties += 1
                else:
                    second = max(second, tops[k])
            if ties == 1:  # a lone leader is played until it falls behind the runner-up
                level = min(level, second + _TIE)
            for k in range(arms):
                for d in range(block):
                    before[k, d] = after[k, d]
                if tied[k]:
                    here = (a + won[k, t], a + b + heard[k, t], level)
                    tops[k] = _play(
                        indices, heard[k, t], won[k, t], here, mass[k], after[k], plays[k]
                    )
            # Tied arms go in the order of uniform draws, so the chance is a polynomial in one.
            m = (ties - 1) // 2
            for k in range(arms):
                for node in range(m + 1 if tied[k] else 0):
                    _sum_others(before, after, k, nodes[m, 0, node], others)
                    room = 0.0
                    for d in range(block):
                        room += others[d]
                        gained = nodes[m, 1, node] * room * plays[k, block - 1 - d]
                        shares[k, t] += gained
                        given += gained
        for k in range(arms):
            shares[k, t] = shares[k, t] / given if given else 1 / arms


@kernel
def _play(
    indices: Floats, heard: int, won: int, here: tuple[float, float, float], mass: Floats,
    resting: Floats, plays: Floats,
) -> float:  # fmt: skip
    """Play one arm until its index is below a level. Return the highest at which it may rest.

    `here` is the arm's posterior a and a + b, and the level.
    """
    a, total, level = here
    top = -1.0
    for d in range(len(plays)):
        resting[d] = plays[d] = 0.0
        for s in range(d + 1):
            chance = mass[d, s]
            if chance:
                index = indices[heard + d, won + s]
                if index < level:
                    resting[d] += chance
                    top = max(top, index)
                else:
                    success = (a + s) / (total + d)
                    mass[d, s] = 0.0
                    plays[d] += chance
                    mass[d + 1, s + 1] += chance * success
                    mass[d + 1, s] += chance * (1 - success)
    return top


@kernel
def _sum_others(before: Floats, after: Floats, arm: int, ahead: float, others: Floats) -> None:
    """Write the chances of the other arms' total plays. Each goes first with chance `ahead`."""
    most = 0
    others[:] = 0.0
    others[0] = 1.0
    for k in range(len(before)):
        if k == arm or after[k, 0] == 1:
            continue
        for so_far in range(most, -1, -1):
            chance = others[so_far]
            others[so_far] = 0.0
            for d in range(len(others) - so_far if chance else 0):
                others[so_far + d] += chance * (before[k, d] + ahead * (after[k, d] - before[k, d]))
        most = len(others) - 1
