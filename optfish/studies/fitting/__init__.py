"""A model's parameters from yearly catches and biomass or indices."""
