"""The solver's errors on random data sets, against the slow reference.

`python tests/latent_sweep.py 30` prints the largest, over 30 data sets of each kind and size.
"""

import sys
from collections import defaultdict
from functools import partial

import latent_examples as examples
import latent_reference as reference
import numpy as np
from scipy.special import expit, logit

from ptw.numerics.latent.linear import LinearSolver
from ptw.numerics.latent.logistic import LogisticSolver
from ptw.numerics.latent.ordinal import OrdinalSolver
from ptw.numerics.latent.poisson import PoissonSolver
from ptw.numerics.scales import Scale

#: Each size has a range of patients in a cell, and a range of rates.
SIZES = {
    "small": ((10, 30), (0.2, 0.6)),
    "large": ((200, 500), (0.2, 0.6)),
    "sparse": ((10, 30), (0.04, 0.12)),
}
MARGIN = 0.1
#: The errors allowed with usual data, and with sparse. The first three are of P(better): near 0.975
#: and 0.99, near 0.05, and at any value. The last is with a margin on the outcome's own scale.
TARGETS = (
    {"high": 0.001, "low": 0.002, "any": 0.005, "best": 0.006, "margin": 0.007},
    {"high": 0.003, "low": 0.01, "any": 0.01, "best": 0.012, "margin": 0.01},
)


def cells_and_rates(model, size, random):
    (fewest, most), rates = SIZES[size]
    patients = random.integers(fewest, most + 1, model.columns.shape[1]).astype(float)
    if size == "sparse":
        return patients, random.uniform(*rates, len(patients))
    noise = random.normal(0, 2 / np.sqrt(most), len(patients))
    return patients, expit(logit(random.uniform(*rates)) + noise)


def binary(model, size, random):
    patients, rates = cells_and_rates(model, size, random)
    successes = random.binomial(patients.astype(int), rates).astype(float)
    fit = LogisticSolver(model.prior, model.columns).fit(successes[:, None], patients[:, None])
    return fit, reference.binomial(successes, patients)


def survival(model, size, random):
    patients, rates = cells_and_rates(model, size, random)
    events = random.poisson(patients * rates).astype(float)
    fit = PoissonSolver(model.prior, model.columns).fit(events[:, None], 5 * patients[:, None])
    return fit, reference.poisson(events, 5 * patients)


def measured(model, size, random):
    patients, rates = cells_and_rates(model, size, random)
    if size == "sparse":
        patients = random.integers(2, 5, len(patients)).astype(float)
    means = random.normal(logit(rates), 2 / np.sqrt(patients))
    data = np.array([patients, means, 4 * random.chisquare(patients - 1)])
    fit = LinearSolver(model.prior, model.columns, 1, 4).fit(*data[..., None])
    return fit, reference.normal(*data, 1, 4)


def ordered(model, size, random):
    patients, rates = cells_and_rates(model, size, random)
    control = [0.9, 0.04, 0.03, 0.02, 0.01] if size == "sparse" else random.dirichlet([4] * 5)
    cutpoints = logit(np.cumsum(control)[:-1])
    effects = logit(rates) - logit(rates[0])
    chances = np.diff(expit(cutpoints - effects[:, None]), prepend=0, append=1)
    counts = random.multinomial(patients.astype(int), chances).T.astype(float)
    solver = OrdinalSolver(model.prior, model.columns, np.ones(5), np.linspace(0, 1, 5))
    return solver.fit(counts[..., None]), reference.categorical(counts, np.ones(5))


def fixed(model):
    return lambda **_: model


ARM, LEVEL, PERIOD = np.indices((3, 2, 2)).reshape(3, -1)
#: Each kind has a maker of data, and a maker of the model from a group's error and a node count.
KINDS = {
    "separate": (binary, fixed(examples.regression(range(4)))),
    "covariates": (binary, fixed(examples.regression(ARM, LEVEL, PERIOD))),
    "time machine": (
        binary,
        partial(examples.time_machine, *np.indices((3, 4)).reshape(2, -1), count=16),
    ),
    "baskets": (binary, examples.baskets),
    "subgroups": (binary, examples.subgroups),
    "ndlm": (binary, examples.ndlm),
    "ndlm2": (binary, partial(examples.ndlm, order=2)),
    "emax": (binary, fixed(examples.emax())),
    "interactions": (binary, examples.factorial),
    "domains": (binary, fixed(examples.main_effects(3, 2, 2))),
    "hazards": (survival, fixed(examples.hazards())),
    "measurements": (measured, partial(examples.ndlm, arms=4, scale=1, variance=100)),
    "ordinal": (ordered, fixed(examples.without_intercept(4))),
}


def errors(kind, size, draws, random):
    """Return the largest error of each sort of answer, on one random data set."""
    make_data, make_model = KINDS[kind]
    error = 2.3 / np.sqrt(np.mean(SIZES[size][0]))
    model = make_model(error=error)
    fit, likelihood = make_data(model, size, random)
    posterior = fit.posterior(model.rows)
    linear = posterior.rescaled(Scale.PREDICTOR)
    # The reference has many more nodes, so that the rule for the spread is tested too.
    exact = reference.sample(make_model(error=error, count=24), likelihood, draws, random)

    effects = exact.predictors[1:] - exact.predictors[0]
    mean = exact.mean(effects)
    sd = np.sqrt(exact.mean(effects**2) - mean**2)

    def error_at(*scores):
        margins = [(mean - score * sd)[:, None] for score in scores]
        return [linear.better(margin)[:, 0] - exact.better(margin) for margin in margins]

    def error_near(*chances):
        margins = [linear.effect_interval(abs(2 * p - 1))[p < 0.5] for p in chances]
        return [linear.better(margin)[:, 0] - exact.better(margin) for margin in margins]

    found = {
        "high": error_near(0.975, 0.99),
        "low": error_near(0.05),
        "any": error_at(-1, -0.5, 0, 0.5, 1),
        "best": posterior.best()[:, 0] - exact.best(),
        "mean": (linear.effect_mean[:, 0] - mean) / sd,
        "sd": linear.effect_sd[:, 0] / sd - 1,
    }
    values = None
    if make_data is binary:
        values = expit(exact.predictors)
    elif make_data is ordered:
        chances = reference.category_chances(exact.predictors, exact.others)
        values = np.tensordot(np.linspace(0, 1, 5), chances, 1)
    if values is not None:
        found["margin"] = [
            posterior.better(margin)[:, 0] - exact.mean(values[1:] - values[0] > margin)
            for margin in (MARGIN, -MARGIN / 2)
        ]
    return {name: np.abs(values).max() for name, values in found.items()}


def largest_errors(kind, size, sets, draws, seed):
    random = np.random.default_rng([seed, list(KINDS).index(kind), list(SIZES).index(size)])
    found = defaultdict(list)
    for _ in range(sets):
        for name, error in errors(kind, size, draws, random).items():
            found[name].append(error)
    return {name: np.max(values) for name, values in found.items()}


if __name__ == "__main__":
    for size in SIZES:
        for kind in sys.argv[2:] or KINDS:
            largest = largest_errors(kind, size, int(sys.argv[1]), 2**18, seed=1)
            listed = "  ".join(f"{name} {error:.4f}" for name, error in largest.items())
            print(f"{size:7}{kind:13}{listed}", flush=True)
