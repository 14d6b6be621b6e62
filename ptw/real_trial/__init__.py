"""The analysis of one real trial."""
