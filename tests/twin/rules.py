"""Allocation probabilities, worked out afresh from the whole history for every patient."""

from dataclasses import dataclass, field

TIE = 1e-10


@dataclass
class History:
    arms: int
    success: list | None = None  # the truth, which only gfu 2 may see
    assigned: list = field(default_factory=list)  # each patient's arm
    levels: list = field(default_factory=list)  # each patient's covariates, the new one's too
    known: list = field(default_factory=list)  # (arm, response), in the order that they came
    seen: list = field(default_factory=list)  # how many of those were known at each arrival

    def counts(self):
        return [self.assigned.count(k) for k in range(self.arms)]

    def responses(self, first=None):
        return [[y for arm, y in self.known[:first] if arm == k] for k in range(self.arms)]


def shares(weights):
    total = sum(weights)
    return [w / total for w in weights] if total else [1 / len(weights)] * len(weights)


def mean(values):
    return sum(values) / len(values)


def largest(values):
    return [k for k, value in enumerate(values) if value >= max(values) - TIE]


def urn_updates(keys, history, own_share):
    """For each response, how its update is divided among the arms."""
    arms, offset = range(history.arms), keys.get("offset", 0.5)
    for n, (arm, success) in enumerate(history.known):
        weights = [1] * history.arms
        if keys.get("gfu") == 2:
            weights = history.success
        if keys.get("gfu") == 3:
            weights = [(sum(y) + offset) / (len(y) + offset) for y in history.responses(n + 1)]
        own = own_share if success else 1 - own_share
        update = [(1 - own) * s for s in shares([weights[k] for k in arms if k != arm])]
        update.insert(arm, own)
        yield update


def model_one(keys, history):
    """Lecoutre and Elqasyr, section 2: count the balls."""
    u, v = keys.get("u", 1), keys.get("v", 0)
    z0 = keys.get("z0", shares([1] * history.arms))
    balls = [keys.get("n0", history.arms) * z for z in z0]
    for update in urn_updates(keys, history, u / (u + v)):
        balls = [old + (u + v) * new for old, new in zip(balls, update, strict=True)]
    return shares(balls) if sum(balls) else z0


def model_two(keys, history):
    """Lecoutre and Elqasyr, Table 1."""
    a, z = keys.get("a", 0), keys.get("z0", shares([1] * history.arms))
    for update in urn_updates(keys, history, keys.get("b", 1)):
        z = [a * old + (1 - a) * new for old, new in zip(z, update, strict=True)]
    return z


def complete(keys, history):
    return shares(keys.get("weights", [1] * history.arms))


def fill(places, history):
    """Draw one of the places still free."""
    return shares([max(p - n, 0) for p, n in zip(places, history.counts(), strict=True)])


def block(keys, history):
    size = keys.get("size", 2 * history.arms)
    blocks = len(history.assigned) // size + 1
    return fill([blocks * size // history.arms] * history.arms, history)


def biased_coin(imbalances, bias):
    """Pocock and Simon: one of the best arms, taken at random, gets `bias`."""
    best, other = largest([-x for x in imbalances]), (1 - bias) / (len(imbalances) - 1)
    return [other + (k in best) * (bias - other) / len(best) for k in range(len(imbalances))]


def efron(keys, history):
    return biased_coin(history.counts(), keys.get("bias", 2 / 3))


def smith(keys, history):
    rho, counts = keys.get("rho", 2), history.counts()
    if rho and 0 in counts:
        return shares([n == 0 for n in counts])
    return shares([n**-rho for n in counts])


def minimization(keys, history):
    *earlier, new = [levels or (0,) for levels in history.levels]

    def imbalance(arm, factor):
        alike = [
            k for k, x in zip(history.assigned, earlier, strict=True) if x[factor] == new[factor]
        ]
        counts = [[*alike, arm].count(k) for k in range(history.arms)]
        if keys.get("imbalance") == "variance":
            return mean([(n - mean(counts)) ** 2 for n in counts])
        return max(counts) - min(counts)

    totals = [sum(imbalance(k, f) for f in range(len(new))) for k in range(history.arms)]
    return biased_coin(totals, keys.get("bias", 0.8))


def lead(x, y):
    """1 if the first arm's mean is ahead, -1 if behind, and 0 if level or unknown."""
    gap = mean(x) - mean(y) if x and y else 0
    return (gap > TIE) - (gap < -TIE)


def leader(keys, history):
    """Bather, Example 4."""
    theta, ahead = keys.get("theta", 0.75), lead(*history.responses())
    if not history.assigned or (ahead == 0 and keys.get("level") == "split"):
        return [0.5, 0.5]
    return [theta, 1 - theta] if ahead >= 0 else [1 - theta, theta]


def stage(keys, history):
    """Bather, Examples 1 and 2: each arm's patients in the present stage."""
    first, winner, loser = keys["first"], keys["winner"], keys["loser"]
    if len(history.assigned) < 2 * first:
        return [first, first]
    ahead = lead(*history.responses(history.seen[2 * first]))
    return {1: [winner, loser], -1: [loser, winner], 0: [(winner + loser) / 2] * 2}[ahead]


def two_stage(keys, history):
    before = keys["first"] if len(history.assigned) >= 2 * keys["first"] else 0
    return fill([before + n for n in stage(keys, history)], history)


def mann_whitney(keys, history):
    """Simon and Simon: the share of pairs that the treatment wins."""
    control, treated = history.responses()
    wins = [(y > x) + (y == x) / 2 for x in control for y in treated]
    return [1 - mean(wins), mean(wins)] if wins else [0.5, 0.5]


RULES = {
    "model-I": model_one,
    "rpw": model_one,
    "model-II": model_two,
    "zelen": model_two,
    "complete": complete,
    "block": block,
    "efron": efron,
    "smith": smith,
    "minimization": minimization,
    "leader": leader,
    "two-stage": two_stage,
    "mann-whitney": mann_whitney,
}


def bounded(p, floor, cap):
    """clip(scale * p) that sums to 1. The sum is linear between the scales where a bound bites."""

    def clipped(scale):
        return [min(max(scale * x, floor), cap) for x in p]

    if all(floor <= x <= cap for x in p):
        return p
    low = 0
    for high in sorted(bound / x for x in p if x > 1e-14 for bound in (floor, cap)):
        below, above = sum(clipped(low)), sum(clipped(high))
        if above >= 1:
            return clipped(low + (high - low) * (1 - below) / (above - below or 1))
        low = high
    empty = [x <= 1e-14 for x in p]
    left = 1 - cap * empty.count(False)
    return [left / sum(empty) if is_empty else cap for is_empty in empty]


class Allocator:
    """A design: its rule, with the burn-in, the bounds and the batched updates."""

    def __init__(self, design):
        self.design, self.held = design, None

    def probabilities(self, history, open_arms):
        design, arms, done = self.design, history.arms, len(history.assigned)
        burn_in = design.get("burn_in", 0)
        if done >= burn_in:
            if (done - burn_in) % design.get("update_every", 1) == 0:
                self.held = RULES[design["rule"]](design, history)
            p, floor, cap = self.held, design.get("floor", 0), design.get("cap", 1)
        elif design.get("burn_in_rule") == "complete":
            p, floor, cap = shares([1] * arms), 0, 1
        else:
            each = burn_in // arms
            p, floor, cap = fill([each + (done >= each * arms)] * arms, history), 0, 1
        p = bounded(shares([p[k] for k in open_arms]), floor, max(cap, 1 / len(open_arms)))
        return [p[open_arms.index(k)] if k in open_arms else 0 for k in range(arms)]
