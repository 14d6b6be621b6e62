"""The tests of `[analysis]`, each of a treatment against the control."""
