"""Latent Gaussian models, fitted to a batch of trials at once."""
