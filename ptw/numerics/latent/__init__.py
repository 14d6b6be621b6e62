"""Latent Gaussian models over cells of patients, fitted to a batch of trials with no sampling.

A cell has counts and a linear predictor. The coefficients' prior is a finite mixture of Gaussians,
whose components are called nodes. A solver (`logistic`, `poisson`, `linear` or `ordinal`) is built
once for a design, and gives a `LatentFit` at each look. That gives a `LatentPosterior` of any
linear predictors.

Inside the package, trials are in groups of `LANES`: see `groups`. No lane reads another, so a
trial's result does not depend on its batch.
"""
