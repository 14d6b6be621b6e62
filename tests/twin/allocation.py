"""From a rule's weights to probabilities: the control's share, suspension, floors and caps."""

import math
from collections import defaultdict

from twin.decisions import leaders
from twin.imputation import imputed
from twin.posteriors import against_the_rest, highest, posteriors
from twin.rules import RULES, History, mean, shares


def scaled(weights, total=1):
    return {k: total * p for k, p in zip(weights, shares(list(weights.values())), strict=True)}


def beliefs(protocol, history):
    """Return the rule's posterior of each arm."""
    priors = protocol.turned(protocol.design.get("prior", 1 if protocol.ordinal else (1, 1)))
    return posteriors(protocol, history.responses(), priors, protocol.design.get("variance"))


def myopic(protocol, history, open_arms):
    laws = beliefs(protocol, history)
    best = leaders({k: laws[k].center for k in open_arms})
    return {k: float(k in best) for k in open_arms}


def thompson(protocol, history, open_arms):
    design, laws = protocol.design, beliefs(protocol, history)
    if any(laws[k] is None for k in open_arms):
        return dict.fromkeys(open_arms, 1)
    best = against_the_rest(highest, [laws[k] for k in open_arms])
    weights = dict(zip(open_arms, best, strict=True))
    if design.get("weighting") == "information":
        counts = history.counts()
        weights = {k: p * laws[k].variance / max(counts[k], 1) for k, p in weights.items()}
    return {k: w ** design.get("power", 1) for k, w in weights.items()}


def rule_weights(protocol, history, open_arms):
    if protocol.design["rule"] == "thompson":
        return thompson(protocol, history, open_arms)
    if protocol.design["rule"] == "myopic":
        return myopic(protocol, history, open_arms)
    weights = RULES[protocol.design["rule"]](protocol.design, history)
    return {k: weights[k] for k in open_arms}


def clipped(weights, floors, caps, total):
    """clip(scale * weights) that sums to the total. It is linear between the scales that bite."""
    weights = {k: max(w, 1e-100) for k, w in weights.items()}

    def at(scale):
        return {k: min(max(scale * w, floors[k]), caps[k]) for k, w in weights.items()}

    low = 0
    for high in sorted(bound[k] / w for k, w in weights.items() for bound in (floors, caps)):
        below, above = sum(at(low).values()), sum(at(high).values())
        if above >= total - 1e-14:
            assert below <= total + 1e-14, "the floors cannot all hold"
            return at(low + (high - low) * (total - below) / (above - below or 1))
        low = high
    raise AssertionError("the caps cannot all hold")


def probabilities(protocol, weights):
    """`weights` are the open arms'. Every arm gets a probability."""
    design, control = protocol.design, protocol.control
    if len(weights) == 1:
        return [float(k in weights) for k in protocol.arms]
    floors = protocol.by_arm(design.get("floor", 0), 0)
    caps = protocol.by_arm(design.get("cap", 1), 1)
    share, fixed = design.get("control_share"), {}
    rivals = weights if share is None else {k: weights[k] for k in protocol.treatments(weights)}
    if share == "match":
        weights = rivals | {control: max(rivals.values())}
    elif share is not None:
        root = math.sqrt(len(rivals))
        weights, fixed = (
            rivals,
            {control: root / (root + len(rivals)) if share == "sqrt" else share},
        )
    left = 1 - sum(fixed.values())
    free = scaled(weights, left)

    safe = leaders(scaled(rivals)) + [control] * (share is not None)
    free = {
        k: p for k, p in free.items() if p >= design.get("suspend", 0) or floors[k] or k in safe
    }
    found = fixed | clipped(free, floors, caps, left)
    return [found.get(k, 0) for k in protocol.arms]


def places_left(places, patients):
    """Return each arm's places that these patients have not taken."""
    return {k: max(n - sum(p.arm == k for p in patients), 0) for k, n in places.items()}


def with_newcomers(protocol, weights, open_arms):
    """Return the open arms' weights. An arm that has none gets the mean of its rivals'."""
    rivals = [k for k in open_arms if k in weights]
    if "control_share" in protocol.design:
        rivals = protocol.treatments(rivals)
    if not any(weights[k] for k in rivals):
        return dict.fromkeys(open_arms, 1)
    return {k: weights.get(k, mean([weights[k] for k in rivals])) for k in open_arms}


class Randomizer:
    """It allocates by the burn-in, and then by the weights of each stratum's last update."""

    def __init__(self, protocol, chance):
        self.protocol, self.chance = protocol, chance
        self.every = protocol.design.get("update_every", 1)
        self.burn_in = protocol.design.get("burn_in", 0)
        self.weights = defaultdict(lambda: dict.fromkeys(protocol.first_arms, 1))

    def within(self, stratum, patients):
        return [p for p in patients if self.protocol.stratum_of_the_rule(p.levels) == stratum]

    def update(self, trial, stratum):
        protocol = self.protocol
        history = History(len(protocol.arms))
        history.assigned = [p.arm for p in self.within(stratum, trial.patients)]
        history.known = [(p.arm, p.outcome) for p in self.within(stratum, trial.known)]
        if protocol.early:
            for k in protocol.arms:
                history.known += [(k, y) for y in imputed(protocol, trial.patients, k, self.chance)]
        self.weights[stratum] = rule_weights(protocol, history, trial.roster.taking())

    def update_all(self, trial):
        for stratum in self.protocol.strata_of_the_rule():
            self.update(trial, stratum)

    def after_look(self, trial):
        if self.every == "look":
            self.update_all(trial)

    def burning_in(self, patients, open_arms):
        if self.protocol.design.get("burn_in_rule") == "complete":
            return dict.fromkeys(open_arms, 1)
        first = len(self.protocol.first_arms)
        each = self.burn_in // first
        if len(patients) >= each * first:
            each += 1
        return places_left(dict.fromkeys(open_arms, each), patients)

    def block(self, trial, stratum):
        """Return the places left in the block. Blocks start after the burn-in, and each period."""
        patients, open_arms = (
            self.within(stratum, trial.patients[self.burn_in :]),
            trial.roster.taking(),
        )
        weights = self.protocol.design.get("weights", [1] * len(self.protocol.arms))
        since = [p for p in patients if p.period == trial.roster.period]
        places = {k: 2 * weights[k] for k in open_arms}
        in_block = len(since) % sum(places.values())
        return places_left(places, since[len(since) - in_block :])

    def in_late_burn_in(self, patients, open_arms):
        protocol = self.protocol
        each_first_arm = math.ceil(self.burn_in / len(protocol.first_arms))
        least = protocol.design.get("late_burn_in", each_first_arm)
        late = {k: least for k in open_arms if k not in protocol.first_arms}
        return [k for k, places in places_left(late, patients).items() if places]

    def next_patient(self, trial, levels):
        protocol, open_arms = self.protocol, trial.roster.taking()
        stratum = protocol.stratum_of_the_rule(levels)
        done = len(trial.patients)
        if done < self.burn_in:
            found = scaled(self.burning_in(trial.patients, open_arms))
            return [found.get(k, 0) for k in protocol.arms]
        if protocol.design["rule"] == "block":
            self.weights[stratum] = self.block(trial, stratum)
        elif self.every != "look" and (done - self.burn_in) % self.every == 0:
            self.update_all(trial)
        late = self.in_late_burn_in(trial.patients, open_arms)
        weights = {k: w for k, w in self.weights[stratum].items() if k not in late}
        return probabilities(protocol, with_newcomers(protocol, weights, open_arms))
