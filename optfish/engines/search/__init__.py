"""The best policy for a model of any size, by gradient ascent through its simulation.

``formula`` is the policy, ``stage`` one step of the model under it with that step's slopes, and ``runs`` takes
``futures`` through those steps and back. ``simple_rules`` gives the first guess, ``training`` improves it, and
``judging`` and ``bound`` find its value and an upper bound. ``solver`` calls them in turn.
"""
