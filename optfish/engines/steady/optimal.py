"""Steady states of the optimality conditions, for each set of limits that might bind.

A planner maximises a discounted payoff under the dynamics ``f`` and the limits ``g(x, u) >= 0``, which are the
controls' bounds and the lasting constraints. With costates ``lambda`` and multipliers ``mu >= 0``, the current-value
Hamiltonian and the conditions of the maximum principle at rest (see Clark 1990) are

    continuous time, discount rate rho          yearly, discount factor beta
    H = payoff + lambda . f + mu . g            H = payoff + lambda . (f - x_next) + mu . g
    f = 0                                       f = x_next = x
    dH/du = 0                                   dH/du = 0
    dH/dx = rho lambda                          dH/dx_next + beta dH/dx = 0

and for each limit either ``g = 0`` or ``mu = 0``. A stock's shadow price is ``lambda``, or ``lambda / beta`` in a
yearly model. Without discounting these are the conditions for the highest sustainable payoff.

Near a steady state, a disturbance ``d`` of the unknowns that grows as ``exp(z t)``, or as ``z^t`` in a yearly model,
obeys

    (C0 + C1 z + C2 z^2) d = 0.

Optimal paths converge to the steady state if these eigenvalues ``z`` make it a saddle point.

The unknowns are stacked as ``(x, u, lambda, mu)``, of the lengths ``n``, ``m``, ``n`` and the number of limits.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import casadi as ca
import numpy as np
import scipy.linalg

from optfish.engines.nlp.guess import survey
from optfish.engines.steady.constant import SearchRegion, is_on_face, relaxed_floors
from optfish.engines.steady.system import Equilibrium, LongRun, SquareSystem, distinct, newton, with_jacobian
from optfish.engines.stepping import Timeline
from optfish.model.declaration import Model
from optfish.model.graph import depends

MOST_BINDING_SETS = 40


class SteadyConditions:
    """``equations`` gives the conditions and their Jacobian, and ``linearised`` gives d2H/du2, C0, C1 and C2."""

    def __init__(self, model: Model, objective: ca.SX) -> None:
        graph, exact = model.graph, model.graph.exact
        lasting = [
            index
            for index, name in enumerate(graph.constraints.names)
            if not (model.constraints[name].final or model.constraints[name].years)
        ]
        limits = [graph.u - exact.control_lower, exact.control_upper - graph.u]
        if lasting:
            limits += [
                (exact.constraint_values - exact.constraint_lower)[lasting],
                (exact.constraint_upper - exact.constraint_values)[lasting],
            ]
        slacks = graph.without_noise(ca.vertcat(*limits))
        self.slacks = ca.Function("slacks", [graph.x, graph.u, graph.x_next, graph.p, graph.year], [slacks])
        slacks = ca.if_else(slacks < np.inf, slacks, 1)
        costates = ca.SX.sym("costate", graph.states.size)
        multipliers = ca.SX.sym("multiplier", slacks.numel())
        discount_factor = ca.SX.sym("factor")
        dynamics = graph.without_noise(exact.dynamics)
        gap = dynamics - graph.x_next if graph.discrete else dynamics
        hamiltonian = graph.without_noise(objective) + ca.dot(costates, gap) + ca.dot(multipliers, slacks)
        unknowns = ca.vertcat(graph.x, graph.u, costates, multipliers)
        given = [graph.p, graph.year, discount_factor]
        on_controls = ca.gradient(hamiltonian, graph.u)
        on_states = ca.gradient(hamiltonian, graph.x)
        if graph.discrete:
            # Each year's conditions tie it to the year after: equations(now) + equations(later) = 0.
            now = ca.vertcat(gap, on_controls, ca.gradient(hamiltonian, graph.x_next), slacks)
            later = discount_factor * on_states
            later = ca.vertcat(ca.SX.zeros(graph.states.size + graph.controls.size), later, ca.SX.zeros(slacks.numel()))
            by_next = [
                ca.horzcat(ca.jacobian(part, graph.x_next), ca.SX(part.numel(), unknowns.numel() - graph.states.size))
                for part in (now, later)
            ]
            coefficients = [ca.jacobian(now, unknowns), by_next[0] + ca.jacobian(later, unknowns), by_next[1]]
            equations = now + later
        else:
            equations = ca.vertcat(gap, on_controls, on_states + ca.log(discount_factor) * costates, slacks)
            signs = np.r_[
                -np.ones(graph.states.size),
                np.zeros(graph.controls.size),
                np.ones(graph.states.size),
                np.zeros(slacks.numel()),
            ]
            coefficients = [
                ca.jacobian(equations, unknowns),
                ca.SX(np.diag(signs)),
                ca.SX(unknowns.numel(), unknowns.numel()),
            ]
        hessian = ca.hessian(hamiltonian, graph.u)[0]
        equations, hessian, *coefficients = ca.substitute(
            [equations, hessian, *coefficients], [graph.x_next], [graph.x]
        )
        self.equations = with_jacobian("conditions", unknowns, equations, given)
        self.linearised = ca.Function(
            "linearised", [unknowns, *given], [ca.densify(part) for part in (hessian, *coefficients)]
        )
        self.fixed_floor = np.array([not depends(bound, graph.x) for bound in ca.vertsplit(exact.control_lower)])


@dataclasses.dataclass(frozen=True)
class SteadyObjective:
    key: tuple[str | float, ...]
    """Tells this payoff from the model's others, so that its conditions are derived only once."""
    payoff: ca.SX
    discount_factor: float
    """1 asks for the highest sustainable payoff."""


class OptimumSearch:
    """``closed`` says for each control whether it must stay at rest."""

    def __init__(self, model: Model, objective: SteadyObjective, closed: np.ndarray, long_run: LongRun) -> None:
        self.model, self.discount_factor, self.closed = model, objective.discount_factor, closed
        graph = model.graph
        self.conditions = graph.cached(
            ("steady conditions", *objective.key), lambda: SteadyConditions(model, objective.payoff)
        )
        self.control_sizes = survey(model, Timeline.of(model)).sizes.controls
        self.region = SearchRegion(model, np.zeros(graph.controls.size), long_run)
        self.system = SquareSystem(self.conditions.equations, (*self.region.given, self.discount_factor))
        self.n, self.m = graph.states.size, graph.controls.size

    def slacks(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        return self.conditions.slacks(states, controls, states, *self.region.given).full().ravel()

    def everywhere(self) -> list[Equilibrium]:
        """From many starts, on every face and with every plausible set of binding limits."""
        found, random = [], np.random.default_rng(0)
        for dead in self.region.faces:
            states = self.region.starts(dead)
            controls = self.control_sizes * np.exp(random.normal(-1, 1, (len(states), self.m)))
            idle = self.region.idle_controls(dead) | self.closed
            for binding in self._binding_sets(idle):
                found += self._solve(dead, idle, binding, states, controls)
        return self._distinct(found)

    def near(self, states: np.ndarray, controls: np.ndarray) -> list[Equilibrium]:
        """From one point, such as the middle of a long optimal path, with the limits that bind there."""
        slacks = self.slacks(states, controls)
        scale = (
            np.abs(slacks - self.slacks(1.1 * states, controls + 0.1 * self.control_sizes))
            if np.isfinite(slacks).any()
            else slacks
        )
        dead = np.zeros(self.n, dtype=bool)
        binding = np.isfinite(slacks) & (slacks < 1e-4 * np.nan_to_num(scale))
        binding[: 2 * self.m] &= ~np.tile(self.closed, 2)
        return self._solve(dead, self.closed, binding, states[None], controls[None])

    def _binding_sets(self, idle: np.ndarray) -> Iterator[np.ndarray]:
        possible = np.isfinite(self.slacks(self.region.sizes, self.control_sizes))
        possible[: 2 * self.m] &= ~np.tile(idle, 2)
        choices = (
            chosen
            for count in range((~idle).sum() + 1)
            for chosen in itertools.combinations(np.flatnonzero(possible), count)
        )
        for chosen in itertools.islice(choices, MOST_BINDING_SETS):
            binding = np.isin(np.arange(len(possible)), chosen)
            if not (binding[: self.m] & binding[self.m : 2 * self.m]).any():
                yield binding

    def _solve(
        self, dead: np.ndarray, idle: np.ndarray, binding: np.ndarray, states: np.ndarray, controls: np.ndarray
    ) -> list[Equilibrium]:
        n, m, region = self.n, self.m, self.region
        lowest = -self.slacks(region.sizes, np.zeros(m))[:m]
        floored = binding[:m] & self.conditions.fixed_floor
        controls = np.where(
            idle,
            np.maximum(lowest, 0),
            np.where(floored, lowest, np.maximum(controls, lowest + 1e-3 * self.control_sizes)),
        )
        # A control on a fixed floor is set there and its condition checked afterwards: its curvature may be infinite.
        solved_constraints = binding & ~np.r_[floored, np.zeros(len(binding) - m, dtype=bool)]
        chosen = np.r_[~dead, ~(idle | floored), ~dead, solved_constraints]
        starts = self._with_multipliers(
            np.hstack([states, controls, np.zeros((len(states), n + len(binding)))]), chosen
        )
        floors = np.r_[
            relaxed_floors(region)[0],
            np.where(self.conditions.fixed_floor, lowest, -np.inf),
            np.full(n + len(binding), -np.inf),
        ]
        payoff_size = np.abs(np.nan_to_num(starts[:, n + m : 2 * n + m] * region.sizes)).max(axis=1)
        payoff_size = np.median(payoff_size) or 1.0
        sizes = np.r_[
            region.sizes,
            self.control_sizes,
            payoff_size / region.sizes,
            np.full(len(binding), payoff_size / self.control_sizes.max()),
        ]
        free, found = np.flatnonzero(chosen), []
        for root in newton(self.system, starts, free, floors, sizes):
            x, u, costates, multipliers = np.split(root, [n, n + m, 2 * n + m])
            residuals = self.system.residuals(root)
            # Where the other stocks are, a dead one may come back.
            if (residuals[:n][dead] > 1e-7 * region.sizes[dead]).any():
                continue
            slopes = residuals[n : n + m] * self.control_sizes
            slacks = self.slacks(x, u)
            allowed = is_on_face(x, dead, region) and (slacks >= -1e-8 * np.abs(u).max(initial=1e-300))[~binding].all()
            if allowed and (multipliers >= 0).all() and (slopes[floored] <= 1e-9 * payoff_size).all():
                hessian, *coefficients = (part.full() for part in self.conditions.linearised(root, *self.system.given))
                inner = ~(idle | binding[:m] | binding[m : 2 * m])
                scaled = (hessian * np.outer(self.control_sizes, self.control_sizes))[inner][:, inner]
                if (
                    self.model.graph.discrete
                    or not inner.any()
                    or np.linalg.eigvalsh(scaled).max() <= 1e-9 * payoff_size
                ):
                    stable = self._is_saddle(coefficients, free, sizes) and (region.growth_rates(x, u, dead) < 0).all()
                    found.append(
                        Equilibrium(
                            np.maximum(x, region.floors),
                            u,
                            bool(stable),
                            costates * (1 / self.discount_factor if self.model.graph.discrete else 1),
                        )
                    )
        return found

    def _with_multipliers(self, points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The conditions are linear in the costates and multipliers, so least squares gives them a good start."""
        n, m = self.n, self.m
        index = np.arange(len(chosen))
        multipliers = np.flatnonzero(chosen & (index >= n + m))
        rows = np.flatnonzero(chosen & (index >= n) & (index < 2 * n + m))
        values, jacobians = self.system.evaluate(points)
        weights = np.r_[np.zeros(n), self.control_sizes, self.region.sizes][rows]
        for point, value, jacobian in zip(points, values, jacobians.reshape(len(points), len(chosen), -1), strict=True):
            matrix = jacobian[rows][:, multipliers] * weights[:, None]
            if len(multipliers) and np.isfinite(matrix).all() and np.isfinite(value[rows]).all():
                columns = np.abs(matrix).max(axis=0) + 1e-300
                point[multipliers] = -np.linalg.lstsq(matrix / columns, value[rows] * weights)[0] / columns
        return points

    def _is_saddle(self, coefficients: list[np.ndarray], free: np.ndarray, sizes: np.ndarray) -> bool:
        """The optimal path can converge if every pair of eigenvalues has a stable one. The pairs mirror each
        other about half the discount rate, so that fails just when one lies between zero and that rate."""
        if not len(free):
            return True
        coefficients = [np.nan_to_num(coefficient[free][:, free] * sizes[free]) for coefficient in coefficients]
        rows = np.max([np.abs(coefficient).max(axis=1) for coefficient in coefficients], axis=0)[:, None] + 1e-300
        constant, linear, square = (coefficient / rows for coefficient in coefficients)
        eye, zero = np.eye(len(free)), np.zeros_like(constant)
        with np.errstate(all="ignore"):
            eigenvalues = scipy.linalg.eigvals(
                np.block([[zero, eye], [-constant, -linear]]), np.block([[eye, zero], [zero, square]])
            )
            eigenvalues = eigenvalues[np.abs(eigenvalues) < 1e5]
            rates = np.log(np.abs(eigenvalues)) if self.model.graph.discrete else eigenvalues.real
        return not ((rates >= -1e-9) & (rates <= -np.log(self.discount_factor) + 1e-9)).any()

    def _distinct(self, found: list[Equilibrium]) -> list[Equilibrium]:
        sizes = np.r_[self.region.sizes, self.control_sizes]
        points = np.array([np.r_[each.states, each.controls] for each in found]).reshape(-1, len(sizes))
        return [found[int(np.flatnonzero((points == point).all(axis=1))[0])] for point in distinct(points, sizes)]
