"""The maximum sustainable yield of one stock of a fitted model, with standard errors."""

import casadi as ca
import numpy as np
from scipy import optimize

from optfish.engines.fitting.growth import expected_next
from optfish.engines.fitting.likelihood import Estimate
from optfish.engines.fitting.observed import Observed, catches, newton
from optfish.model.influence import controls_of

# Multiples of the stock's mean size.
SEARCHED = np.geomspace(1e-3, 1e3, 241)


def sustainable_yield(
    observed: Observed, estimate: Estimate, stock: str, typical: np.ndarray
) -> dict[str, tuple[float, float]] | None:
    """MSY, and the biomass and harvest rate that give it, each with its standard error; None if there is no peak.

    The other stocks stay at their ``typical`` sizes, and the fleets keep the proportions of their mean fishing.
    """
    model, graph, fishing = observed.model, observed.model.graph, observed.fishing
    at = graph.states[stock].start
    fleets = [graph.controls[name].start for name in controls_of(model, stock)]
    rows = np.flatnonzero(np.isfinite(fishing.amounts).all(axis=1))
    busiest = rows[np.argsort(fishing.amounts[rows][:, fleets].sum(axis=1))[len(rows) // 2 :]]
    usual = sum(observed.arguments(typical, row)[1] for row in busiest) / len(busiest)
    multiple, intensity = ca.SX.sym("multiple"), ca.SX.sym("intensity")
    x, u, year = ca.SX(ca.DM(typical)), ca.SX(usual), float(fishing.years[-1])
    x[at] = multiple * typical[at]
    u[fleets] = intensity * (usual[fleets] + 1e-12)
    following, landed = observed.function(expected_next(model), catches(model))(x, u, observed.parameters(year), year)
    balancing = newton(following[at] - x[at], intensity, ca.SX(0))
    surplus = ca.substitute(ca.sum1(landed[fleets]), intensity, balancing)

    slope = ca.jacobian(surplus, multiple)
    quantities = ca.vertcat(surplus, x[at], surplus / x[at])
    # The peak moves with the parameters, as the implicit function theorem says.
    moves = -ca.jacobian(slope, observed.symbols) / ca.jacobian(slope, multiple)
    gradients = ca.jacobian(quantities, observed.symbols) + ca.jacobian(quantities, multiple) @ moves
    curve = ca.Function("curve", [multiple, observed.symbols], [surplus, slope])
    heights, slopes = (values.full().ravel() for values in curve(SEARCHED[None, :], estimate.values))
    peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (heights[:-1] > 0))
    if not len(peaks):
        return None
    left = peaks[heights[peaks].argmax()]
    peak = optimize.brentq(lambda size: float(curve(size, estimate.values)[1]), *SEARCHED[left : left + 2], xtol=1e-14)
    values, rates = (estimate.evaluate(ca.substitute(part, multiple, peak)) for part in (quantities, gradients))
    return {
        name: (float(value), estimate.error_of(gradient))
        for name, value, gradient in zip(("MSY", "B_MSY", "F_MSY"), values.ravel(), rates, strict=True)
    }
