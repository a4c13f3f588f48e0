"""Figures of results. Only this package imports matplotlib, and it never uses pyplot."""
