"""Simon and Simon's rule, weighted by the Mann–Whitney statistic."""

from typing import Any

import numpy as np

from ptw import limits
from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey
from ptw.numerics.pairing import Ranking, add_responses, start_ranking
from ptw.rules.contract import Rule, Setting, Trials


class MannWhitneyRule(Rule):
    """The treatment's probability is the share of pairs in which it beat the control.

    Every known response on the second treatment is paired with every one on the first; a tie
    counts as half. The probability is ½ while an arm has no response. It can reach 0 or 1 and
    stay there, so give the rule a burn_in and a cap.
    """

    name = "mann-whitney"
    source = "Simon and Simon (2011), Statistics and Probability Letters 81, 767–772"
    two_arms_only = True

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        outcome = setting.outcome
        self._ranks = outcome.categories(outcome.start(1)) is None  # else the counts say it all
        if self._ranks and setting.patients > limits.HISTORY_PATIENTS:
            raise BadKey(
                "rule",
                f"mann-whitney ranks at most {limits.HISTORY_PATIENTS:,} patients; use fewer",
            )

    def hears_each_response(self) -> bool:
        return self._ranks

    def start(self, trials: Trials) -> None:
        if self._ranks:
            memory = start_ranking(self.setting.patients, trials.size)._asdict()
            trials.state["arms"] = memory.pop("arms")
            trials.cache |= memory

    def probabilities(self, trials: Trials) -> Floats:
        counts = self.setting.outcome.categories(trials.known)
        wins = trials.cache["wins"] if counts is None else _wins(counts)
        shares = trials.scratch("shares", 2)
        _share_of_pairs(wins, trials.responses, shares)
        return shares

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        if self._ranks:
            memory = trials.state | trials.cache
            ranking = Ranking(*(memory[name] for name in Ranking._fields))
            arm, response = np.ascontiguousarray(arm), np.ascontiguousarray(response)
            add_responses(ranking, trials.responses, arm, response)

    def words(self) -> str:
        first, second = self.setting.treatments.names
        return (
            f"Each known response on {second} is paired with each on {first}. The probability of "
            f"{second} is the share of pairs in which it did better, a tie counting as half."
        )


@kernel
def _wins(counts: Array) -> Floats:
    """Count the second arm's wins from the counts (categories, 2, size). A tie is half a win."""
    wins = np.zeros(counts.shape[2])
    beaten = np.zeros(counts.shape[2])
    for category in range(len(counts)):
        for trial in range(len(wins)):
            control, treated = counts[category, 0, trial], counts[category, 1, trial]
            wins[trial] += treated * (beaten[trial] + 0.5 * control)
            beaten[trial] += control
    return wins


@kernel
def _share_of_pairs(wins: Floats, responses: Array, shares: Floats) -> None:
    for trial in range(len(wins)):
        pairs = float(responses[0, trial]) * responses[1, trial]
        share = wins[trial] / pairs if pairs > 0 else 0.5
        shares[0, trial], shares[1, trial] = 1 - share, share
