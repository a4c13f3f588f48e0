"""The maximum sustainable yield of one stock of a fitted model, and the stock's status against it.

Let ``Y(B)`` be the catch of the fishing that holds the stock's biomass at ``B``, with all its ages or stages at rest:

    B_MSY solves dY/dB = 0,    MSY = Y(B_MSY),    F_MSY = MSY / B_MSY.

Each has the variance ``gradient . covariance gradient`` (the delta method), with its gradient in the fitted parameters.
The status in a year is ``B / B_MSY`` and ``F / F_MSY``, where ``F`` is the catch over ``B``. Intervals are symmetric on
the log scale, and those of the status include what is unknown of ``B`` itself.
"""

import dataclasses
import itertools
import math

import casadi as ca
import numpy as np
from scipy import optimize

from optfish.engines.fitting.growth import expected_next
from optfish.engines.fitting.likelihood import Estimate
from optfish.engines.fitting.observed import Observed, Stocks, catches
from optfish.model.evaluation import call_flat
from optfish.model.graph import depends

# Multiples of the stock's mean size.
SEARCHED = np.geomspace(1e-3, 1e3, 241)
# A control that takes this share as much from a second stock as from its main one lands both.
BYCATCH = 0.2
NEWTON_STEPS, DIFFERENCE = 25, 1e-5
POINTS = ("MSY", "B_MSY", "F_MSY")


@dataclasses.dataclass(frozen=True)
class FishedStock:
    name: str
    entries: list[int]
    """Where its states are: the one that is fished, and its other ages or stages."""
    fleets: list[int] | None
    """The controls that land it; None if one of them also lands another stock."""
    biomass: ca.SX
    unit: str


@dataclasses.dataclass(frozen=True)
class Peak:
    values: np.ndarray
    """In the order of ``POINTS``."""
    gradients: np.ndarray
    """Of the shape (points, unknowns)."""


@dataclasses.dataclass(frozen=True)
class YearlyStatus:
    """Each has a row a year, with the estimate and the two ends of its 95% interval."""

    biomass: np.ndarray
    fishing: np.ndarray


def _usual_controls(observed: Observed, typical: np.ndarray, fleets: list[int]) -> ca.SX:
    """The others' mean, and for these fleets the mean over their busier years, which cannot be zero."""
    amounts = observed.fishing.amounts
    rows = np.flatnonzero(np.isfinite(amounts).all(axis=1))
    controls = [observed.arguments(typical, row)[1] for row in rows.tolist()]
    busier = np.argsort(amounts[rows][:, fleets].sum(axis=1))[len(rows) // 2 :]
    usual = ca.SX(sum(controls) / len(controls))
    # A lone fleet needs no proportions, and its largest catches may be more than the typical stock could give.
    lone = len(fleets) == 1 and observed.fishing.as_catch[fleets[0]]
    usual[fleets] = 1 if lone else sum(controls[at][fleets] for at in busier) / len(busier)
    return usual


def fished_stocks(observed: Observed, estimate: Estimate, typical: np.ndarray) -> list[FishedStock]:
    """Through predation every control can move every stock, so a control lands those from which it takes the most."""
    model, graph = observed.model, observed.model.graph
    year, names = float(observed.fishing.years[-1]), np.array(list(graph.states))
    owners = np.equal.outer(names, graph.states.names)
    losses = observed.function(-ca.jacobian(expected_next(model), graph.u))
    taken = owners @ estimate.evaluate(losses(typical, 0, observed.parameters(year), year))
    lands = (taken > 0) & (taken >= BYCATCH * taken.max(axis=0))
    together = _same_stock(observed, estimate, typical, owners)
    groups = list(dict.fromkeys(tuple(row) for row in together[lands.any(axis=1)]))
    stocks = []
    for group in map(np.array, groups):
        fleets, fished = lands[group].any(axis=0), group & lands.any(axis=1)
        main = str(max(names[fished], key=lambda name: (graph.states.lengths[name] or 1, taken[names == name].sum())))
        entries = np.flatnonzero(owners[group].any(axis=0)).tolist()
        biomass, unit = ca.sum1(graph.x[np.flatnonzero(owners[fished].any(axis=0)).tolist()]), model.unit_of(main)
        if len(groups) == 1 < len(entries) and "biomass" in graph.outputs and graph.outputs.is_scalar("biomass"):
            total = graph.without_noise(graph.exact.outputs[graph.outputs["biomass"]])
            if not depends(total, graph.u, graph.x_next):
                biomass, unit = total, model.unit_of("biomass")
        shared = lands[~group][:, fleets].any()
        stocks.append(FishedStock(main, entries, None if shared else np.flatnonzero(fleets).tolist(), biomass, unit))
    return stocks


def _same_stock(observed: Observed, estimate: Estimate, typical: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """For each pair of states, whether they are stages of one stock.

    No species arises from another, but juveniles arise from adults: they appear where there were none. Two states are
    of one stock if one arises from the other, and acts back on it.
    """
    graph, year = observed.model.graph, float(observed.fishing.years[-1])
    following, parameters = expected_next(observed.model), estimate.evaluate(observed.parameters(year))
    step = observed.function(following)

    def appearing(own: np.ndarray, absent: np.ndarray) -> float:
        return step(np.where(absent, 1e-12, 1) * typical, 0, parameters, year).full()[own].sum() / typical[own].sum()

    stocks = owners @ typical > 0
    arises = np.zeros((len(owners), len(owners)), dtype=bool)
    for one, other in itertools.permutations(np.flatnonzero(stocks), 2):
        own = owners[one]
        arises[one, other] = appearing(own, own) - appearing(own, own | owners[other]) > 1e-6
    acts = owners @ (ca.DM(ca.jacobian_sparsity(following, graph.x), 1).full() > 0) @ owners.T

    def reach(links: np.ndarray) -> np.ndarray:
        return np.linalg.matrix_power(links | np.eye(len(links), dtype=bool), len(links))

    linked = arises & reach(acts).T
    return reach(linked | linked.T)


class _YieldCurve:
    """The stock at rest at a multiple of its mean size. A point is its states and the intensity of its fishing."""

    def __init__(self, observed: Observed, stock: FishedStock, fleets: list[int], typical: np.ndarray) -> None:
        model, year, entries = observed.model, float(observed.fishing.years[-1]), stock.entries
        self.sizes = np.where(typical[entries] > 0, typical[entries], 1)
        multiple, point = ca.SX.sym("multiple"), ca.SX.sym("point", len(entries) + 1)
        x, u = ca.SX(ca.DM(typical)), _usual_controls(observed, typical, fleets)
        x[entries] = multiple * point[:-1] * self.sizes
        u[fleets] = point[-1] * (u[fleets] + 1e-12)
        equations = observed.function(expected_next(model), catches(model), stock.biomass)
        following, landed, biomass = equations(x, u, observed.parameters(year), year)
        mean_biomass = equations(typical, 0, observed.parameters(year), year)[2]
        gaps = ca.vertcat((following - x)[entries] / (multiple * self.sizes), biomass / (multiple * mean_biomass) - 1)
        results = ca.vertcat(gaps, ca.sum1(landed[fleets]), biomass)
        slopes = ca.densify(ca.jacobian(results, ca.vertcat(point, multiple)).T)
        self._function = ca.Function("rest", [point, multiple, observed.symbols], [ca.densify(results), slopes])
        self.unfished = np.r_[np.ones(len(entries)), 0]

    def at(self, multiple: float, values: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        """From a nearby point: the point at rest, its yield, the yield's slope and its biomass; or NaN."""
        for _ in range(NEWTON_STEPS):
            results, slopes = call_flat(self._function, point, np.array(multiple), values)
            slopes = slopes.reshape(len(results), -1)
            try:
                step, drift = np.linalg.solve(slopes[:-2, :-1], np.column_stack([results[:-2], slopes[:-2, -1]])).T
            except np.linalg.LinAlgError:
                break
            if not np.isfinite(step).all():
                break
            if np.abs(results[:-2]).max() < 1e-13:
                return point, results[-2], slopes[-2, -1] - slopes[-2, :-1] @ drift, results[-1]
            point = point - step
        return self.unfished, math.nan, math.nan, math.nan

    def peak(self, low: float, high: float, values: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The multiple with the most yield between two others, and the ``POINTS`` there."""
        multiple = optimize.brentq(lambda size: self.at(size, values, point)[2], low, high, xtol=1e-14)
        _, most, _, biomass = self.at(multiple, values, point)
        return multiple, np.array([most, biomass, most / biomass])


def sustainable_yield(observed: Observed, estimate: Estimate, stock: FishedStock, typical: np.ndarray) -> Peak | None:
    """None if the yield has no peak.

    The other stocks stay at their ``typical`` sizes under their mean fishing, and the fleets keep their proportions.
    """
    curve, middle = _YieldCurve(observed, stock, stock.fleets or [], typical), len(SEARCHED) // 2
    points, heights, slopes = [curve.unfished] * len(SEARCHED), np.empty(len(SEARCHED)), np.empty(len(SEARCHED))
    for side in (range(middle, len(SEARCHED)), range(middle, -1, -1)):
        point = curve.unfished
        for at in side:
            point, heights[at], slopes[at], _ = curve.at(SEARCHED[at], estimate.values, point)
            points[at] = point
    peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (heights[:-1] > 0))
    if not len(peaks):
        return None
    left = peaks[heights[peaks].argmax()]
    sizes = np.maximum(np.abs(estimate.values), np.where(estimate.determined, estimate.standard_errors, 0) / 100)
    steps = DIFFERENCE * np.where(sizes > 0, sizes, 1)
    try:
        multiple, values = curve.peak(SEARCHED[left], SEARCHED[left + 1], estimate.values, points[left])
        above, below = (
            np.column_stack(
                [
                    curve.peak(multiple / 1.05, multiple * 1.05, estimate.values + step, points[left])[1]
                    for step in np.diag(side * steps)
                ]
            )
            for side in (1, -1)
        )
    except ValueError:
        # The curve has a hole there, so this is no peak.
        return None
    # What rounding alone has moved does not depend on the parameter.
    changes = np.where(np.abs(above - below) > 1e-12 * values[:, None], above - below, 0)
    return Peak(values, changes / (2 * steps))


def log_interval(value: float, relative_error: float, quantile: float) -> list[float]:
    margin = quantile * relative_error
    return [0.0, math.inf] if margin > 100 else [value * math.exp(-margin), value * math.exp(margin)]


def yearly_status(
    observed: Observed, estimate: Estimate, stock: FishedStock, stocks: Stocks, peak: Peak
) -> YearlyStatus:
    """NaN in a year without a biomass, and for the fishing also in one without a catch."""
    graph, fishing = observed.model.graph, observed.fishing
    amounts, own = ca.SX.sym("amounts", graph.controls.size), np.isin(range(graph.controls.size), stock.fleets or [])
    # A catch that is given needs no control, and no other fleet's figures.
    controls = observed.controls(graph.x, amounts, graph.p, graph.year)
    landed = ca.substitute(catches(observed.model), graph.u, controls)
    catch = sum(amounts[at] if fishing.as_catch[at] else landed[at] for at in np.flatnonzero(own).tolist())
    measures = ca.vertcat(stock.biomass, catch / stock.biomass)
    function = ca.Function(
        "status",
        [graph.x, amounts, graph.p, graph.year],
        [measures, ca.jacobian(measures, graph.x), ca.jacobian(measures, graph.p)],
    )
    parameters = ca.horzcat(*map(observed.parameters, fishing.years))
    by_year = estimate.evaluate(parameters).T
    moves = estimate.evaluate(ca.jacobian(ca.vec(parameters), observed.symbols)).reshape(*by_year.shape, -1)
    status = np.full((2, len(fishing.years), 3), np.nan)
    for row, year in enumerate(fishing.years):
        at = stocks.states[row], fishing.amounts[row], by_year[row], year
        values, by_state, by_parameter = (matrix.full() for matrix in function(*at))
        for kind, value in enumerate(values.ravel()):
            if value > 0:
                slope, reference = by_state[kind] / value, peak.values[kind + 1]
                gradient = slope @ stocks.slopes[row] + by_parameter[kind] @ moves[row] / value
                error = estimate.error_of(gradient - peak.gradients[kind + 1] / reference)
                error = math.sqrt(error**2 + max(slope @ stocks.covariances[row] @ slope, 0))
                status[kind, row] = value / reference, *log_interval(value / reference, error, estimate.quantile)
            elif value == 0:
                status[kind, row] = 0
    return YearlyStatus(*status)
