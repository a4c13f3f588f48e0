"""Monte Carlo of a harvest rule, in yearly or continuous time."""
