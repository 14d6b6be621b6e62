"""What a result folder's own tables, and their columns, are called."""

SUMMARY, PATHS, DISTRIBUTIONS = "summary.csv", "recurrence.csv", "distribution.csv"
LOOKS, DIFFERENCES = "looks.csv", "differences.csv"
#: Every table that a run may write: a user's file must not be lost under one of these names.
TABLES = (SUMMARY, PATHS, DISTRIBUTIONS, LOOKS, DIFFERENCES)
EXACT_ONLY = (PATHS, DISTRIBUTIONS)
FIGURE_COLUMNS = ("metric", "treatment", "estimate", "mcse")
