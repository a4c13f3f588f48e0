"""The value of a parameter at which an answer turns."""
