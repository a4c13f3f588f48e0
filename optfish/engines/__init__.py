"""Numerical methods. They work on any model's graph and know no fishery by name."""
