"""A model fitted to catches and indices."""
