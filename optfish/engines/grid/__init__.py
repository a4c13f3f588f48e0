"""Feedback policies over an infinite horizon, on a grid of one to four states."""
