"""What a grid solver reports about its own answer. The keys are part of the released JSON."""

from typing import TypedDict


class GridCertificate(TypedDict, total=False):
    """Which keys are present depends on the problem: a planner's, a game, or a limit on risk."""

    residual: float
    """The mean relative change of the value in the last iteration."""
    largest_residual: float
    """The largest such change at any node."""
    iterations: int
    """How many iterations the finest grid took."""
    first_order_share: float
    """The share of the nodes at which second order did not settle and was given up. Absent at first order."""

    deviation_gains: dict[str, float]
    """In a game: the most that each player gains at any node by a fresh best reply, as a share of its value."""
    method: str
    """In a game: "smooth values", "policy iteration" or "backward induction", whichever found the equilibrium."""

    risk: float
    """Under a limit on risk: the expected discounted share of time in which the condition holds, on the chain."""
    risk_limit: float
    """The most that this share may be."""
    shadow_price: float
    """What one more unit of the share would add to the value at the start, in money; 0 if the limit does not bind."""
    risk_without_limit: float
    """The share under the best policy that ignores the limit."""
    value_without_limit: float
    """That policy's value at the start, in money."""
