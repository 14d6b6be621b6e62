"""What one trial adds to each figure.

A figure is known by (look, metric, arm). Those of the whole trial have look 0, and arm None.
"""

from twin.decisions import leaders
from twin.patients import typical_mean
from twin.rules import mean

STOPS = {f"stopped_{why}" for why in ("success", "futility", "harm", "equivalence")}
STOPS.add("ended_with_graduate")
LEAVING = {"dropped", "graduated"}
REJECTIONS = {"rejection", "rejection_better", "rejection_worse"}


def is_conditional(look, metric):
    """Return whether the figure is a mean over the trials that have it. Others count as 0."""
    if look:
        return metric in ("patients", "allocation", "time")
    of_arms = ("opened_at", "closed_at", "time_to_decision", "bias")
    return metric in of_arms or metric == "mean_response" or metric.startswith("allocation.")


def selected(trial):
    committee, responses = trial.committee, trial.evidence().responses
    if committee.verdict:
        return committee.selected
    arms = [k for k in committee.open if responses[k]] or committee.open
    return leaders({k: mean(responses[k] or [0]) for k in arms})


def regret(patients):
    return sum(max(p.means) - p.means[p.arm] for p in patients)


def of_patients(trial):
    protocol, patients = trial.protocol, trial.patients
    found = {
        ("sample_size", None): len(patients),
        ("duration", None): trial.duration(),
        ("regret", None): regret(patients),
    }
    if protocol.binary:  # a lost outcome changes nothing, so its mean will do
        successes = sum(p.means[p.arm] if p.outcome is None else p.outcome for p in patients)
        found["failures", None] = len(patients) - successes
    elif trial.known:
        found["mean_response", None] = protocol.sign * mean([p.outcome for p in trial.known])
    return found | {("allocation", k): n / len(patients) for k, n in enumerate(trial.counts())}


def by_level(trial):
    protocol, found = trial.protocol, {}
    stratify = protocol.design.get("stratify", [])
    for place, covariate in enumerate(protocol.covariates):
        if "interaction" not in covariate and covariate["name"] not in stratify:
            continue
        for level, name in enumerate(covariate["levels"]):
            label = f"{covariate['name']}={name}"
            alike = [p for p in trial.patients if p.levels[place] == level]
            found[f"regret.{label}", None] = regret(alike)
            if alike:
                for k in protocol.arms:
                    found[f"allocation.{label}", k] = mean([p.arm == k for p in alike])
    return found


def of_the_platform(trial):
    found = {}
    for k, opened_at in trial.roster.opened_at.items():
        found["opened", k] = 1
        found["opened_at", k] = opened_at
    return found


def biases(trial):
    """Return the errors of the arms' means; on a platform, those of the treatments' effects."""
    protocol, evidence, found = trial.protocol, trial.evidence(), {}
    numbers = range(1, len(trial.patients) + 1)
    for k in protocol.arms:
        if not protocol.platform and evidence.responses[k]:
            truth = mean([typical_mean(protocol, i, k) for i in numbers])
            found["bias", k] = protocol.sign * (mean(evidence.responses[k]) - truth)
        elif protocol.platform and k != protocol.control and (samples := evidence.samples(k)):
            truth = mean(
                [
                    typical_mean(protocol, i, k) - typical_mean(protocol, i, protocol.control)
                    for i in numbers
                    if k in trial.patients[i - 1].alongside
                ]
            )
            control, treated = samples
            found["bias", k] = protocol.sign * (treated.mean - control.mean - truth)
    return found


def of_decisions(trial):
    protocol, committee = trial.protocol, trial.committee
    winners = selected(trial)
    found = {("selected", k): 1 / len(winners) for k in winners}
    if protocol.decisions:
        to_come = protocol.patients - len(trial.patients)
        found["undecided", None] = committee.verdict is None and not committee.graduates
        found["reversed", None] = committee.reversed_by(trial.evidence(), to_come)
    held = [(f"decision.{name}", k) for name, k in committee.named]
    for side, arms in (("better", committee.better), ("worse", committee.worse)):
        held += [(metric, k) for k in arms for metric in ("rejection", f"rejection_{side}")]
    return found | {(metric, arm): 1 for metric, k in held for arm in (k, None)}


def by_look(trial):
    protocol, found = trial.protocol, {}
    for look, metric, k in trial.committee.minutes:
        found[0, metric, k] = found[protocol.looks.index(look) + 1, metric, k] = 1
    for look, counts in trial.counts_at.items():
        number = protocol.looks.index(look) + 1
        found[number, "reached", None] = 1
        found[number, "patients", None] = sum(counts)
        found[number, "time", None] = trial.time_of[look]
        if any(counts):
            found |= {(number, "allocation", k): n / sum(counts) for k, n in enumerate(counts)}
    return found


def measure(trial):
    protocol = trial.protocol
    whole = of_patients(trial) | by_level(trial) | of_decisions(trial)
    if protocol.platform:
        whole |= of_the_platform(trial)
    if protocol.analysis is not None:
        whole |= biases(trial)
    found = {(0, *key): value for key, value in whole.items()}
    return found | by_look(trial) if protocol.decisions else found
