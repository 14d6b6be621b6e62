"""What is measured: how it is drawn and counted, which way is better, and its posterior."""
