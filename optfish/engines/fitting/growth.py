"""Full-information maximum likelihood of each year's biomass ``x'``, given that of the year before, ``x``.

The biomass is taken to be observed exactly, so all the error is in the growth. Each stock's step gives one standard
normal number ``z``. In continuous time a year is one Euler step, as in Aanestad, Sandal and Eide (2009, section 5.2.4):

    z = (x' - x - drift) / diffusion.

In discrete time ``x' = next(x, u, w)`` is solved for the stock's own shock ``w``. Then ``z = w / sd`` for a normal
shock, and ``z = (log w + sd^2 / 2) / sd`` for a lognormal one.

The ``z`` of one year have the correlation matrix ``R`` between the ``n`` stocks. The density is that of the relative
growth ``g = (x' - x) / x``, so that it has no unit. By the change of variables from ``z`` to ``g``,

    log L = - sum over the years of [ z . R^-1 z / 2 + log det(R) / 2 + sum_i log |dg_i/dz_i| + n log(2 pi) / 2 ].

``biomass`` has the shape (years, stocks), and ``amounts`` has (years, controls).
"""

import itertools
from collections.abc import Mapping

import casadi as ca
import numpy as np

from optfish.engines.fitting.likelihood import ROUNDING, Likelihood
from optfish.engines.fitting.observed import Observed, newton
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.distributions import Form, StandardForm
from optfish.model.influence import dynamics_of, shocks_of
from optfish.model.numbers import traced_distribution


def usable_steps(biomass: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The rows that have every stock and catch, and are followed by a row with every stock."""
    complete = np.isfinite(biomass).all(axis=1)
    return np.flatnonzero(complete[:-1] & complete[1:] & np.isfinite(amounts[:-1]).all(axis=1))


def expected_next(model: Model) -> ca.SX:
    graph = model.graph
    dynamics = graph.without_noise(graph.following)
    return dynamics if graph.discrete else graph.x + dynamics


def growth_likelihood(
    observed: Observed, biomass: np.ndarray, correlations: Mapping[tuple[str, str], str]
) -> tuple[Likelihood, ca.SX]:
    """The likelihood, and the biomass expected after each usable step, a row a step.

    ``correlations`` names the parameter for each pair of states.
    """
    model, graph = observed.model, observed.model.graph
    columns = zip(*(_noise(model, state) for state in model.states), strict=True)
    results = [expected_next(model), *(ca.vertcat(*column) for column in columns), _correlation(model, correlations)]
    step = ca.Function("step", [graph.x_next, graph.x, graph.u, graph.p, graph.year], results)
    expected, residuals, total = [], [], ca.SX(0)
    for row in usable_steps(biomass, observed.fishing.amounts):
        following, residual, shift, sd, log_slope, correlation = step(
            biomass[row + 1], *observed.arguments(biomass[row], row)
        )
        # The factorisation gives NaN, and so no likelihood, where the correlations are impossible together.
        factor = ca.chol(correlation).T
        whitened = ca.solve(factor, ca.horzcat((residual + shift) / sd, ca.diag(ROUNDING / sd)))
        total -= ca.sumsqr(whitened) / 2 + ca.sum1(ca.log(ca.diag(factor) * ca.fabs(sd)) + log_slope)
        expected.append(following.T)
        residuals.append(residual)
    stacked = ca.vertcat(*residuals)
    total -= stacked.numel() * np.log(2 * np.pi) / 2
    noise = sum(unknown.nuisance for unknown in observed.unknowns)
    return Likelihood(observed.unknowns, observed.symbols, total, stacked, noise), ca.vertcat(*expected)


def _correlation(model: Model, names: Mapping[tuple[str, str], str]) -> ca.SX:
    graph = model.graph
    matrix = ca.SX(graph.exact.correlation)
    for pair, name in names.items():
        for one, other in itertools.permutations(pair):
            matrix[graph.states[one], graph.states[other]] = graph.p[graph.parameters[name]]
    return matrix


def _noise(model: Model, state: str) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """A residual, the shift that gives it mean zero, its sd, and the log of d(relative growth) / d(residual)."""
    graph, where = model.graph, model.graph.states[state]
    x, following, dynamics = graph.x[where], graph.x_next[where], dynamics_of(model, state)
    if not graph.discrete:
        return (following - x - dynamics) / x, ca.SX(0), graph.exact.diffusion[where] / x, ca.SX(0)
    name, form = _own_shock(model, state)
    w, lognormal = graph.w[graph.shocks[name]], form.kind is Form.LOGNORMAL
    sd, slope = form.first, ca.jacobian(dynamics, w)
    gap = ca.log(dynamics / following) if ca.depends_on(slope, w) else dynamics - following
    drawn = newton(gap, w, ca.SX(float(lognormal)))
    slope = ca.fabs(ca.substitute(slope, w, drawn)) / x
    if lognormal:
        return ca.log(drawn), sd**2 / 2, sd, ca.log(slope * drawn)
    # In units of relative growth, since the size of a normal shock may be set by a factor outside it.
    return drawn * slope, ca.SX(0), sd * slope, ca.SX(0)


def _own_shock(model: Model, state: str) -> tuple[str, StandardForm]:
    name, *more = shocks_of(model, state)
    shock, form = model.shocks[name], traced_distribution(model, name).standard_form
    shared = any(name in shocks_of(model, other) for other in model.states if other != state)
    if more or shared or shock.size or shock.drawn != "yearly" or form is None or form.kind is Form.UNIFORM:
        raise InputError(
            f"states.{state}.next: to fit biomass, each stock needs one normal or lognormal yearly shock of its own, "
            "or none.",
            "Simplify the noise, or fit to an index",
        )
    return name, form
