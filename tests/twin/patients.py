"""A patient's covariates and responses, drawn from the truth."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise, product

from twin.posteriors import remembered
from twin.trial import drift, each, shifted


@dataclass
class Patient:
    arm: int
    outcome: float | None  # None if it is lost
    levels: tuple = ()
    means: tuple = ()  # what each arm would give this patient
    period: int = 0
    alongside: tuple = ()  # the arms that were taking patients
    early: int | None = None
    due: float = 0
    pending: bool = True
    early_pending: bool = True


def frequencies(covariate):
    levels = len(covariate["levels"])
    return covariate.get("frequencies", [1 / levels] * levels)


def draw_levels(protocol, chance):
    return tuple(chance.pick(frequencies(covariate)) for covariate in protocol.covariates)


def shift_of(protocol, number, levels, arm):
    """Return what the trend and the covariates add for that patient, in the good direction."""
    shift = drift(protocol.scenario, number, [0])
    for covariate, level in zip(protocol.covariates, levels, strict=True):
        none = [0] * len(covariate["levels"])
        shift += covariate.get("effects", none)[level]
        shift += covariate.get("interaction", {}).get(protocol.names[arm], none)[level]
    return protocol.sign * shift


@remembered
def categories(protocol, arm, shift):
    """Return the chance of each category, once the log odds above every cut have moved."""
    treatments = protocol.scenario["treatments"]
    chances = treatments["categories"]
    if "odds_ratio" in treatments:
        shift += math.log(treatments["odds_ratio"][arm])
    else:
        chances = chances[arm]
    above = [shifted(1 - below, shift, binary=True) for below in accumulate(chances[:-1])]
    return [high - low for high, low in pairwise([1, *above, 0])]


@remembered
def mean_of(protocol, number, levels, arm):
    shift = shift_of(protocol, number, levels, arm)
    if protocol.ordinal:
        chances = categories(protocol, arm, shift)
        return sum(p * utility for p, utility in zip(chances, protocol.utilities, strict=True))
    return shifted(protocol.truth[arm], shift, protocol.binary)


@remembered
def typical_mean(protocol, number, arm):
    """Return the arm's mean for that patient, averaged over the covariates' frequencies."""
    tables = [list(enumerate(frequencies(covariate))) for covariate in protocol.covariates]
    return sum(
        math.prod(p for _, p in cell) * mean_of(protocol, number, tuple(x for x, _ in cell), arm)
        for cell in product(*tables)
    )


def draw_response(protocol, number, levels, arm, chance):
    if protocol.ordinal:
        chances = categories(protocol, arm, shift_of(protocol, number, levels, arm))
        return protocol.utilities[chance.pick(chances)]
    mean = mean_of(protocol, number, levels, arm)
    if protocol.binary:
        return chance.pick([1 - mean, mean])
    return chance.gauss(mean, each(protocol.scenario["treatments"].get("sd", 1), arm))


def draw_early(protocol, arm, outcome, chance):
    """Draw the early endpoint, given the final one."""
    early = protocol.early
    if "sensitivity" in early:
        agrees = each(early["sensitivity" if outcome else "specificity"], arm)
        success = agrees if outcome else 1 - agrees
    else:
        first, link = each(early["success"], arm), each(early["link"], arm)
        final = protocol.truth[arm]
        success = first * link / final if outcome else first * (1 - link) / (1 - final)
    return chance.pick([1 - success, success])


def draw_patient(protocol, number, levels, arm, chance):
    dropout = protocol.dropouts[arm]
    lost = dropout and chance.pick([1 - dropout, dropout])
    patient = Patient(arm, None, levels)
    patient.means = tuple(mean_of(protocol, number, levels, k) for k in protocol.arms)
    if protocol.early:  # it is seen even if the final response is lost
        outcome = draw_response(protocol, number, levels, arm, chance)
        patient.early = draw_early(protocol, arm, outcome, chance)
        patient.outcome = None if lost else outcome
    elif not lost:
        patient.outcome = draw_response(protocol, number, levels, arm, chance)
    return patient
