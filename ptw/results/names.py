"""What a result folder's own tables, and their columns, are called."""

SUMMARY = "summary.csv"
LOOKS = "looks.csv"
DIFFERENCES = "differences.csv"
TRIALS = "trials.csv"
TRIAL_LOOKS = "trial_looks.csv"
PATHS = "recurrence.csv"
DISTRIBUTIONS = "distribution.csv"
ERRORS = "null_error.csv"
FRONTIER = "frontier.csv"

#: The tables of curves, and the two columns that follow their keys.
CURVES = {ERRORS: ("common_value", "type_i_error"), FRONTIER: ("power", "failures")}
#: Every table that a run may write: a user's file must not be lost under one of these names.
TABLES = (SUMMARY, PATHS, DISTRIBUTIONS, LOOKS, DIFFERENCES, *CURVES, TRIALS, TRIAL_LOOKS)
FIGURE_COLUMNS = ("metric", "treatment", "estimate", "mcse")
