"""Integrals, test statistics and moments: pure functions of arrays."""
