"""The log of a running trial: the looks that were held, which are never computed again."""
