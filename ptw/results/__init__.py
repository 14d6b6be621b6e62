"""From scenarios to figures, and the tables and manifest that a run leaves behind."""
