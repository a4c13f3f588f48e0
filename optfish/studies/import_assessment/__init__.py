"""A model from a stock assessment's tables."""
