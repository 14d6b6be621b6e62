"""What a result folder's own tables, and their columns, are called."""

SUMMARY, PATHS, DISTRIBUTIONS = "summary.csv", "recurrence.csv", "distribution.csv"
LOOKS, ERRORS, FRONTIER = "looks.csv", "null_error.csv", "frontier.csv"
#: The tables of curves, and the two columns that follow their keys.
CURVES = {ERRORS: ("common_value", "type_i_error"), FRONTIER: ("power", "failures")}
#: Every table that a run may write: a user's file must not be lost under one of these names.
TABLES = (SUMMARY, PATHS, DISTRIBUTIONS, LOOKS, *CURVES)
EXACT_ONLY = (PATHS, DISTRIBUTIONS, *CURVES)
FIGURE_COLUMNS = ("metric", "treatment", "estimate", "mcse")
