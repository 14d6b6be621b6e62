"""Simon and Simon's randomization test, over every assignment that the design could have made.

An outcome is a number, a (time, event) pair, or None if it is still pending.
"""

import math

from twin.chance import every_path
from twin.inference import rank_z
from twin.rules import TIE, Allocator, History, mean


def assign(scenario, outcomes, chance):
    """Run the design again, with the patients' outcomes held fixed."""
    history = History(len(scenario["treatments"]["names"]))
    allocator, everyone = Allocator(scenario["design"]), list(range(history.arms))
    for i in range(len(outcomes)):
        due = i - scenario.get("delay", 0) - 1
        if due >= 0 and outcomes[due] is not None:
            history.known.append((history.assigned[due], outcomes[due]))
        history.levels.append(())
        history.seen.append(len(history.known))
        history.assigned.append(chance.pick(allocator.probabilities(history, everyone)))
    return history.assigned


def log_rank(control, treated):
    """Positive if the treated have fewer events than expected."""
    excess = variance = 0
    for now in {time for time, event in control + treated if event}:
        m, n = (sum(time >= now for time, _ in arm) for arm in (control, treated))
        events, share = (control + treated).count((now, 1)), n / (m + n)
        excess += events * share - treated.count((now, 1))
        variance += events * share * (1 - share) * (m + n - events) / max(m + n - 1, 1)
    return excess / math.sqrt(variance) if variance else None


STATISTICS = {
    "successes": lambda control, treated: sum(treated),
    "difference": lambda x, y: mean(y) - mean(x) if x and y else None,
    "mann-whitney": rank_z,
    "log-rank": log_rank,
}


def reruns(scenario, outcomes):
    return list(every_path(lambda chance: assign(scenario, outcomes, chance)))


def p_value(paths, observed, outcomes, pair, statistic, alternative, conditional=False):
    """`paths` are the reruns, and `pair` is (control, treatment). None if there is no statistic."""

    def value(arms):
        known = [(k, y) for k, y in zip(arms, outcomes, strict=True) if y is not None]
        return STATISTICS[statistic](*([y for k, y in known if k == arm] for arm in pair))

    seen = value(observed)
    if seen is None:
        return None
    kept = [(p, value(arms)) for p, arms in paths if not conditional or same_sizes(arms, observed)]
    total = sum(p for p, _ in kept)
    greater = sum(p for p, t in kept if t is not None and t >= seen - TIE) / total
    less = sum(p for p, t in kept if t is not None and t <= seen + TIE) / total
    two_sided = min(1, 2 * greater, 2 * less)
    return {"greater": greater, "less": less, "two-sided": two_sided}[alternative]


def same_sizes(arms, others):
    return sorted(arms) == sorted(others)
