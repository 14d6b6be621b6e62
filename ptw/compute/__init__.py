"""From scenarios to their figures, by simulation or exactly."""
