"""The engines: each takes a batch of trials through one loop, from a source of its own."""
