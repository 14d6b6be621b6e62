"""The ways in which a shared model may tie the arms together, which `model.arms` chooses."""
