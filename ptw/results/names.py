"""What a result folder's own tables, and their columns, are called."""

SUMMARY, PATHS, DISTRIBUTIONS = "summary.csv", "recurrence.csv", "distribution.csv"
FIGURE_COLUMNS = ("metric", "treatment", "estimate", "mcse")
