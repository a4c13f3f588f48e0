"""Solves a problem from the solution of one with nearly the same numbers."""

import dataclasses

from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.deviations import deviation_gains, gains_by_name
from optfish.engines.nlp.nash import equilibrium
from optfish.engines.nlp.newton import solve_conditions
from optfish.engines.nlp.optimum import Solution, optimum, require_feasible
from optfish.engines.nlp.problem import Problem
from optfish.engines.nlp.rivals import is_small


def continued(problem: Problem, near: Solution, backend: Backend, *, game: bool, newton: bool) -> Solution:
    """Newton's method follows the neighbour's solution; the solver takes over if that fails or ``newton`` is off."""
    if near.problem.graph is not near.problem.model.graph and near.problem.model.graph is problem.graph:
        # The neighbour's kinks had to be rounded, and so will these.
        problem = problem.with_graph(near.problem.graph)
        problem.rounding_error = near.problem.rounding_error
    agents = list(near.points)
    # A neighbour that is only an approximate equilibrium needs the full test, with replies from afar.
    newton = newton and not near.approximate
    points = solve_conditions(problem, agents, near.z, near.points, close=True) if newton else None
    if points is None:
        return (
            equilibrium(problem, agents, backend, near)
            if game
            else optimum(problem, agents[0], backend, near.points[agents[0]])
        )
    z = points[agents[0]].z
    solution = Solution(problem, z, points)
    for agent in agents:
        require_feasible(problem.subproblem(agent), z)
    if not game:
        return solution
    gains, _ = deviation_gains(problem, z, points, backend, from_afar=False, simple_plans=is_small(problem))
    if max(gains.values()) > problem.profile.nash.deviation_tolerance:
        return equilibrium(problem, agents, backend, near)
    return dataclasses.replace(solution, certificate={"deviation_gains": gains_by_name(gains)})
