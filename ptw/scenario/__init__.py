"""Scenario files: from TOML to validated, frozen objects."""
