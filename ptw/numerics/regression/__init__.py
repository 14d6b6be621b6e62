"""Regressions by maximum likelihood, on indicators of arms, periods and covariates' levels."""
