"""Reading the data of a real trial.

A file of any format first becomes a `Sheet`, a table of text. `read_trial` then finds the role of
each column and decodes it, and returns a `TrialData`. It never guesses where a guess could change
a figure: it raises an error that names the flag with which the user can settle the doubt.
"""
