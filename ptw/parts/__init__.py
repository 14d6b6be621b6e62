"""What outcomes, rules, tests and stopping rules have in common, and hand to each other."""
