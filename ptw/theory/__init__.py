"""Closed forms and recurrences: quick at any size, and independent of the engines."""
