"""The tax on each catch under which players who do not cooperate choose the joint optimum (a Pigouvian tax).

At the joint path ``z``, an agent with payoff ``J``, dynamics ``c`` and other limits ``g`` is at an optimum if

    (dc/dz)' lambda + sum_kj tax_kj dB_kj/dz = dJ/dz - (dg/dz)' nu

in its own variables. ``B_kj`` is what a tax of 1 on control ``j`` in step ``k`` costs it, and ``nu`` are the planner's
multipliers. That is a square linear system in its shadow prices ``lambda`` and its taxes, ``(steps, controls)``.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from optfish.engines.agents import Agent
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem
from optfish.errors import NotSolvedError
from optfish.model.evaluation import call_flat


def corrective_taxes(joint: Solution, agents: Sequence[Agent], taxes: Sequence[str]) -> np.ndarray:
    """A row for each step. ``taxes`` names, for each control, the parameter (now 0) that taxes its catch.

    At the joint path, and with the planner's prices on bounds and constraints, an agent's optimality conditions are
    linear in its taxes and in its own shadow prices, and there are just as many of them.
    """
    problem, (point,) = joint.problem, joint.points.values()
    found = np.zeros(problem.transcription.control_index.shape)
    for agent in agents:
        subproblem = problem.subproblem(agent)
        steps, controls = np.nonzero(np.isin(problem.transcription.control_index, subproblem.free))
        if len(steps):
            found[steps, controls] = _taxes_on(subproblem, point, taxes, steps, controls)
    return found


def _taxes_on(
    subproblem: Subproblem, point: PrimalDualPoint, taxes: Sequence[str], steps: np.ndarray, controls: np.ndarray
) -> np.ndarray:
    problem, layout = subproblem.problem, subproblem.problem.transcription
    assert point.multipliers is not None and point.bound_multipliers is not None
    moves_state = np.tile([kind.state is not None for kind in layout.stage.kinds], layout.steps)
    dynamics = subproblem.rows[(moves_state & (problem.row_lower == problem.row_upper))[subproblem.rows]]
    kept = np.where(np.isin(np.arange(layout.row_count), np.setdiff1d(subproblem.rows, dynamics)), point.multipliers, 0)
    bounded = np.isfinite(subproblem.lower) | np.isfinite(subproblem.upper)
    left = subproblem.stationarity(PrimalDualPoint(point.z, kept)) - point.bound_multipliers * bounded
    places = layout.jacobian.rows, layout.jacobian.columns
    jacobian = scipy.sparse.csr_array(
        (problem.entries(layout.jacobian, point.z), places), shape=(layout.row_count, layout.size)
    )
    burdens = scipy.sparse.vstack([_burden(problem, subproblem, point.z, name) for name in taxes], format="csr")
    matrix = scipy.sparse.vstack([jacobian[dynamics], burdens[controls * layout.steps + steps]]).T.tocsr()[
        subproblem.free
    ]
    scale = problem.scale[subproblem.free]
    try:
        return splu((matrix * scale[:, None]).tocsc()).solve(left[subproblem.free] * scale)[len(dynamics) :]
    except (RuntimeError, ValueError):
        raise NotSolvedError(f"no tax on the catches of {subproblem.agent.name} can steer all of its choices") from None


def _burden(problem: Problem, subproblem: Subproblem, z: np.ndarray, tax: str) -> scipy.sparse.csr_array:
    """A row for each step: the gradient of what a tax of 1 in that step costs the agent."""
    layout, timeline = problem.transcription, problem.timeline
    taxed = timeline.parameters.copy()
    taxed[:, problem.graph.parameters[tax]] = 1
    with_tax = call_flat(layout.gradient.values, z, taxed, timeline.clock, subproblem.weights)[0]
    costs = (problem.entries(layout.gradient, z, subproblem.weights) - with_tax)[: layout.windows.size]
    rows = np.repeat(np.arange(layout.steps), layout.windows.shape[1])
    return scipy.sparse.csr_array((costs, (rows, layout.windows.ravel())), shape=(layout.steps, layout.size))
