"""What a result folder's own tables, and their columns, are called."""

SUMMARY, PATHS, DISTRIBUTIONS = "summary.csv", "recurrence.csv", "distribution.csv"
#: Every table that a run may write: no wide table may take these names, nor a user's file.
TABLES = (SUMMARY, PATHS, DISTRIBUTIONS)
EXACT_ONLY = (PATHS, DISTRIBUTIONS)
FIGURE_COLUMNS = ("metric", "treatment", "estimate", "mcse")
