"""Drive a rule one step at a time."""

import numpy as np

import ptw
from ptw.outcomes.table import OUTCOMES
from ptw.parts.arms import Arms
from ptw.parts.timeline import Timeline
from ptw.setting import Setting


class Batch:
    def __init__(self, rule, arms=2, patients=100, size=1, setting=(), **keys):
        setting, names = dict(setting), tuple(f"t{arm + 1}" for arm in range(arms))
        kind = OUTCOMES["binary" if setting.pop("binary", True) else "normal"]
        truth = {kind.chosen_by[0]: setting.pop("means", None), "sd": setting.pop("sds", None)}
        outcome = kind(kind.Keys(**{k: v for k, v in truth.items() if v}), Arms(names, names[0]))
        setting["losses"] = (setting.pop("dropout", 0.0),)
        self.rule = rule(rule.Keys(**keys), Setting(outcome, Timeline(patients), **setting))
        self.trials = ptw.Trials(arms, size, self.rule.setting.binary)
        self.rule.start(self.trials)

    def _each(self, values, dtype=np.int8):
        return np.broadcast_to(values, self.trials.size).astype(dtype)

    def assign(self, arm, hidden=None):
        arm = self._each(arm)
        self.trials.assigned[arm, np.arange(len(arm))] += 1
        self.trials.enrolled += 1
        self.rule.assign(self.trials, arm, None if hidden is None else self._each(hidden))

    def observe(self, arm, response):
        trials, binary = self.trials, self.rule.setting.binary
        arm, response = self._each(arm), self._each(response, np.int8 if binary else float)
        heard = np.flatnonzero(arm >= 0)
        trials.responses[arm[heard], heard] += 1
        trials.total[arm[heard], heard] += response[heard]
        if not binary:
            trials.squares[arm[heard], heard] += response[heard] ** 2
        self.rule.observe(trials, arm, response)

    def treat(self, *responses):
        """Give each arm patients with the listed responses, and return the next probabilities."""
        for arm, listed in enumerate(responses):
            for response in listed:
                self.assign(arm)
                self.observe(arm, response)
        return self.probabilities()[:, 0]

    def probabilities(self):
        return self.rule.probabilities(self.trials).copy()
