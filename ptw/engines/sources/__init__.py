"""Sources: where each trial's next patient comes from."""
