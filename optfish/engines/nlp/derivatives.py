"""Exact derivatives of every player's payoff, by the adjoint of the stacked optimality conditions.

The conditions ``F(v, theta) = 0`` define the solution ``v`` for parameters ``theta``. By the implicit function theorem
(Fiacco 1983), with ``K = dF/dv``, a payoff ``J`` moves by

    dJ/dtheta - y . dF/dtheta,    where    K' y = dJ/dv.

That is one solve for each of the ``P`` players, however many parameters there are. In a game ``v`` holds every player's
choices, so the rivals' responses are included. The results are ``(P, parameters)`` and, for the start, ``(P, states)``.
"""

import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.nlp.conditions import KktIterate, KktSystem
from optfish.engines.nlp.newton import centred, linearise, solve_conditions
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.problem import Problem, Subproblem
from optfish.engines.nlp.tail import Tail
from optfish.errors import NotSolvedError
from optfish.model.evaluation import by_rows
from optfish.model.numbers import given_parameters, initial_expression, parameter_resolver
from optfish.wording import spelled

# A limit whose slack and dual are both below this is about to bind or let go.
ON_THE_VERGE = 1e-5


@dataclasses.dataclass(frozen=True)
class Derivatives:
    """A row for each player."""

    parameters: np.ndarray
    """For the same small addition in every year."""
    proportional: np.ndarray
    """For the same small share more in every year."""
    start: np.ndarray
    verges: list[str]


def _pullbacks(problem: Problem) -> dict[str, ca.Function]:
    graph, stage = problem.graph, problem.transcription.stage
    rows, players = len(stage.kinds), len(graph.players)
    own, weights = ca.SX.sym("own", players), ca.SX.sym("weights", players)
    multipliers, on_rows = ca.SX.sym("multipliers", rows), ca.SX.sym("on_rows", rows)

    def pullback(variables: ca.SX, payoffs: ca.SX, constraints: ca.SX) -> ca.Function:
        direction = ca.SX.sym("direction", variables.numel())
        slope = ca.jtimes(ca.dot(weights, payoffs) - ca.dot(multipliers, constraints), variables, direction)
        total = ca.dot(own, payoffs) - slope - ca.dot(on_rows, constraints)
        gradients = [ca.densify(ca.gradient(total, symbols)) for symbols in (variables, graph.p, weights)]
        return ca.Function(
            "pullback", [variables, graph.p, stage.clock, own, weights, multipliers, on_rows, direction], gradients
        )

    def of_parameters(name: str, column: ca.SX) -> ca.Function:
        seed = ca.SX.sym("seed", column.numel())
        return ca.Function(name, [graph.p, graph.year, seed], [ca.densify(ca.jtimes(column, graph.p, seed, True))])

    return {
        "stage": pullback(stage.variables, stage.flows, stage.rows),
        "terminal": pullback(graph.x, stage.terminal_values, ca.SX.zeros(rows)),
        "limits": of_parameters("limits", ca.vertcat(*stage.bounds(graph.p, graph.year))),
        "discounting": of_parameters("discounting", ca.log(graph.exact.discount_factors)),
    }


def payoff_derivatives(solution: Solution, tail: Tail | None = None) -> Derivatives:
    """With a ``tail``, of the payoffs for ever."""
    problem, agents = solution.problem, list(solution.points)
    conditions = KktSystem(problem, agents)
    points = solve_conditions(problem, agents, solution.z, solution.points, close=True)
    iterate = points and centred(conditions, points[agents[0]].z, points)
    linear = iterate and linearise(conditions, iterate, conditions.constraint_jacobian(iterate.z))
    if not (iterate and linear):
        raise NotSolvedError(
            "The optimality conditions are singular here, so the solution is not unique and has no derivatives.",
            f"Use {spelled('sweep(one_at_a_time=True)', '`sweep --one-at-a-time`')} for finite changes.",
        )
    parts, layout, timeline = conditions.structure, problem.transcription, problem.timeline
    by_year, starts = [], []
    counts = tail.counts(problem.discounting) if tail else 1.0
    for unit in np.eye(len(problem.graph.players)):
        weights = problem.discounting * counts * unit
        slopes = np.bincount(layout.gradient.rows, problem.entries(layout.gradient, iterate.z, weights), layout.size)
        right = np.r_[(slopes * problem.scale)[parts.variables], np.zeros(parts.multiplier_count)]
        adjoint = linear.factors.solve(right, transposed=True)
        on_parameters, on_start = _pull_back(conditions, iterate, counts * unit, adjoint, tail)
        by_year.append(on_parameters)
        starts.append(on_start)
    totals = _through_expressions(problem, np.array(by_year), np.array(starts))
    return Derivatives(
        totals.sum(axis=1), (totals * timeline.parameters).sum(axis=1), np.array(starts), _verges(conditions, iterate)
    )


def _pull_back(
    conditions: KktSystem, iterate: KktIterate, counts: np.ndarray, adjoint: np.ndarray, tail: Tail | None
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of one player's payoff in each step's parameters, and in the start.

    ``counts`` says how many times each player's discounted flow in each step is in that payoff.
    """
    problem, parts, z = conditions.problem, conditions.structure, iterate.z
    layout, timeline, steps = problem.transcription, problem.timeline, problem.timeline.steps
    functions = problem.graph.cached("pullbacks", lambda: _pullbacks(problem))
    on_constraints = adjoint[parts.first_constraint :] * conditions.constraint_factors
    on_z, on_p = np.zeros(layout.size), np.zeros(timeline.parameters.shape)
    on_weights, on_bounds = problem.flows(z) * counts, np.zeros(len(parts.bound_variables))
    barrier_curvature = (iterate.duals / iterate.slacks)[conditions.split :]
    for index, (subproblem, block) in enumerate(zip(conditions.subproblems, parts.blocks, strict=True)):
        direction = np.zeros(layout.size)
        direction[subproblem.free] = (
            adjoint[block.equations] * problem.scale[subproblem.free] * conditions.objective_scale
        )
        multipliers = conditions.row_multipliers(iterate.multipliers, block).reshape(steps, -1)
        # The payoff's own derivative and the constraints belong to no agent, and are counted with the first.
        own = problem.discounting * counts * (index == 0)
        on_rows = np.bincount(parts.constraint_rows, on_constraints * (index == 0), layout.row_count).reshape(steps, -1)
        for name, variables, when in (
            ("stage", layout.windows, slice(-1)),
            ("terminal", layout.state_index[-1:], slice(-1, None)),
        ):
            given = timeline.parameters[when], timeline.clock[when], own[when], subproblem.weights[when]
            rows = multipliers[: len(variables)], on_rows[: len(variables)]
            by_z, by_p, by_weights = by_rows(functions[name], z[variables], *given, *rows, direction[variables])
            on_z += np.bincount(variables.ravel(), by_z.ravel(), layout.size)
            on_p[when] += by_p
            on_weights[when] += by_weights * subproblem.agent.weights
        held = block.equation_of[parts.bound_variables[block.bounds]]
        on_bounds[block.bounds] -= (
            adjoint[held] * (parts.bound_signs * barrier_curvature * conditions.bound_factors)[block.bounds]
        )

    start = len(problem.model.initial_state)
    on_lower, on_upper = (
        np.bincount(parts.bound_variables, on_bounds * (parts.bound_signs == sign), layout.size) for sign in (-1, 1)
    )
    on_lower = on_lower + np.where(
        (problem.lower == problem.upper) & (layout.state_of < 0) & (problem.lower != 0), on_z, 0
    )
    on_limits = [
        np.bincount(parts.constraint_rows, on_constraints * (parts.constraint_signs == sign), layout.row_count)
        for sign in (-1, 1)
    ]
    seeds = np.hstack([part.reshape(steps, -1) for part in (on_lower[start:], on_upper[start:], *on_limits)])
    later = np.cumsum((on_weights * problem.discounting)[::-1], axis=0)[::-1][1:] * timeline.lengths[:, None]
    if tail:
        # The discounting within the years that repeat also sets how much their repeats count.
        cycle = slice(tail.first, tail.cut)
        earned = (problem.flows(z) * problem.discounting * counts)[cycle].sum(axis=0)
        later[cycle] += earned * tail.repeats(problem.discounting) * timeline.lengths[cycle, None]
    for name, seed in (("limits", seeds), ("discounting", later)):
        on_p[:-1] += by_rows(functions[name], timeline.parameters[:-1], timeline.parameter_years[:-1], seed)[0]
    return on_p, on_z[:start]


def _through_expressions(problem: Problem, by_year: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Adds what each parameter does through the start, and through the parameters that are derived from it."""
    model, graph, timeline = problem.model, problem.graph, problem.timeline
    start = ca.Function(
        "start", [graph.p, graph.year], [ca.jacobian(graph.without_noise(initial_expression(model)), graph.p)]
    )
    by_year[:, 0] += starts @ start(model.parameter_vector, model.first_year).full()
    given, shift, seed = (ca.SX.sym(name, graph.p.numel()) for name in ("given", "shift", "seed"))
    resolved = parameter_resolver(model, shifted=True)(given, graph.year, shift)
    chain = ca.Function(
        "chain",
        [given, graph.year, seed],
        [ca.densify(ca.substitute(ca.jtimes(resolved, shift, seed, True), shift, 0 * shift))],
    )
    table = given_parameters(model, timeline.parameter_years)
    return np.array([by_rows(chain, table, timeline.parameter_years, np.nan_to_num(seeds))[0] for seeds in by_year])


def _verges(conditions: KktSystem, iterate: KktIterate) -> list[str]:
    problem, parts = conditions.problem, conditions.structure
    layout, names = problem.transcription, []
    for index in np.flatnonzero(np.maximum(iterate.slacks, iterate.duals / Subproblem.PAYOFF_SIZE) < ON_THE_VERGE):
        if index < conditions.split:
            step, column = divmod(int(parts.constraint_rows[parts.inequalities[index]]), len(layout.stage.kinds))
            label = layout.stage.kinds[column].label
        elif layout.state_of[variable := parts.bound_variables[index - conditions.split]] < 0:
            step, column = np.argwhere(layout.control_index == variable)[0]
            label = problem.graph.controls.labels[column]
        else:
            continue
        if problem.discounting[step].max() > 1e-3:
            names.append(f"{label} in year {problem.timeline.years[step]:g}")
    return names
