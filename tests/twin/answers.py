"""The twin's answer to a scenario, by brute force or by simulation, and its check on ptw's."""

import math
import warnings
from functools import partial
from itertools import product

import numpy as np
from scipy import special

import ptw
from twin.chance import Dice, every_path
from twin.metrics import laws
from twin.trial import each, run_trial

#: Closed forms, which are not averages over trials.
FORMULAS = ("_limit", "_formula", "_bound", "_approximation", "breakeven_fraction")
#: These are for the twin of decisions, or tests of their own.
ELSEWHERE = ("rejection_better", "rejection_worse", "false_rejection", "reversed", "coverage")
#: Standard errors allowed. Thousands of figures are compared, so it is wide.
ERRORS = 5


def prior_density(prior, p):
    if prior["distribution"] == "two-level":  # Wang and Pullman, (2.7)
        return prior["q1"] if p[0] >= p[1] else 2 - prior["q1"]
    shapes = [(each(prior["a"], k), each(prior["b"], k)) for k in range(2)]
    return math.prod(
        x ** (a - 1) * (1 - x) ** (b - 1) / special.beta(a, b)
        for x, (a, b) in zip(p, shapes, strict=True)
    )


def truths(treatments, nodes=6):
    """Weighted success probabilities. Either side of p1 = p2, the integrands are polynomials."""
    success = treatments["success"]
    if isinstance(success, list):
        yield 1, success
        return
    x, w = np.polynomial.legendre.leggauss(nodes)
    rule = list(zip(((x + 1) / 2).tolist(), (w / 2).tolist(), strict=True))
    for (high, u), (ratio, v) in product(rule, rule):
        for p in ([high, high * ratio], [high * ratio, high]):
            yield u * v * high * prior_density(success, p), p


def brute_force(scenario):
    paths = (
        (weight * probability, trial)
        for weight, truth in truths(scenario["treatments"])
        for probability, trial in every_path(partial(run_trial, scenario, truth))
    )
    return laws(scenario, paths)


def monte_carlo(scenario, trials):
    dice, treatments = Dice(1), scenario["treatments"]
    truth = treatments.get("success") or treatments["mean"]
    return laws(scenario, ((1 / trials, run_trial(scenario, truth, dice)) for _ in range(trials)))


class Twin:
    """Sums over every path, or simulates if given a number of `trials`."""

    def __init__(self, scenario, trials=math.inf):
        solve = brute_force if trials == math.inf else partial(monte_carlo, trials=trials)
        self.scenario, self.trials, self.laws = scenario, trials, solve(scenario)
        if "horizon" in scenario:
            self.equal = solve(scenario | {"design": {"rule": "complete"}})

    def figure(self, metric, treatment, trials):
        """The figure, and how far one from so many simulated trials may be from it."""
        base = metric.removesuffix("_sd").removesuffix("_vs_equal").split("_q")[0]
        law = self.laws.get(("squared_error" if metric == "rmse" else base, treatment))
        if law is None:
            return math.nan, 0
        reach = ERRORS / math.sqrt(trials * law.share)
        span = max(law.points[-1][0] - law.points[0][0], 1)

        def allowed(sd, span):  # the second term is for events too rare for a normal law
            return reach * sd + reach**2 * span / 3

        def root(square, error):
            return math.sqrt(square), math.sqrt(square) - math.sqrt(max(square - error, 0)) + error

        if metric == "rmse":
            return root(law.mean, allowed(law.sd, span))
        if metric.endswith("_sd"):
            return root(law.sd**2, allowed(math.sqrt(abs(law.moment(4) - law.sd**4)), span**2))
        if metric.endswith("_vs_equal"):
            equal = self.equal[base, treatment]
            return law.mean - equal.mean, allowed(law.sd + equal.sd, span)
        if metric != base:
            level = int(metric[-2:]) / 100
            shift = allowed(math.sqrt(level * (1 - level)), 1)
            return law.quantile(level), law.quantile(level + shift) - law.quantile(level - shift)
        return law.mean, allowed(law.sd, span)

    def disagreements(self, table, replications=math.inf):
        """The rows of ptw's table that the twin does not bear out."""
        noise = 1 / self.trials + 1 / replications
        found = []
        for row in table.itertuples():
            if row.metric.endswith(FORMULAS + ELSEWHERE):
                continue
            figure, error = self.figure(row.metric, row.treatment, 1 / noise if noise else math.inf)
            if math.isnan(figure) and math.isnan(row.estimate):
                continue
            rounding = 1e-6 if row.metric.endswith(("_sd", "rmse")) else 1e-9
            if not abs(row.estimate - figure) <= error + rounding:
                found.append(f"{row.metric} {row.treatment}: ptw {row.estimate}, twin {figure}")
        assert {"allocation", "regret"} <= set(table.metric)
        return found

    def check_exact(self, method="enumerate"):
        table = quietly(ptw.exact, self.scenario, method=method)
        found = self.disagreements(table)
        assert not found, "\n".join([f"{method}: {self.scenario}", *found])

    def check_simulation(self, replications=40_000):
        table = quietly(ptw.simulate, self.scenario, replications=replications, seed=1)
        found = self.disagreements(table, replications)
        assert not found, "\n".join([f"simulate: {self.scenario}", *found])


def quietly(job, scenario, **options):
    """Tiny trials draw cautions, which are not under test here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return job(scenario, workers=1, **options)
