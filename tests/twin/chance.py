"""Two sources of chance for one trial's code: random draws, or every path in turn."""

import random


class Dice(random.Random):
    def pick(self, probabilities):
        return self.choices(range(len(probabilities)), probabilities)[0]


class Path:
    """Follows a script of choices, then takes the first choice and notes the others."""

    def __init__(self, script, untried):
        self.script, self.untried = script, untried
        self.taken, self.probability = [], 1.0

    def pick(self, probabilities):
        if len(self.taken) < len(self.script):
            choice = self.script[len(self.taken)]
        else:
            choice, *others = [k for k, p in enumerate(probabilities) if p > 1e-14]
            self.untried += [[*self.taken, other] for other in others]
        self.taken.append(choice)
        self.probability *= probabilities[choice]
        return choice


def every_path(experiment):
    """Each (probability, result) that `experiment(chance)` can give."""
    untried = [[]]
    while untried:
        path = Path(untried.pop(), untried)
        result = experiment(path)
        yield path.probability, result
