"""The types of response that a data file can hold, each with its estimates and its words."""
