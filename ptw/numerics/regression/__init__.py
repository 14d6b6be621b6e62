"""Regressions by maximum likelihood, on indicators of the arm, the period and covariates' levels."""
