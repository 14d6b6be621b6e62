"""Optimizing searches a design's `[parameters]` for the best figure that meets some constraints.

A `DesignSpace` turns points of a grid into scenarios, and `Goals` reads the objective and the
constraints from their figures, which the `Evaluator` of `ptw.planning` gives. Exact figures are
searched by `exact_search.py`. Simulated ones are searched by `simulated_search.py`, which smooths
them with a `Surface` and confirms its answer on fresh trials. `Optimization` gathers the answers.
"""
