"""Solves a task as a live Pyomo model, which is built once for each structure and then given new numbers."""

import dataclasses
import functools

import numpy as np
from pyomo.common.collections import ComponentMap

from optfish.engines.nlp.backends import Backend, Outcome, ipopt_options
from optfish.engines.nlp.problem import Point, Task
from optfish.engines.nlp.program import Attempt, ScaledTask
from optfish.engines.pyomo.building import build, limit_pattern
from optfish.engines.pyomo.naming import find
from optfish.engines.pyomo.parameters import derived_parameters, yearly_parameters
from optfish.engines.pyomo.solvers import find_solver, run_solver
from optfish.engines.pyomo.translation import Translation, room
from optfish.interrupts import interruptible


class _LiveModel:
    def __init__(self, task: Task, z: np.ndarray) -> None:
        self.concrete, self.directory = build(task, z)
        self.free = [find(self.concrete, self.directory.variables[index]) for index in task.free]
        self.rows = [find(self.concrete, address) for address in self.directory.rows]

    @functools.cached_property
    def translation(self) -> Translation:
        return Translation(self.concrete)

    def load(self, scaled: ScaledTask, start: Point) -> None:
        task = scaled.task
        self.directory.set_numbers(self.concrete, task, scaled.z)
        ends = (scaled.lower * scaled.scale).tolist(), (scaled.upper * scaled.scale).tolist()
        for variable, lower, upper in zip(self.free, *ends, strict=True):
            variable.bounds = lower, upper
        if start.multipliers is not None:
            self.concrete.dual.update(zip(self.rows, start.multipliers[task.rows].tolist(), strict=True))

    def bound_duals(self, task: Task, start: Point) -> np.ndarray | None:
        """In the translation's order."""
        if start.bound_multipliers is None:
            return None
        duals = ComponentMap(zip(self.free, start.bound_multipliers[task.free], strict=True))
        return np.array([duals[variable] for variable in self.translation.variables])

    def point(self, task: Task, iterations: int) -> Point:
        """Pyomo has no common way to report the bounds' multipliers, so they follow from the others."""
        z, free, scale = self.directory.path(self.concrete), task.free, task.problem.scale
        z[free] = np.clip(z[free], task.lower[free], task.upper[free])
        point = Point(z, self.directory.multipliers(self.concrete, task), iterations=iterations)
        pulls, on_bounds = task.stationarity(point), np.zeros(len(z))
        with np.errstate(invalid="ignore"):
            on_bounds[free] = (pulls * (1 - room(pulls, z / scale, task.lower / scale, task.upper / scale)))[free]
        return dataclasses.replace(point, bound_multipliers=on_bounds)


def _live_model(task: Task, z: np.ndarray) -> _LiveModel:
    problem = task.problem
    derived = tuple((name, problem.model.parameters[name].value) for name in derived_parameters(problem.model))
    steps = problem.timeline.years.tobytes()
    key = ("pyomo", steps, task.agent.weights, limit_pattern(task), derived, yearly_parameters(problem))
    return problem.graph.cached(key, lambda: _LiveModel(task, z))


@interruptible()
def solve(task: Task, start: Point, attempt: Attempt, solver: str | None = None) -> Outcome:
    scaled, live = ScaledTask(task, start, attempt), _live_model(task, start.z)
    live.load(scaled, start)
    if solver:
        status = run_solver(solver, live.concrete, ipopt_options(task, attempt, warm=False))
        iterations = 0
    else:
        options = ipopt_options(task, attempt, warm=scaled.warm)
        status, iterations = live.translation.solve(options, live.bound_duals(task, start))
    return Outcome(status, live.point(task, iterations))


def with_solver(name: str) -> Backend:
    find_solver(name)
    return functools.partial(solve, solver=name)
