"""Which assumptions matter."""
