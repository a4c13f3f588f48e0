"""The best harvest rule of a kind, under a limit on risk."""
