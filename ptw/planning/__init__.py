"""Finding a trial's size, effect or critical value."""
