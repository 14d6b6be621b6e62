"""The four likelihoods of a shared model."""
