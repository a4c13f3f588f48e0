"""Simple plans, followed in the exact model: what a path is tested against, and where other starts come from.

A plan sets an agent's controls to ``rest + theta * (amount + share * stock)``. ``stock`` is the state that the control
acts on, relative to its typical size, and ``theta <= 1`` cuts back whatever would take a state below its floor.
"""

import dataclasses
from collections.abc import Iterator

import casadi as ca
import numpy as np

from optfish.engines.nlp.problem import Subproblem
from optfish.engines.stepping import Rollout, exact_step
from optfish.engines.trajectory import terminal_values
from optfish.model.evaluation import call_flat
from optfish.model.graph import Graph

SUBSTEPS_PER_YEAR = 4
# The most that a step may take of what lies above a state's floor, in yearly and in continuous time.
MOST_TAKEN = {True: 0.9999, False: 0.95}
MOST_SINGLED_OUT = 8
PULSES = "periodic pulses"


@dataclasses.dataclass(frozen=True)
class Plan:
    """``amounts`` and ``shares`` are in the controls' units, for all steps alike or with a row for each."""

    kind: str
    amounts: np.ndarray | float = 0.0
    shares: np.ndarray | float = 0.0


@dataclasses.dataclass(frozen=True)
class Rival:
    """What came of a plan."""

    plan: Plan
    path: Rollout
    earned: np.ndarray
    """The agent's discounted payoff in each step, and at the horizon."""

    @property
    def value(self) -> float:
        return float(self.earned.sum())


def plan_step(graph: Graph, substeps: int) -> ca.Function:
    """``(state, rest, amount, share, targets, given, parameters, clock) -> (next state, controls, payoffs)``.

    ``given`` is the next state where another player's stock is taken as given, and NaN elsewhere.
    """
    return graph.cached(("plan step", substeps), lambda: _plan_step(graph, substeps))


def _plan_step(graph: Graph, substeps: int) -> ca.Function:
    states, controls, exact = graph.states.size, graph.controls.size, graph.exact
    rest, amount, share = (ca.SX.sym(name, controls) for name in ("rest", "amount", "share"))
    targets, given = ca.SX.sym("targets", states, controls), ca.SX.sym("given", states)
    clock = ca.vertcat(graph.year, ca.SX.sym("length"))
    least, most = graph.within_bounds(rest), graph.within_bounds(rest + amount + share * (targets.T @ graph.x))
    motion = ca.substitute(graph.without_noise(graph.motion), graph.x_next, graph.x)
    untouched, fished = (ca.substitute(motion, graph.u, chosen) for chosen in (least, most))
    if graph.discrete:
        room, taken = untouched - exact.state_lower, untouched - fished
    else:
        room, taken = graph.x + clock[1] * ca.fmin(untouched, 0) - exact.state_lower, clock[1] * (untouched - fished)
    room = MOST_TAKEN[graph.discrete] * ca.fmax(room, 0)
    allowed = ca.if_else(taken > room, room / taken, 1)
    # Each control is cut back for the states that it acts on.
    acts = [np.flatnonzero(ca.which_depends(motion, control, 1, True)).tolist() for control in ca.vertsplit(graph.u)]
    theta = ca.vertcat(*(ca.mmin(ca.vertcat(1, allowed[rows, 0])) for rows in acts))
    inputs = [graph.x, rest, amount, share, targets, given, graph.p, clock]
    choose = ca.Function("choose", inputs, [least + theta * (most - least)], {"cse": True})
    step = exact_step(graph, substeps)
    arguments = [ca.MX.sym("argument", *symbol.shape) for symbol in inputs]
    following, applied, payoffs = step(arguments[0], choose(*arguments), 0, *arguments[-2:])
    following = ca.if_else(arguments[5] <= np.inf, arguments[5], following)
    function = ca.Function("plan_step", arguments, [following, applied, payoffs])
    return function if graph.implicit or ca.depends_on(exact.dynamics, graph.x_next) else function.expand()


class Follower:
    """Follows one agent's plans, while the others keep to the path ``z``."""

    def __init__(self, subproblem: Subproblem, z: np.ndarray) -> None:
        self.subproblem, self.problem = subproblem, subproblem.problem
        problem, layout = self.problem, self.problem.transcription
        self.z = z = subproblem.start_from(z)
        free = np.isin(np.arange(layout.size), subproblem.free)
        self.own = free[layout.control_index]
        self.rest = np.where(self.own, problem.resting[layout.control_index], z[layout.control_index])
        self.chosen = z[layout.control_index] - self.rest
        self.given = np.where((free | subproblem.fixed)[layout.state_index[1:]], np.nan, z[layout.state_index[1:]])
        self.sizes = problem.survey.sizes.controls
        self.targets = problem.survey.targets / problem.scale[layout.state_index[0]]
        self.elapsed = (problem.timeline.years[:-1] - problem.timeline.years[0])[:, None]

    def follow(self, plan: Plan, substeps_per_year: int = SUBSTEPS_PER_YEAR) -> Rival:
        model, graph, timeline = self.problem.model, self.problem.graph, self.problem.timeline
        steps, substeps = timeline.steps, -(-substeps_per_year // timeline.steps_per_year)
        function = graph.cached(("plan", steps, substeps), lambda: plan_step(graph, substeps).mapaccum(steps))
        choices = self.rest, self.own * plan.amounts, self.own * plan.shares, np.tile(self.targets, (steps, 1))
        found = call_flat(
            function, model.initial_state, *choices, self.given, timeline.parameters[:-1], timeline.clock[:-1]
        )
        states, controls, flows = (values.reshape(steps, -1) for values in found)
        path = Rollout(np.vstack([model.initial_state, states]), controls, flows)
        with np.errstate(all="ignore"):
            earned = np.vstack([flows, terminal_values(graph, timeline, states[-1])]) * self.subproblem.weights
        return Rival(plan, path, earned.sum(axis=1))

    def start_from(self, rival: Rival) -> np.ndarray:
        z = self.z.copy()
        z[self.subproblem.free] = self.problem.transcription.assemble(rival.path.states, rival.path.controls)[
            self.subproblem.free
        ]
        return z

    def usual_plans(self) -> Iterator[Plan]:
        sizes, horizon = self.sizes, self.problem.model.horizon
        yield Plan("resting")
        for level in (0.1, 0.3, 0.6, 1.0, 2.0):
            yield Plan("constant shares", shares=level * sizes)
        for level in (0.3, 0.6):
            yield Plan("constant amounts", level * sizes)
        for level in (1.0, 2.0, 4.0, 16.0):
            yield Plan("exhausting a stock", level * sizes)
        for wait in (0.05, 0.2):
            yield Plan("resting at first", shares=0.5 * sizes * (self.elapsed >= wait * horizon))
        for period in (2, 4, 7):
            yield self.pulses(period)
        if (self.subproblem.lower[self.problem.transcription.control_index] < self.rest)[self.own].any():
            for level in (-0.5, -2.0):
                yield Plan("constant amounts", level * sizes)
        fleets = np.flatnonzero(self.own.any(axis=0))
        for index in fleets[:MOST_SINGLED_OUT] if len(fleets) > 1 else ():
            alone = np.arange(len(sizes)) == index
            yield Plan("resting one control", np.where(alone, 0, self.chosen))
            for level in (0.5, 2.0):
                yield Plan("exhausting a stock", np.where(alone, level * sizes, self.chosen))
            later = 0.3 * sizes * alone * (self.elapsed >= 0.1 * horizon)
            yield Plan("resting at first", np.where(alone, 0, self.chosen), later)

    def pulses(self, period: int, level: float = 1.0, first: int = 0) -> Plan:
        """About one year in ``period`` takes ``level`` times what the path takes in all of them.

        The last pulse falls in the last year and is heavier, since little is then gained by leaving fish.
        """
        last = self.problem.model.horizon - 1
        years = np.linspace(min(first, last), last, 1 + max(round((last - first) / period), 1)).round()
        strengths = np.isin(np.floor(self.elapsed), years) * np.where(self.elapsed >= last, 2.0, 1.0)
        mean = np.average(self.chosen, axis=0, weights=self.problem.timeline.lengths)
        return Plan(PULSES, level * period * mean * strengths)

    def random_plan(self, turn: int, random: np.random.Generator) -> Plan:
        """Each kind in its turn, at a random level."""
        levels = self.sizes * random.lognormal(0, 0.6, len(self.sizes))
        period = int(random.integers(2, 11))
        wait = random.uniform(0, 0.3) * self.problem.model.horizon
        kinds = [
            Plan("exhausting a stock", 2 * levels),
            self.pulses(period, random.lognormal(0, 0.5), int(random.integers(period))),
            Plan("resting at first", shares=0.5 * levels * (self.elapsed >= wait)),
            Plan("constant shares", shares=0.5 * levels),
        ]
        return kinds[turn % len(kinds)]
