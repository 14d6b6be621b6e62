"""The allocation rules, and the contract that they share."""
