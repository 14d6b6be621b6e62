"""From a rule's weights to probabilities: the control's share, suspension, floors and caps."""

import math

from twin.decisions import leaders
from twin.posteriors import against_the_rest, highest, posteriors
from twin.rules import RULES, fill, shares


def scaled(weights, total=1):
    return {k: total * p for k, p in zip(weights, shares(list(weights.values())), strict=True)}


def thompson(protocol, history, open_arms):
    design = protocol.design
    priors = protocol.turned(design.get("prior", (1, 1)))
    laws = posteriors(protocol, history.responses(), priors, design.get("variance"))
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


class Randomizer:
    """The burn-in, and then the probabilities of the last update."""

    def __init__(self, protocol):
        self.protocol, self.every = protocol, protocol.design.get("update_every", 1)
        self.hold(dict.fromkeys(protocol.arms, 1))

    def hold(self, weights):
        self.weights, self.held = weights, probabilities(self.protocol, weights)

    def after_look(self, history, open_arms):
        if self.every == "look":
            self.hold(rule_weights(self.protocol, history, open_arms))
        elif len(open_arms) < len(self.weights):
            self.hold({k: self.weights[k] for k in open_arms})

    def next_patient(self, history, open_arms):
        design, arms, done = self.protocol.design, history.arms, len(history.assigned)
        burn_in = design.get("burn_in", 0)
        if done < burn_in:
            each, p = burn_in // arms, [1] * arms
            if design.get("burn_in_rule") != "complete":
                p = fill([each + (done >= each * arms)] * arms, history)
            p = scaled({k: p[k] for k in open_arms})
            return [p.get(k, 0) for k in range(arms)]
        if self.every != "look" and (done - burn_in) % self.every == 0:
            self.hold(rule_weights(self.protocol, history, open_arms))
        return self.held
