"""A model's own equations, as tables and curves."""
