"""Estimates, limits and p-values that allow for a design, by inverting a test that simulates it.

An effect here is a treatment's benefit over the control, so higher is better. It is a difference
in success probabilities, means or mean utilities, or a log hazard ratio.
"""
