"""The engines: each gives a batch of trials its own meaning, and none knows a rule by name."""
