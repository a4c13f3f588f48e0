"""Monte Carlo of a harvest rule, in yearly or continuous time.

``compiled`` turns the model and its rule into routines, ``batch`` takes runs through the years with them, and ``tally``
keeps what the statistics need.
"""
