"""Steady states: under constant controls, or from the optimality conditions."""
