"""Calendars: what is known in each trial at each moment, and when its next look is due.

Every time here is in the scenario's own unit, from the opening of the trial.
"""
