"""A plain, slow twin of ptw: one trial at a time, from the definitions, sharing no code with it."""
