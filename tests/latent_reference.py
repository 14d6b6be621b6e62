"""A slow posterior for the latent Gaussian models: importance sampling with exact weights.

It shares no code with the solver. Each node's proposal is a product of Student distributions,
fitted to a pilot sample, and drawn at scrambled Sobol points.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit, logsumexp
from scipy.stats import qmc


@dataclass
class Sample:
    weights: np.ndarray
    #: (arms, draws)
    predictors: np.ndarray
    #: The likelihood's own parameters, as (parameters, draws).
    others: np.ndarray

    def mean(self, values):
        return values @ self.weights

    def better(self, margin=0.0):
        return self.mean(self.predictors[1:] - self.predictors[0] > margin)

    def best(self):
        return np.bincount(self.predictors.argmax(axis=0), self.weights, len(self.predictors))


# A likelihood is a start for its own parameters, and the log density of the data and of those,
# given the cells' predictors (cells, draws) and those parameters (parameters, draws).


def binomial(successes, patients):
    return [], lambda eta, _: patients @ log_expit(-eta) + successes @ eta


def poisson(events, exposure):
    return [], lambda eta, _: events @ eta - exposure @ np.exp(np.minimum(eta, 50))


def normal(patients, means, squares, a, b):
    def log_density(eta, others):
        misfit = squares.sum() + patients @ (means[:, None] - eta) ** 2
        return -(a + patients.sum() / 2) * others[0] - (b + misfit / 2) * np.exp(-others[0])

    return [0.0], log_density


def control_chances(others):
    """The categories' probabilities, from their logs over the first's."""
    logs = np.vstack([0 * others[:1], others])
    return np.exp(logs - logsumexp(logs, axis=0))


def category_chances(eta, others):
    """The probabilities (categories, cells, draws), under proportional odds."""
    cutpoints = logit(np.cumsum(control_chances(others), axis=0)[:-1].clip(1e-15, 1 - 1e-15))
    return np.diff(expit(cutpoints[:, None] - eta), axis=0, prepend=0, append=1)


def categorical(counts, dirichlet):
    def log_density(eta, others):
        logs = np.log(category_chances(eta, others) + 1e-300)
        return np.tensordot(counts, logs, 2) + dirichlet @ np.log(control_chances(others) + 1e-300)

    return np.zeros(len(counts) - 1), log_density


def student_points(dimensions, count, random):
    """Points from Student's distribution on 4 degrees of freedom, and their log density."""
    uniform = qmc.Sobol(dimensions, seed=random).random(count).T + 2.0**-31
    root = np.sqrt(4 * uniform * (1 - uniform))
    points = 2 * np.sign(uniform - 0.5) * np.sqrt(np.cos(np.arccos(root) / 3) / root - 1)
    return points, -2.5 * np.log1p(points**2 / 4).sum(axis=0)


class Node:
    """One node's parameters are the likelihood's own, and then the prior's standard normals."""

    def __init__(self, model, node, likelihood):
        start, self.log_likelihood = likelihood
        self.own = len(start)
        self.log_weight = model.prior.log_weights[node]
        self.prior_mean = model.prior.means[node][:, None]
        values, vectors = np.linalg.eigh(model.prior.covariances[node])
        self.prior_root = vectors * np.sqrt(values.clip(0))
        self.columns = model.columns[node % len(model.columns)]
        self.rows = model.rows[node % len(model.rows)]
        self.find_mode(np.concatenate([start, np.zeros(len(values))]))

    def coefficients(self, points):
        return self.prior_mean + self.prior_root @ points[self.own :]

    def log_density(self, points):
        fit = self.log_likelihood(self.columns @ self.coefficients(points), points[: self.own])
        return self.log_weight + fit - (points[self.own :] ** 2).sum(axis=0) / 2

    def find_mode(self, start):
        steps = 1e-4 * np.eye(len(start))

        def slope(x):
            above, below = (self.log_density(x[:, None] + sign * steps) for sign in (1, -1))
            return (below - above) / 2e-4

        def cost(x):
            return -self.log_density(x[:, None])[0]

        self.center = minimize(cost, start, jac=slope, options={"gtol": 1e-2}).x
        curvature = [slope(self.center + step) - slope(self.center - step) for step in steps]
        self.root = np.linalg.cholesky(np.linalg.inv(np.array(curvature) / 2e-4))

    def sample(self, points, log_proposal):
        drawn = self.center[:, None] + self.root @ points
        volume = np.log(self.root.diagonal()).sum() - np.log(len(log_proposal))
        return drawn, self.log_density(drawn) - log_proposal + volume

    def refine(self, points, log_proposal):
        """Move the proposal to a pilot sample's moments, and return the log evidence."""
        drawn, logs = self.sample(points, log_proposal)
        weights = np.exp(logs - logsumexp(logs))
        self.center = drawn @ weights
        self.root = 0.9 * np.linalg.cholesky(np.atleast_2d(np.cov(drawn, aweights=weights)))
        return logsumexp(logs)


def sample(model, likelihood, draws, random):
    """Return a weighted sample of about `draws`, a power of 2, which the nodes share."""
    nodes = [Node(model, node, likelihood) for node in range(len(model.prior.means))]
    dimensions = len(nodes[0].center)
    pilot = student_points(dimensions, 2048, random)
    evidence = np.array([node.refine(*pilot) for node in nodes])
    shares = np.exp(evidence - logsumexp(evidence))
    logs, predictors, others = [], [], []
    for node, share in zip(nodes, shares, strict=True):
        if share > 1e-6:
            count = 2 ** round(np.log2(max(share * draws, 256)))
            drawn, own_logs = node.sample(*student_points(dimensions, count, random))
            logs.append(own_logs)
            predictors.append(node.rows @ node.coefficients(drawn))
            others.append(drawn[: node.own])
    logs = np.concatenate(logs)
    return Sample(np.exp(logs - logsumexp(logs)), np.hstack(predictors), np.hstack(others))
