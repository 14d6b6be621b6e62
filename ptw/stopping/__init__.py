"""The stopping rules of `[stopping]`: when to look, and what to decide there."""
