"""The floor of 0 that a state has by default, and the states that their own equation would take below it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from optfish.model import numbers
from optfish.model.distributions import traced_mean
from optfish.model.evaluation import by_rows
from optfish.model.graph import depends
from optfish.model.instructions import unroll
from optfish.model.numbers import TracedModel

# A floor this many standard deviations below the mean is met in one year of a hundred.
WITHIN_REACH = 2.33
MOST_YEARS = 200


def floor_warning(name: str) -> str:
    return (
        f"states.{name}: it would go below 0, but a state without `bounds` is held at or above 0, which changes the "
        "results. Write bounds = [-inf, inf] if it may be negative, or bounds = [0, inf] if the floor is meant."
    )


def default_floors(model: TracedModel) -> np.ndarray:
    """Which entries of the states are held at 0 although the model does not say so."""
    unstated = [model.states[name].bounds is None for name in model.graph.states.names]
    return unstated & (model.evaluate("state_lower") == 0)


def states_that_turn_negative(model: TracedModel) -> Iterator[str]:
    """Those with a default floor that follow a linear equation of their own, such as a recruitment deviation.

    Their mean and variance are known in every year. For any other state only a simulation can tell.
    """
    graph, floored = model.graph, default_floors(model)
    for name in filter(graph.states.is_scalar, model.states):
        index = graph.states[name].start
        if floored[index] and (law := _linear_law(model, index)) and _reaches_floor(model, index, law):
            yield name


def _linear_law(model: TracedModel, index: int) -> ca.Function | None:
    """``(p, year) -> (a, b, variance, least)`` where the drift or next value is ``a + b x`` plus noise of mean 0.

    ``least`` is the lowest that the noise can be.
    """
    graph, x = model.graph, model.graph.x[index]
    row, diffusion = graph.exact.dynamics[index], graph.exact.diffusion[index]
    others = ca.vertcat(*(symbol for entry, symbol in enumerate(ca.vertsplit(graph.x)) if entry != index))
    if depends(row, graph.u, graph.x_next, others) or depends(diffusion, graph.x, graph.u):
        return None
    if not _is_linear(row, ca.vertcat(x, graph.w), ca.vertcat(graph.p, graph.year)):
        return None
    mean, variance, least = ca.substitute(row, x, 0), diffusion**2, ca.if_else(diffusion == 0, 0, -math.inf)
    for name in model.shocks:
        shock = graph.w[graph.shocks[name]]
        if depends(row, shock):
            weights = ca.jacobian(row, shock).T
            distribution = numbers.traced_distribution(model, name)
            centre, spread = traced_mean(distribution), distribution.standard_deviation
            low, high = distribution.support
            mean = ca.substitute(mean, shock, centre * ca.SX.ones(shock.numel()))
            variance += ca.sumsqr(weights * spread)
            ends = ca.fmin(weights * (low - centre), weights * (high - centre))
            least += ca.sum1(ca.if_else(weights * spread == 0, 0, ends))
    columns = [mean, ca.jacobian(row, x), variance, least]
    return ca.Function("law", [graph.p, graph.year], [ca.densify(ca.vertcat(*columns))])


def _is_linear(row: ca.SX, unknowns: ca.SX, given: ca.SX) -> bool:
    """By the degree of each node. A zero second derivative would not do, since a step has one too."""
    nodes, ((result,),) = unroll([unknowns, given], [row])
    degrees: list[int] = []
    for operation, operands, _ in nodes:
        below = [int(operands[0] == 0)] if operation == "input" else [degrees[operand] for operand in operands]
        if operation in ("input", "add", "sub", "neg", "twice"):
            degrees.append(max(below))
        elif operation in ("mul", "if_else_zero") and not (operation == "if_else_zero" and below[0]):
            degrees.append(sum(below))
        else:
            degrees.append(below[0] if operation == "div" and not below[1] else 2 * any(below))
    return degrees[result] <= 1


def _reaches_floor(model: TracedModel, index: int, law: ca.Function) -> bool:
    years = model.first_year + np.arange(
        min(max(model.horizon, model.simulation_horizon or 0), MOST_YEARS), dtype=float
    )
    mean = lowest = start = model.initial_state[index]
    variance = 0.0
    with np.errstate(all="ignore"):
        for a, b, noise, least in by_rows(law, model.parameter_table(years), years)[0]:
            if not model.graph.discrete:
                # A year of the Ornstein-Uhlenbeck process.
                a, b, noise = a * _mean_exp(b), np.exp(b), noise * _mean_exp(2 * b)
            lowest = a + least + (b * lowest if b > 0 else b * (2 * mean - lowest) if b < 0 else 0)
            mean, variance = a + b * mean, b * b * variance + noise
            if max(lowest, mean - WITHIN_REACH * np.sqrt(variance)) < -1e-9 * (abs(start) + abs(a)):
                return True
    return False


def _mean_exp(rate: float) -> float:
    """The mean of ``exp(rate * t)`` over a year."""
    return np.expm1(rate) / rate if rate else 1.0
