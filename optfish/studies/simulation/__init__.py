"""Harvest rules over many random futures."""
