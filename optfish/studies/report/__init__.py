"""A saved result, opened again as a report or a figure."""
