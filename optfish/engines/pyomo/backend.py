"""Solves a subproblem as a live Pyomo model, which is built once for each structure and then given new numbers."""

import dataclasses
import functools

import numpy as np
from pyomo.common.collections import ComponentMap

from optfish.engines.nlp.backends import Backend, Outcome, ipopt_options
from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.engines.nlp.program import Attempt, ScaledSubproblem
from optfish.engines.pyomo.building import build, limit_pattern
from optfish.engines.pyomo.naming import find
from optfish.engines.pyomo.parameters import derived_parameters, yearly_parameters
from optfish.engines.pyomo.solvers import find_solver, run_solver
from optfish.engines.pyomo.translation import Translation, room
from optfish.interrupts import interruptible


class _LiveModel:
    def __init__(self, subproblem: Subproblem, z: np.ndarray) -> None:
        self.concrete, self.directory = build(subproblem, z)
        self.free = [find(self.concrete, self.directory.variables[index]) for index in subproblem.free]
        self.rows = [find(self.concrete, address) for address in self.directory.rows]

    @functools.cached_property
    def translation(self) -> Translation:
        return Translation(self.concrete)

    def load(self, scaled: ScaledSubproblem, start: PrimalDualPoint) -> None:
        subproblem = scaled.subproblem
        self.directory.set_numbers(self.concrete, subproblem, scaled.z)
        ends = (scaled.lower * scaled.scale).tolist(), (scaled.upper * scaled.scale).tolist()
        for variable, lower, upper in zip(self.free, *ends, strict=True):
            variable.bounds = lower, upper
        if start.multipliers is not None:
            self.concrete.dual.update(zip(self.rows, start.multipliers[subproblem.rows].tolist(), strict=True))

    def bound_duals(self, subproblem: Subproblem, start: PrimalDualPoint) -> np.ndarray | None:
        """In the translation's order."""
        if start.bound_multipliers is None:
            return None
        duals = ComponentMap(zip(self.free, start.bound_multipliers[subproblem.free], strict=True))
        return np.array([duals[variable] for variable in self.translation.variables])

    def point(self, subproblem: Subproblem, iterations: int) -> PrimalDualPoint:
        """Pyomo has no common way to report the bounds' multipliers, so they follow from the others."""
        z, free, scale = self.directory.path(self.concrete), subproblem.free, subproblem.problem.scale
        z[free] = np.clip(z[free], subproblem.lower[free], subproblem.upper[free])
        point = PrimalDualPoint(z, self.directory.multipliers(self.concrete, subproblem), iterations=iterations)
        slopes, on_bounds = subproblem.stationarity(point), np.zeros(len(z))
        with np.errstate(invalid="ignore"):
            on_bounds[free] = (
                slopes * (1 - room(slopes, z / scale, subproblem.lower / scale, subproblem.upper / scale))
            )[free]
        return dataclasses.replace(point, bound_multipliers=on_bounds)


def _live_model(subproblem: Subproblem, z: np.ndarray) -> _LiveModel:
    problem = subproblem.problem
    derived = tuple((name, problem.model.parameters[name].value) for name in derived_parameters(problem.model))
    steps = problem.timeline.years.tobytes()
    key = ("pyomo", steps, subproblem.agent.weights, limit_pattern(subproblem), derived, yearly_parameters(problem))
    return problem.graph.cached(key, lambda: _LiveModel(subproblem, z))


@interruptible()
def solve(subproblem: Subproblem, start: PrimalDualPoint, attempt: Attempt, solver: str | None = None) -> Outcome:
    scaled, live = ScaledSubproblem(subproblem, start, attempt), _live_model(subproblem, start.z)
    live.load(scaled, start)
    if solver:
        status = run_solver(solver, live.concrete, ipopt_options(subproblem, attempt, warm=False))
        iterations = 0
    else:
        options = ipopt_options(subproblem, attempt, warm=scaled.warm)
        status, iterations = live.translation.solve(options, live.bound_duals(subproblem, start))
    return Outcome(status, live.point(subproblem, iterations))


def with_solver(name: str) -> Backend:
    find_solver(name)
    return functools.partial(solve, solver=name)
