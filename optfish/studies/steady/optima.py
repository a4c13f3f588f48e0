"""The equilibria that a planner would choose, and the reference points MSY and MEY."""

import operator

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.engines.steady.optimal import OptimumSearch, SteadyObjective
from optfish.engines.steady.system import Equilibrium, LongRun
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.numbers import equation_by_year
from optfish.studies.regimes import GAMES, agents_of, under_regime
from optfish.studies.solve.solver import PathSolver
from optfish.studies.steady.equilibria import described_equilibrium
from optfish.studies.steady.result import ReferencePoint

TURNPIKE_YEARS = 120


def optimal_equilibria(model: Model, regime: str, profile: ProfileLike = "default") -> list[Equilibrium]:
    if regime in GAMES:
        raise InputError("steady states are found for a planner; for a game, `solve` it over a long horizon")
    model, (agent,) = under_regime(model, regime), agents_of(model, regime)
    long_run = LongRun.of(model, optimal=True)
    factors = equation_by_year(model, "discount_factors", [long_run.year])[0, np.flatnonzero(agent.weights)]
    if np.ptp(factors) > 1e-12:
        raise InputError(
            "players who discount differently have no joint steady state. Give them one rate, or use `solve` over a "
            "finite horizon."
        )
    search = _search(model, agent, factors[0], long_run)
    found = search.everywhere()
    if not any(each.stable and each.states.any() for each in found) and not (found and model.graph.states.size <= 4):
        solution = PathSolver(load_profile(profile)).solution(model, regime, TURNPIKE_YEARS)
        layout, middle = solution.problem.transcription, solution.problem.timeline.steps // 2
        known = [each.states for each in found]
        nearby = search.near(solution.z[layout.state_index[middle]], solution.z[layout.control_index[middle]])
        found += [each for each in nearby if not any(np.allclose(each.states, states) for states in known)]
    return found


def _search(model: Model, agent: Agent, factor: float, long_run: LongRun) -> OptimumSearch:
    closed = np.array([model.player_of(name) in agent.closed for name in model.graph.controls.names])
    payoff = ca.dot(ca.DM(agent.weights), model.graph.exact.payoffs)
    return OptimumSearch(model, SteadyObjective(agent.weights, payoff, factor), closed, long_run)


def reference_points(model: Model, long_run: LongRun) -> dict[str, ReferencePoint]:
    """The equilibria with the highest catch (MSY) and the highest yearly payoff (MEY)."""
    graph, name = model.graph, _total_catch(model)
    if name is None:
        return {}
    catch = ca.sum1(graph.trace(name, name, graph.outputs.lengths.get(name) or graph.controls.lengths.get(name)))
    none_closed = np.zeros(graph.controls.size, dtype=bool)
    searches = {
        "MSY": ("catch", OptimumSearch(model, SteadyObjective((name,), catch, 1.0), none_closed, long_run)),
        "MEY": ("payoff", _search(model, Agent.planner(model), 1.0, long_run)),
    }

    def as_point(equilibrium: Equilibrium) -> ReferencePoint:
        found, _ = described_equilibrium(model, equilibrium, long_run)
        landed = float(np.sum({**found["controls"], **found["outputs"]}[name]))
        return ReferencePoint(
            catch=landed,
            payoff=sum(found["payoffs"].values()),
            controls=found["controls"],
            state=found["state"],
            outputs=found["outputs"],
        )

    points = {}
    for label, (measure, search) in searches.items():
        if candidates := [as_point(each) for each in search.everywhere() if each.states.any()]:
            points[label] = max(candidates, key=operator.itemgetter(measure))
    return points


def _total_catch(model: Model) -> str | None:
    """The name of all that is landed: `catch`, or the catch of the only control."""
    if "catch" in (*model.outputs, *model.controls):
        return "catch"
    if model.graph.controls.size > 1:
        return None
    ((name, control),) = model.controls.items()
    return control.catch or name
