"""The terms of a shared model, other than the one for its arms."""
