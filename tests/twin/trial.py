"""One trial, patient by patient."""

import math
from dataclasses import dataclass

from twin.chance import every_path
from twin.rules import TIE, Allocator, History, shares, stage
from twin.stopping import Monitor


@dataclass
class Patient:
    arm: int
    outcome: float
    means: list  # what each arm would give this patient, but for selection bias
    typical: list  # the same, averaged over the covariates' distribution
    guess: float  # the largest allocation probability


@dataclass
class Trial:
    truth: list
    patients: list
    history: History
    monitor: Monitor
    duration: float


def each(value, arm):
    return value[arm] if isinstance(value, list) else value


def arrival_times(scenario, chance):
    """Patient i arrives at times[i]. A delay counted in patients runs on past the last one."""
    accrual, delay = scenario.get("accrual", {}), scenario.get("delay", 0)
    rate, last = accrual.get("rate", 1), scenario["patients"]
    last += delay if isinstance(delay, int) else 0
    if accrual.get("process") != "poisson":
        return [i / rate for i in range(last + 1)]
    times = [0]
    for _ in range(last):
        times.append(times[-1] + chance.expovariate(rate))
    return times


def response_time(delay, times, i, arm, chance):
    if isinstance(delay, int):
        return times[i + delay]
    wait = each(delay["mean"], arm)
    if wait and delay["distribution"] == "exponential":
        wait = chance.expovariate(1 / wait)
    elif delay["distribution"] == "uniform":
        wait += delay.get("half_width", wait) * chance.uniform(-1, 1)
    elif wait and delay["distribution"] == "lognormal":
        variance = math.log(1 + (delay.get("sd", wait) / wait) ** 2)
        wait = chance.lognormvariate(math.log(wait) - variance / 2, math.sqrt(variance))
    return times[i] + wait


def drift(scenario, i, p):
    trend, patients = scenario.get("trend", {"size": 0}), scenario["patients"]
    by_shape = {
        "linear": i / patients,
        "step": i > trend.get("at", 0.5) * patients + TIE,
        "allocation": 1 - p[0],
    }
    return trend["size"] * by_shape[trend.get("shape", "linear")]


def shifted(mean, shift, binary):
    """A success probability moves on the scale of log-odds."""
    if binary and shift:
        return mean * math.exp(shift) / (1 - mean + mean * math.exp(shift))
    return mean + shift


def effect(covariates, levels):
    return sum(c["effects"][x] for c, x in zip(covariates, levels, strict=True))


def draw_levels(covariates, chance):
    return [chance.pick(c["frequencies"]) for c in covariates]


def selection_shift(scenario, history, p):
    """Bather's investigator, who picks a strong patient when the favored arm is likely."""
    if "selection_bias" not in scenario:
        return 0
    bias, design = scenario["selection_bias"], scenario["design"]
    if design["rule"] == "two-stage":
        p = shares(stage(design, history))
    excess = p[int(bias.get("favors", "t1")[1:]) - 1] - 1 / len(p)
    return bias["delta"] * ((excess > TIE) - (excess < -TIE))


def run_trial(scenario, truth, chance):
    """`truth` is each arm's success probability or mean. The arms are named t1, t2, ..."""
    binary, covariates = "success" in scenario["treatments"], scenario.get("covariate", [])
    history, monitor = History(len(truth), truth), Monitor(scenario, len(truth))
    allocator, times = Allocator(scenario["design"]), arrival_times(scenario, chance)
    population = list(every_path(lambda path: effect(covariates, draw_levels(covariates, path))))
    patients, waiting, duration = [], [], 0

    def learn(now):
        waiting.sort()
        while waiting and waiting[0][0] < now - TIE:
            patient = patients[waiting.pop(0)[1] - 1]
            history.known.append((patient.arm, patient.outcome))
        monitor.watch(history)

    for i in range(1, scenario["patients"] + 1):
        learn(times[i])
        monitor.before_patient(history)
        if monitor.verdict:
            break
        levels = draw_levels(covariates, chance)
        history.levels.append(levels)
        history.seen.append(len(history.known))
        p = allocator.probabilities(history, monitor.open)
        arm = chance.pick(p)

        shift = drift(scenario, i, p)
        means = [shifted(t, shift + effect(covariates, levels), binary) for t in truth]
        typical = [sum(w * shifted(t, shift + e, binary) for w, e in population) for t in truth]
        expected = means[arm] + selection_shift(scenario, history, p)
        if binary:
            expected = min(max(expected, 0), 1)
            outcome = chance.pick([1 - expected, expected])
        else:
            outcome = chance.gauss(expected, each(scenario["treatments"].get("sd", 1), arm))
        history.assigned.append(arm)
        patients.append(Patient(arm, outcome, means, typical, max(p)))

        duration, dropout = max(duration, times[i]), scenario.get("dropout", 0)
        if not dropout or chance.pick([dropout, 1 - dropout]):
            comes = response_time(scenario.get("delay", 0), times, i, arm, chance)
            waiting.append((round(comes, 11), i))
            duration = max(duration, comes)
    learn(math.inf)
    monitor.at_end(history)
    return Trial(truth, patients, history, monitor, duration)
