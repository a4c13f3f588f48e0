"""The best harvest at every state, with noise."""
