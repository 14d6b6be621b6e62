"""Tests and posteriors of a treatment against the control, by scipy and by quadrature."""

import math
from functools import cache
from statistics import NormalDist

from scipy import integrate, special, stats

from twin.rules import mean

JEFFREYS = (0.5, 0.5)
PHI = NormalDist().cdf


def tail(analysis):
    two_sided = analysis.get("alternative", "two-sided") == "two-sided"
    return analysis.get("alpha", 0.05) / (2 if two_sided else 1)


def posterior(responses, prior):
    return prior[0] + sum(responses), prior[1] + len(responses) - sum(responses)


@cache
def beta_exceeds(control, treated, margin):
    def above(x):
        return 1 - special.betainc(*treated, min(max(x + margin, 0), 1))

    weight = {"weight": "alg", "wvar": (control[0] - 1, control[1] - 1)}
    return integrate.quad(above, 0, 1, epsabs=1e-9, **weight)[0] / special.beta(*control)


def prob_better(control, treated, prior, margin=0):
    return beta_exceeds(posterior(control, prior), posterior(treated, prior), round(margin, 12))


def wald_error(control, treated, binary):
    """The unpooled standard error of the difference, or None."""
    lost = 0 if binary else 1
    if min(len(control), len(treated)) <= lost:
        return None
    variance = 0
    for ys in (control, treated):
        center = mean(ys)
        variance += sum((y - center) ** 2 for y in ys) / (len(ys) - lost) / len(ys)
    return math.sqrt(variance) or None


def rank_z(control, treated):
    """The Mann-Whitney z, corrected for ties and not for continuity, or None."""
    pooled, m, n = [*control, *treated], len(control), len(treated)
    if not m or not n or len(set(pooled)) == 1:
        return None
    wins = sum((y > x) + (y == x) / 2 for x in control for y in treated)
    ties = sum(pooled.count(y) ** 3 - pooled.count(y) for y in set(pooled))
    variance = m * n / 12 * (m + n + 1 - ties / ((m + n) * (m + n - 1)))
    return (wins - m * n / 2) / math.sqrt(variance)


@cache
def fisher(control, treated, alternative):
    table = [posterior(treated, (0, 0)), posterior(control, (0, 0))]
    return stats.fisher_exact(table, alternative).pvalue


def rejects(analysis, control, treated, binary=True):
    """Whether the test rejects; None if its statistic does not exist."""
    test, side = analysis.get("test", "wald"), analysis.get("alternative", "two-sided")
    if test == "fisher":
        if not control or not treated:
            return None
        p_value = fisher(tuple(sorted(control)), tuple(sorted(treated)), side)
        return p_value <= analysis.get("alpha", 0.05) + 1e-12
    if test == "bayes":
        prior, margin = analysis.get("prior", JEFFREYS), analysis.get("margin", 0)
        greater = prob_better(control, treated, prior, margin)
        less = prob_better(treated, control, prior, margin)
    else:
        if test == "wald":
            error = wald_error(control, treated, binary)
            z = error and (mean(treated) - mean(control)) / error
        else:
            z = rank_z(control, treated)
        if z is None:
            return None
        greater, less = PHI(z), PHI(-z)
    evidence = {"greater": greater, "less": less, "two-sided": max(greater, less)}[side]
    return evidence >= 1 - tail(analysis)


def limit_errors(analysis, control, treated, truth, binary):
    """Whether the lower limit is above the true difference, and whether the upper is below it."""
    if analysis.get("test") == "bayes":
        above = prob_better(control, treated, analysis.get("prior", JEFFREYS), truth)
    elif error := wald_error(control, treated, binary):
        above = PHI((mean(treated) - mean(control) - truth) / error)
    else:
        return False, False
    return above > 1 - tail(analysis), above < tail(analysis)


def futures(responses, more, prior):
    """Each way that `more` responses can go, with its beta-binomial probability."""
    a, b = posterior(responses, prior)
    for s in range(more + 1):
        chance = math.comb(more, s) * special.beta(a + s, b + more - s) / special.beta(a, b)
        yield chance, responses + [1] * s + [0] * (more - s)
