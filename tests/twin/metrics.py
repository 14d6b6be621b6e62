"""What one trial adds to each metric, and the averages over trials."""

import math
from collections import defaultdict
from functools import cache
from itertools import pairwise, permutations

from twin.inference import limit_errors, rejects
from twin.rules import largest, mean


@cache
def orderings(counts, truth):
    """Each order's share of the trial: tied counts go by the truth, and other ties split."""
    ranks = list(zip(counts, truth, strict=True))
    fits = {
        "<=".join(f"t{k + 1}" for k in order): all(ranks[j] <= ranks[k] for j, k in pairwise(order))
        for order in permutations(range(len(counts)))
    }
    return {("ordering", name): fit / sum(fits.values()) for name, fit in fits.items()}


def winners(scenario, trial, responses):
    if trial.monitor.winners:
        return trial.monitor.winners
    arms = [k for k in trial.monitor.open if responses[k]] or trial.monitor.open
    best = [arms[j] for j in largest([mean(responses[k] or [0]) for k in arms])]
    if scenario.get("ties") == "larger-arm":
        best = [best[j] for j in largest([len(responses[k]) for k in best])]
    return best


def measure(scenario, trial):
    """One trial's value of each (metric, treatment). An empty arm has no bias and no rmse."""
    patients, truth, monitor = trial.patients, trial.truth, trial.monitor
    n, counts, responses = len(patients), trial.history.counts(), trial.history.responses()
    arms, binary = range(len(truth)), "success" in scenario["treatments"]
    target = [mean([p.typical[k] for p in patients]) for k in arms]
    chosen, best = winners(scenario, trial, responses), largest(truth)
    regret = sum(max(p.means) - p.means[p.arm] for p in patients)
    whole = {
        "sample_size": n,
        "duration": trial.duration,
        "regret": regret,
        "correct_guesses": mean([p.guess for p in patients]),
        "wrong_majority": max(counts) > max(counts[k] for k in best),
        "stopped_success": monitor.verdict == "success",
        "stopped_futility": monitor.verdict == "futility",
        "undecided": monitor.verdict is None,
    }
    if binary:
        whole["successes"] = sum(p.outcome for p in patients)
        whole["failures"] = n - whole["successes"]
    elif trial.history.known:
        whole["mean_response"] = mean([y for _, y in trial.history.known])
    if "horizon" in scenario:
        loss = max(truth) - mean([truth[k] for k in chosen])
        whole["regret_after"] = (scenario["horizon"] - n) * loss
        whole["regret_total"] = regret + whole["regret_after"]

    values, analysis = dict(orderings(tuple(counts), tuple(truth))), scenario.get("analysis")
    for k in arms:
        own = {
            "allocation": counts[k] / n,
            "patients": counts[k],
            "selected": (k in chosen) / len(chosen),
            "won": (k in chosen) / len(chosen) * (monitor.verdict == "success"),
            "no_response": not responses[k],
            "dropped": k not in monitor.open,
        }
        if responses[k]:
            own["bias"] = mean(responses[k]) - target[k]
            own["squared_error"] = own["bias"] ** 2
        if k and analysis is not None:
            result = rejects(analysis, responses[0], responses[k], binary)
            own["rejection"], own["undefined"] = bool(result), result is None
            if analysis.get("test", "wald") in ("wald", "bayes"):
                own["lower_error"], own["upper_error"] = limit_errors(
                    analysis, responses[0], responses[k], target[k] - target[0], binary
                )
        settled = monitor.verdict or analysis is None or k not in monitor.open
        if k and settled and monitor.rule in ("posterior", "predictive"):
            own["rejection"], own["undefined"] = k in monitor.declared, False
        if "rejection" in own:
            whole["rejection"] = whole.get("rejection") or own["rejection"]
        values |= {(metric, f"t{k + 1}"): value for metric, value in own.items()}
    return values | {(metric, ""): value for metric, value in whole.items()}


class Law:
    """The distribution of one metric's value, over the trials that have one."""

    def __init__(self, weights):
        self.share = sum(weights.values())
        self.points = sorted((value, w / self.share) for value, w in weights.items())
        self.mean = sum(value * w for value, w in self.points)
        self.sd = math.sqrt(self.moment(2))

    def moment(self, power):
        return sum(w * (value - self.mean) ** power for value, w in self.points)

    def quantile(self, level):
        below = 0
        for value, w in self.points:
            below += w
            if below >= level - 1e-12:
                return value
        return self.points[-1][0]


def laws(scenario, weighted_trials):
    weights = defaultdict(lambda: defaultdict(float))
    for weight, trial in weighted_trials:
        for key, value in measure(scenario, trial).items():
            weights[key][float(value)] += weight
    return {key: Law(found) for key, found in weights.items()}
