"""The path engine against a hand-written CasADi script, and its cost against the horizon.

Every optfish run loads the model afresh, so tracing and building are counted.
"""

from plain_casadi import three_regimes
from timing import timed

import optfish

REGIMES = ["joint", "nash", "cod-only"]

plain_seconds, plain_totals = timed(three_regimes, 5)
seconds, comparison = timed(lambda: optfish.compare("sumaila1997", REGIMES), 5)
print(f"plain CasADi  {plain_seconds:6.2f} s  totals", *(f"{total:.5f}" for total in plain_totals))
print(f"optfish       {seconds:6.2f} s  totals", *(f"{comparison.regimes[name]['total']:.5f}" for name in REGIMES))
long_seconds, _ = timed(lambda: optfish.compare("sumaila1997", REGIMES, horizon=200), 2)
print(f"200 years     {long_seconds:6.2f} s  {long_seconds / seconds:.1f} times the cost of 20")
