"""Planning finds a trial's size, its detectable effect or its critical value.

`rows.py` chooses the scenarios that get a plan. For each, a `Planner` varies a `Parameter` by a
`Search`, on the power and type I error that the `Evaluator` gives. `confirm.py` then checks the
answer on fresh random numbers, and `Plans` gathers the answers.
"""
