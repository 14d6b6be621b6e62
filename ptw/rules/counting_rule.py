"""The base of the rules that steer by the number of patients on each arm."""

import numpy as np

from ptw.arrays import Array
from ptw.rules import open_arms
from ptw.rules.contract import Rule, Trials


class CountingRule(Rule):
    """Such a rule counts afresh whenever an arm opens, so that the new arm does not catch up.

    When an arm closes, the other arms' counts run on, since any imbalance among them remains.
    """

    takes_new_arms = True

    def remembers_patients(self) -> bool:
        return open_arms.has_late_arms(self.setting) or type(self).assign is not CountingRule.assign

    def start(self, trials: Trials) -> None:
        if open_arms.has_late_arms(self.setting):
            open_arms.start_following(trials, self.setting)
            trials.state["counted"] = np.zeros(trials.assigned.shape, np.int32)

    def counted(self, trials: Trials) -> Array:
        """Return (arms, size): each arm's patients since an arm last opened."""
        if not open_arms.has_late_arms(self.setting):
            return trials.assigned
        return np.where(open_arms.one_has_opened(trials), 0, trials.state["counted"])

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        if open_arms.has_late_arms(self.setting):
            counted = trials.state["counted"]
            counted[:] = self.counted(trials)
            counted[arm, np.arange(trials.size)] += 1
            open_arms.follow(trials)

    def changing_arms_words(self) -> str:
        """Return the sentences, each after a space, that say how arms open and close."""
        said = ""
        if open_arms.may_lose_arms(self.setting):
            said += " Only the open arms are compared, and their counts run on when an arm closes."
        if open_arms.has_late_arms(self.setting):
            said += (
                " Whenever an arm opens, the patients on every arm are counted afresh from 0, so "
                "that it does not catch up."
            )
        return said
