"""A slow twin of the conventions in docs/platforms.md, for one trial or stratum at a time.

Each twin gives a patient's probabilities among the open arms, is told of the arm that was given,
and later of the response. Those with a hidden draw keep every state that fits the arms given.
"""

import math
from collections import Counter, defaultdict


def normalized(weights):
    total = sum(weights.values())
    return {key: weight / total for key, weight in weights.items()}


def equal(arms):
    return dict.fromkeys(arms, 1 / len(arms))


class Twin:
    def __init__(self, design, starting, truth):
        self.design = design
        self.truth = truth
        self.open = set(starting)
        self.has_late_arms = len(starting) < len(truth)
        self.successes = Counter()
        self.responses = Counter()
        #: The arm and levels of each patient since an arm last opened.
        self.patients = []
        self.start()

    def start(self):
        pass

    def change(self, opened, closed):
        if opened:
            self.patients = []

    def arrive(self, open_arms, levels):
        opened, closed = open_arms - self.open, self.open - open_arms
        self.open = set(open_arms)
        self.levels = levels
        if opened or closed:
            self.change(opened, closed)
        return self.probabilities()

    def assign(self, arm):
        self.patients.append((arm, self.levels))

    def respond(self, arm, success):
        self.successes[arm] += success
        self.responses[arm] += 1

    def counts(self):
        return {k: sum(arm == k for arm, _ in self.patients) for k in self.open}

    def coin(self, imbalance, bias):
        """Break the tie for the least imbalance at random, and then toss the coin."""
        if len(self.open) == 1:
            return equal(self.open)
        tied = [k for k in self.open if imbalance[k] == min(imbalance.values())]
        other = (1 - bias) / (len(self.open) - 1)
        return {k: sum(bias if k == one else other for one in tied) / len(tied) for k in self.open}


class Efron(Twin):
    def probabilities(self):
        return self.coin(self.counts(), self.design.get("bias", 2 / 3))


class Smith(Twin):
    def probabilities(self):
        counts = self.counts()
        if empty := [k for k in counts if counts[k] == 0]:
            return equal(empty)
        return normalized({k: n ** -self.design.get("rho", 2) for k, n in counts.items()})


class Minimization(Twin):
    def spread(self, counts):
        if self.design.get("imbalance") == "variance":
            return len(counts) * sum(n**2 for n in counts) - sum(counts) ** 2
        return max(counts) - min(counts)

    def probabilities(self):
        alike = [
            [arm for arm, levels in self.patients if levels[covariate] == level]
            for covariate, level in enumerate(self.levels)
        ] or [[arm for arm, _ in self.patients]]
        imbalance = {
            new: sum(self.spread([[*arms, new].count(k) for k in self.open]) for arms in alike)
            for new in self.open
        }
        return self.coin(imbalance, self.design.get("bias", 0.8))


class Dbcd(Twin):
    def probabilities(self):
        counts = self.counts()
        if empty := [k for k in counts if counts[k] == 0]:
            return equal(empty)
        success = {k: (self.successes[k] + 0.5) / (self.responses[k] + 1) for k in self.open}
        target = normalized({k: math.sqrt(p) for k, p in success.items()})
        share = normalized(counts)
        gamma = self.design.get("gamma", 2)
        return normalized({k: rho * (rho / share[k]) ** gamma for k, rho in target.items()})


class ModelI(Twin):
    def start(self):
        self.first_balls = self.design.get("n0", len(self.open))
        self.balls = dict.fromkeys(self.open, self.first_balls / len(self.open))

    def change(self, opened, closed):
        if not self.has_late_arms:
            return
        staying = {k: balls for k, balls in self.balls.items() if k not in closed}
        if sum(staying.values()):
            self.balls = staying | dict.fromkeys(opened, sum(staying.values()) / len(staying))
        else:
            self.balls = dict.fromkeys(self.open, self.first_balls / len(self.open))

    def probabilities(self):
        balls = {k: self.balls[k] for k in self.open}
        return normalized(balls) if sum(balls.values()) else equal(self.open)

    def added(self, arm, own, rest):
        weights = {k: self.weight(k) for k in self.balls if k != arm}
        if not weights:
            return {arm: own + rest}
        return {arm: own} | {k: rest * part for k, part in normalized(weights).items()}

    def weight(self, arm):
        estimate = (self.successes[arm] + 0.5) / (self.responses[arm] + 0.5)
        return {1: 1, 2: self.truth[arm], 3: estimate}[self.design.get("gfu", 1)]

    def respond(self, arm, success):
        super().respond(arm, success)
        if arm in self.balls:
            self.update(arm, success)

    def update(self, arm, success):
        u, v = self.design.get("u", 1), self.design.get("v", 0)
        for k, balls in self.added(arm, *((u, v) if success else (v, u))).items():
            self.balls[k] += balls


class ModelII(ModelI):
    def update(self, arm, success):
        a, b = self.design.get("a", 0), self.design.get("b", 1)
        shares = self.added(arm, *((b, 1 - b) if success else (1 - b, b)))
        self.balls = {k: a * z + (1 - a) * shares[k] for k, z in normalized(self.balls).items()}


class Hidden(Twin):
    """A state is a number for each arm. `ways` yields each next arm, state and chance."""

    def probabilities(self):
        self.next = defaultdict(Counter)
        for state, weight in self.states.items():
            for arm, after, chance in self.ways(list(state)):
                self.next[arm][tuple(after)] += weight * chance
        return {arm: states.total() for arm, states in self.next.items()}

    def assign(self, arm):
        likely = {state: p for state, p in normalized(self.next[arm]).items() if p > 1e-13}
        self.states = normalized(likely)

    def each_state(self, changed):
        states = Counter()
        for state, weight in self.states.items():
            states[tuple(changed(k, number) for k, number in enumerate(state))] += weight
        self.states = states


class DropTheLoser(Hidden):
    def start(self):
        self.states = {tuple(int(k in self.open) for k in range(len(self.truth))): 1}

    def change(self, opened, closed):
        self.each_state(lambda k, balls: 1 if k in opened else 0 if k in closed else balls)

    def ways(self, balls):
        chance = 1
        while chance > 1e-14:
            chance /= sum(balls) + 1
            for arm in (arm for arm in self.open if balls[arm]):
                yield arm, [n - (k == arm) for k, n in enumerate(balls)], chance * balls[arm]
            balls = [n + (k in self.open) for k, n in enumerate(balls)]

    def respond(self, arm, success):
        if success and arm in self.open:
            self.each_state(lambda k, balls: balls + (k == arm))


class Block(Hidden):
    def start(self):
        sizes = self.design.get("sizes", [2 * len(self.open)])
        self.places_each = [size // len(self.open) for size in sizes]
        self.states = {(0,) * len(self.truth): 1}

    def change(self, opened, closed):
        self.each_state(lambda k, places: 0)

    def ways(self, left):
        fresh = [[each * (k in self.open) for k in range(len(left))] for each in self.places_each]
        blocks = [left] if any(left) else fresh
        for places in blocks:
            for arm in (arm for arm in self.open if places[arm]):
                chance = places[arm] / sum(places) / len(blocks)
                yield arm, [n - (k == arm) for k, n in enumerate(places)], chance


TWINS = {
    "efron": Efron,
    "smith": Smith,
    "minimization": Minimization,
    "dbcd": Dbcd,
    "model-I": ModelI,
    "rpw": ModelI,
    "model-II": ModelII,
    "zelen": ModelII,
    "drop-the-loser": DropTheLoser,
    "block": Block,
}
