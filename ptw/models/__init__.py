"""Models say how data are analyzed: each has a prior, and gives posteriors and predictions."""
