"""The shared models' solver: CPU microseconds for one trial at one look, from its cells' counts."""

import sys
import time
from pathlib import Path

import numpy as np

from ptw.numerics.latent.logistic import LogisticSolver
from ptw.numerics.latent.ordinal import OrdinalSolver

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import latent_examples as examples

TRIALS = 1024
ARM, FIRST, SECOND, PERIOD = np.indices((4, 2, 2, 10)).reshape(4, -1)


def binary(model, patients):
    successes = np.random.default_rng(1).binomial(patients, 0.3, (model.columns.shape[1], TRIALS))
    solver = LogisticSolver(model.prior, model.columns)
    return lambda: solver.fit(successes, np.full(successes.shape, patients)).posterior(model.rows)


def ordinal(model, patients, categories=7):
    shape = (TRIALS, model.columns.shape[1])
    counts = np.random.default_rng(1).multinomial(patients, np.ones(categories) / categories, shape)
    solver = OrdinalSolver(model.prior, model.columns, np.ones(categories))
    return lambda: solver.fit(counts.T).posterior(model.rows)


#: Each has its fit, and its targets with every P(better), and with P(best) too.
FITS = {
    "4 baskets, half-normal": (binary(examples.baskets(), 25), 10, 50),
    "4 baskets, Berry's prior": (binary(examples.berry(), 25), 20, None),
    "NDLM, 7 arms": (binary(examples.ndlm(), 25), 40, 270),
    "2 × 2 × 2 factorial": (binary(examples.factorial(), 25), 30, 220),
    "4 arms, 2 covariates, 10 periods": (
        binary(examples.regression(ARM, FIRST, SECOND, PERIOD), 6),
        50,
        60,
    ),
    "The same, time machine": (
        binary(examples.time_machine(ARM, PERIOD, FIRST, SECOND), 6),
        300,
        450,
    ),
    "Proportional odds, 4 arms": (ordinal(examples.without_intercept(4), 30), 10, None),
    "24 regimens in 3 domains": (binary(examples.main_effects(4, 3, 2), 40), None, 400),
    "240 regimens in 5 domains": (binary(examples.main_effects(5, 4, 3, 2, 2), 8), None, None),
}


def per_fit(fit, rounds=3):
    """Return the best times with every P(better), and with P(best) too."""
    times = []
    for _ in range(rounds):
        began = time.process_time()
        posterior = fit()
        posterior.better()
        compared = time.process_time()
        posterior.best()
        times.append([compared - began, time.process_time() - began])
    return np.min(times, axis=0) * 1e6 / TRIALS
