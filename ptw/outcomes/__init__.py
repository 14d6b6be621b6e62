"""Outcomes say how data arise: how a response is drawn and counted, and which way is better."""
