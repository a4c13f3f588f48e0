"""The best path over a finite horizon, for one planner or as a Nash equilibrium."""
