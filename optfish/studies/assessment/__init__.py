"""An age-structured model from a stock assessment."""
