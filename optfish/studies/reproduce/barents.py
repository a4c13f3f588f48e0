"""What the two papers on capelin, cod and herring both ask of their models."""

from typing import cast

import numpy as np

from optfish.studies.policy.result import Policy
from optfish.studies.steady.result import SteadyStates

STOCKS = ("capelin", "cod", "herring")
CATCHES = ("capelin_catch", "cod_catch")
# The range that the papers' figures span, in kt, and their low and high levels of herring.
STOCK_LEVELS = np.linspace(1000, 6000, 11)
HERRING_LEVELS = np.array([1500.0, 6000.0])
TYPICAL_STATE = {"capelin": 3000.0, "cod": 3000.0, "herring": 2000.0}


def equilibrium(found: SteadyStates, without: str | None = None) -> dict[str, float]:
    """The stocks and catches where only ``without`` is extinct; of several such, the one with the fewest herring."""
    # These models have no state by age, so every entry is one number.
    matching = (
        cast(dict[str, float], each["state"] | each["controls"])
        for each in found.equilibria
        if all((each["state"][stock] == 0) == (stock == without) for stock in STOCKS)
    )
    return min(matching, key=lambda each: each["herring"])


def catch_surfaces(policy: Policy) -> dict[str, np.ndarray]:
    """Each catch, indexed by the levels of capelin, cod and herring."""
    return policy(dict(zip(STOCKS, np.ix_(STOCK_LEVELS, STOCK_LEVELS, HERRING_LEVELS), strict=True)))


def prey_effect_on_cod_catch(policy: Policy) -> float:
    """The mean change that capelin and herring make to the cod catch, as a share of that catch."""
    catch = catch_surfaces(policy)["cod_catch"]
    return relative_change(np.broadcast_to(catch.mean(axis=(0, 2), keepdims=True), catch.shape), catch)


def relative_change(before: np.ndarray, after: np.ndarray) -> float:
    return float(np.abs(after - before).mean() / before.mean())
