"""Maximum-likelihood estimates of a model's parameters from yearly data."""
