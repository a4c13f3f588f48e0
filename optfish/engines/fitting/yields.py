"""The maximum sustainable yield of one stock of a fitted model, with standard errors.

Let ``Y(B)`` be the catch of the fishing that holds the stock's biomass at ``B``. Then

    B_MSY solves dY/dB = 0,    MSY = Y(B_MSY),    F_MSY = MSY / B_MSY.

Each has the variance ``gradient . covariance gradient`` (the delta method), with its gradient in the fitted parameters.
"""

import casadi as ca
import numpy as np
from scipy import optimize

from optfish.engines.fitting.growth import expected_next
from optfish.engines.fitting.likelihood import Estimate
from optfish.engines.fitting.observed import Observed, catches, newton

# Multiples of the stock's mean size.
SEARCHED = np.geomspace(1e-3, 1e3, 241)
# A control that takes this share as much from a second stock as from its main one lands both.
BYCATCH = 0.2


def _usual_controls(observed: Observed, typical: np.ndarray, fleets: list[int]) -> ca.SX:
    """The others' mean, and for these fleets the mean over their busier years, which cannot be zero."""
    amounts = observed.fishing.amounts
    rows = np.flatnonzero(np.isfinite(amounts).all(axis=1))
    controls = [observed.arguments(typical, row)[1] for row in rows.tolist()]
    busier = np.argsort(amounts[rows][:, fleets].sum(axis=1))[len(rows) // 2 :]
    usual = ca.SX(sum(controls) / len(controls))
    usual[fleets] = sum(controls[at][fleets] for at in busier) / len(busier)
    return usual


def fleets_by_stock(observed: Observed, estimate: Estimate, typical: np.ndarray) -> dict[str, list[int] | None]:
    """For each fished stock, the controls that land it; None if one of them also lands another stock.

    Through predation every control can move every stock, so a control lands those from which it takes the most.
    """
    model, graph = observed.model, observed.model.graph
    year = float(observed.fishing.years[-1])
    losses = observed.function(-ca.jacobian(expected_next(model), graph.u))
    taken = estimate.evaluate(losses(typical, 0, observed.parameters(year), year))
    lands = (taken > 0) & (taken >= BYCATCH * taken.max(axis=0))
    return {
        stock: None if lands[:, row].sum() > row.sum() else np.flatnonzero(row).tolist()
        for stock, row in zip(model.states, lands, strict=True)
        if row.any()
    }


def sustainable_yield(
    observed: Observed, estimate: Estimate, stock: str, fleets: list[int], typical: np.ndarray
) -> dict[str, tuple[float, float]] | None:
    """MSY, and the biomass and harvest rate that give it, each with its standard error; None if there is no peak.

    The other stocks stay at their ``typical`` sizes under their mean fishing, and the fleets keep their proportions.
    """
    model, graph, fishing = observed.model, observed.model.graph, observed.fishing
    at, usual = graph.states[stock].start, _usual_controls(observed, typical, fleets)
    multiple, intensity = ca.SX.sym("multiple"), ca.SX.sym("intensity")
    x, u, year = ca.SX(ca.DM(typical)), ca.SX(usual), float(fishing.years[-1])
    x[at] = multiple * typical[at]
    u[fleets] = intensity * (usual[fleets] + 1e-12)
    following, landed = observed.function(expected_next(model), catches(model))(x, u, observed.parameters(year), year)
    balancing = newton(following[at] - x[at], intensity, ca.SX(0))
    surplus = ca.substitute(ca.sum1(landed[fleets]), intensity, balancing)

    imbalance = ca.substitute(following[at] / x[at] - 1, intensity, balancing)
    slope = ca.jacobian(surplus, multiple)
    quantities = ca.vertcat(surplus, x[at], surplus / x[at])
    # The peak moves with the parameters, as the implicit function theorem says.
    moves = -ca.jacobian(slope, observed.symbols) / ca.jacobian(slope, multiple)
    gradients = ca.jacobian(quantities, observed.symbols) + ca.jacobian(quantities, multiple) @ moves
    curve = ca.Function("curve", [multiple, observed.symbols], [surplus, slope, imbalance])
    heights, slopes, imbalances = (values.full().ravel() for values in curve(SEARCHED[None, :], estimate.values))
    # No fishing can hold a stock at a size that its growth never reaches.
    slopes[~(np.abs(imbalances) < 1e-8)] = np.nan
    peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (heights[:-1] > 0))
    if not len(peaks):
        return None
    left = peaks[heights[peaks].argmax()]
    try:
        peak = optimize.brentq(
            lambda size: float(curve(size, estimate.values)[1]), *SEARCHED[left : left + 2], xtol=1e-14
        )
    except ValueError:
        # The curve has a hole there, so this is no peak.
        return None
    values, rates = (estimate.evaluate(ca.substitute(part, multiple, peak)) for part in (quantities, gradients))
    return {
        name: (float(value), estimate.error_of(gradient))
        for name, value, gradient in zip(("MSY", "B_MSY", "F_MSY"), values.ravel(), rates, strict=True)
    }
