"""How to make cooperation hold."""
