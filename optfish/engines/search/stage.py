"""One step under the policy, and its adjoint, compiled.

A run's objective is the sum over its steps of

    gain = weight . payoffs - multiplier risk - penalty.

With ``l`` the objective's slope in the next state, the adjoint routines give the slopes of ``gain + l . next`` in the
state and in the policy's action. Only a stage for ``foresight`` has the penalty, and ``offsets`` that are added to the
policy's controls.

A yearly harvest that would overdraw a stock is ``cut``, by bisection as in the simulator. The cut then moves with the
state and the action so that the stock stays at its floor, which the adjoint allows for.
"""

import casadi as ca
import numpy as np

from optfish.engines.search import formula, risk
from optfish.engines.search.motion import SHORT, Motion, motion, moved_by_controls, noise_symbols, spare_shares
from optfish.engines.search.penalty import polynomial_terms, surprise_in_value
from optfish.engines.search.problem import SearchProblem
from optfish.engines.search.view import traced
from optfish.engines.simulation.steps import resting_controls
from optfish.engines.stepping import at_states
from optfish.model.graph import depends
from optfish.model.layout import Layout
from optfish.native.lanes import LANES
from optfish.native.routines import Routines

RULE_NUMBERS = 4
CRUMB = 1e-6
Columns = dict[str, ca.SX]


def stage_for(problem: SearchProblem, hidden: int, *, foresight: bool) -> "SearchStage":
    overdraws = _can_overdraw(problem)
    key = "search", problem.view, problem.agent, problem.stocks, problem.condition, hidden, foresight, overdraws
    return problem.model.graph.cached(
        key, lambda: SearchStage(problem, hidden, foresight=foresight, overdraws=overdraws)
    )


def _can_overdraw(problem: SearchProblem) -> bool:
    """Whether some harvest within the bounds takes a stock below its floor, from the start or from much less."""
    model, graph = problem.model, problem.model.graph
    if not graph.discrete:
        return False
    states = np.outer([1, 1e-3, 1e-9], model.initial_state)
    alone = [np.where(np.arange(graph.states.size) == i, 1e-9, 1) for i in range(min(graph.states.size, 50))]
    states = np.vstack([states, model.initial_state * np.array(alone)])
    (most,) = at_states(model, ("control_upper",), states, np.zeros((len(states), graph.controls.size)))
    (following,) = at_states(model, ("dynamics",), states, np.minimum(most, 1e30))
    return not (following >= model.evaluate("state_lower") + SHORT * np.abs(states).max()).all()


class SearchStage:
    def __init__(self, problem: SearchProblem, hidden: int, *, foresight: bool, overdraws: bool) -> None:
        graph, view = problem.model.graph, problem.view
        self.graph, self.view, self.counted = graph, view, ca.DM(problem.counted)
        self.hidden, self.foresight, self.overdraws = hidden, foresight, overdraws
        states, controls, players = graph.states.size, graph.controls.size, len(graph.players)
        self.observed, noise = view.observed(graph), noise_symbols(graph)
        self.stocks = ca.vertcat(*(traced(graph, each, "the stock", "xw") for each in problem.stocks))
        self.condition = traced(graph, problem.condition, "the risk", "xunw") if problem.condition else None
        self.comparisons = [] if self.condition is None else risk.comparisons(self.condition)
        sizes = {
            "typical": self.observed.numel(),
            "sizes": controls,
            "steep": controls,
            "widths": len(self.comparisons),
        }
        sizes |= {"weights": players, "end_weights": players, "risk_weight": 1, "length": 1, "noise_length": 1}
        self.given = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
        self.motion = motion(problem.model, noise, self.given["length"], self.given["noise_length"], self.observed)
        self.inputs = formula.features(self.observed, self.given["typical"], view.times(graph))
        self.moved = self.motion.surprise.moved(noise)
        self.penalty = self._penalty(problem) if foresight else ca.SX(0)
        units = self.inputs.numel() + hidden
        sizes = {"x": states, "noise": noise.numel(), "offsets": controls * foresight, "u": controls}
        sizes |= {"multiplier": 1, "earning": 1, "penalising": 1, "rule": RULE_NUMBERS * controls}
        sizes |= {"units": units, "action": controls, "roots": controls, "cut": 1, "too_little": 1, "fault": controls}
        sizes |= {"short": 1, "next": states, "totals": players + 4, "next_slopes": states, "slopes": states}
        sizes |= {"unit_slopes": units, "action_slopes": controls, "rule_slopes": RULE_NUMBERS * controls}
        sizes |= {"offset_slopes": controls * foresight, "offsets_taken": controls * foresight}
        self.slots = Layout({name: size for name, size in sizes.items() if size})
        self.symbols = {name: ca.SX.sym(name, size) for name, size in sizes.items()} | {"x": graph.x, "noise": noise}
        routines = self._deciding("observe", "units", self.inputs) | self._stepping()
        routines |= {} if foresight else self._deciding("rule", "action", self._simple_rule())
        self.routines = Routines(
            {self.slot(name): self.symbols[name] for name in self.slots},
            ca.vertcat(graph.p, *self.given.values(), graph.year),
            [{self.slot(name): column for name, column in routine.items()} for routine in routines.values()],
            LANES,
        )
        self.address = dict(zip(routines, self.routines.addresses, strict=True))

    def slot(self, name: str) -> int:
        return self.slots[name].start

    def _penalty(self, problem: SearchProblem) -> ca.SX:
        """The value's slopes also depend on the shocks that are drawn once, as they do on states."""
        graph, given = self.graph, self.given
        matter = ca.vertcat(self.motion.following, self.motion.payoffs)
        drawn_once = [
            graph.w[graph.shocks[name]] for name, shock in problem.model.shocks.items() if shock.drawn == "once"
        ]
        self.known = ca.vertcat(
            graph.x, *(each for shock in drawn_once for each in shock.nonzeros() if depends(matter, each))
        )
        given["known_sizes"], ratios = (
            ca.SX.sym("known_sizes", self.known.numel()),
            ca.SX.sym("ratios", self.known.numel()),
        )
        terms = polynomial_terms(ratios, self.view.times(graph), len(self.moved))
        self.terms = ca.Function("terms", [ratios, graph.year], [ca.densify(terms)])
        given["coefficients"] = ca.SX.sym("coefficients", len(self.moved) * terms.numel())
        given["next_weight"] = ca.SX.sym("next_weight")
        coefficients = ca.reshape(given["coefficients"], terms.numel(), len(self.moved)).T
        slopes = coefficients @ self.terms(self.known / given["known_sizes"], graph.year + given["length"])
        surprise = self.motion.surprise
        in_payoffs = ca.dot(self.counted * given["weights"], surprise.payoffs)
        return in_payoffs + given["next_weight"] * surprise_in_value(surprise, self.moved, graph.x, slopes)

    def _simple_rule(self) -> ca.SX:
        """``level min(1, stock / trigger) + rate (stock - escapement)``, as an action."""
        level, trigger, rate, escapement = ca.vertsplit(self.symbols["rule"], self.graph.controls.size)
        asked = level * ca.if_else(trigger > 0, ca.fmin(1, self.stocks / ca.fmax(trigger, 1e-100)), 1)
        return (asked + rate * (self.stocks - escapement) - self.view.rest(self.graph)) / self.given["sizes"]

    def _deciding(self, name: str, slot: str, column: ca.SX) -> dict[str, Columns]:
        symbols = self.symbols
        product = ca.dot(column, symbols[f"{slot.removesuffix('s')}_slopes"][: column.numel()])
        back = {"slopes": symbols["slopes"] + ca.gradient(product, self.graph.x)}
        back |= {"rule_slopes": ca.gradient(product, symbols["rule"])} if name == "rule" else {}
        return {name: {slot: column}, f"{name} back": back}

    def _wanted(self, roots: ca.SX | None) -> Columns:
        """The controls before any cut."""
        graph, view, given = self.graph, self.view, self.given
        decision = formula.decision(view.rest(graph), self.symbols["action"], given["sizes"], given["steep"])
        if not self.foresight:
            return dict(zip(("u", "roots"), view.controls(graph, decision, roots), strict=True))
        is_quota = ca.DM([view.sets_catch(j) for j in range(graph.controls.size)])

        def bounded(decision: ca.SX) -> ca.SX:
            return ca.if_else(is_quota, ca.fmax(decision, 0), graph.within_bounds(decision))

        own = bounded(decision)
        asked = own + given["sizes"] * self.symbols["offsets"]
        controls, found = view.controls(graph, asked, roots)
        return {"u": controls, "roots": found, "offsets_taken": (bounded(asked) - own) / given["sizes"]}

    def _cut(self, wanted: ca.SX, cut: ca.SX, fault: ca.SX) -> ca.SX:
        return wanted * (1 - cut * fault) if self.overdraws else wanted

    def _totals(self, step: Motion) -> ca.SX:
        """Each player's payoff, the exact and the blurred risk, the penalty, and the gain."""
        graph, given, symbols = self.graph, self.given, self.symbols
        earned = given["weights"] * step.payoffs
        if self.view.clock and self.view.clock.ends:
            ended = ca.mmax(given["end_weights"]) > 0
            earned = ca.if_else(ended, given["end_weights"] * graph.exact.terminal_values, earned)
        risks = ca.SX.zeros(2)
        if self.condition is not None:
            risks = ca.vertcat(self.condition, risk.blurred(self.condition, given["widths"].nonzeros()))
            risks = given["risk_weight"] * ca.substitute(risks, graph.x, step.middle)
        gain = symbols["earning"] * ca.dot(self.counted, earned) - symbols["multiplier"] * risks[1]
        return ca.vertcat(earned, risks, self.penalty, gain - symbols["penalising"] * self.penalty)

    def _stepping(self) -> dict[str, Columns]:
        graph, symbols, step = self.graph, self.symbols, self.motion
        cut, following, least = symbols["cut"], step.following, ca.SX(1)
        if self.overdraws:
            moves, spares = moved_by_controls(graph), spare_shares(graph)
            fished = np.flatnonzero(moves.any(axis=0)).tolist()
            least = ca.mmin(ca.vertcat(1, ca.fmin(spares[fished], 1)))
            # Bisection leaves a crumb, which must not grow back.
            following = ca.if_else(ca.logic_and(cut > 0, spares < CRUMB), graph.exact.state_lower, following)
        columns = [following, self._totals(step), least]
        wanted = self._wanted(None)
        applied = self._cut(wanted["u"], cut, symbols["fault"])
        after, totals, spare = ca.substitute(columns, [graph.u], [applied])
        routines = {
            "step": wanted | {"u": applied, "next": after, "totals": totals, "short": ca.logic_not(spare >= SHORT)}
        }
        if self.overdraws:
            short = ca.logic_not(ca.substitute(spares, graph.u, wanted["u"]) >= SHORT)
            routines["narrow"] = self._narrowing(wanted["u"], ca.DM(moves) @ short > 0, least)
        # An offset's slope is that of the control itself, so that it shows the way back from a bound.
        nudge = ca.SX.sym("nudge", graph.controls.size)
        applied = self._cut(self._wanted(symbols["roots"])["u"] + nudge, cut, symbols["fault"])
        after, totals, spare = ca.substitute(columns, [graph.u], [applied])
        varied = {"slopes": graph.x, "action_slopes": symbols["action"]} | (
            {"offset_slopes": nudge} if self.foresight else {}
        )
        variables = ca.vertcat(*varied.values(), cut)
        slopes = ca.gradient(totals[-1] + ca.dot(symbols["next_slopes"], after), variables)
        if self.overdraws:
            of_spare = ca.gradient(spare, variables)
            binds = ca.logic_and(ca.logic_and(cut > 0, cut < 1), of_spare[-1] > 0)
            slopes -= ca.if_else(binds, slopes[-1] / of_spare[-1] * of_spare, 0)
        edges = np.cumsum([0, *(each.numel() for each in varied.values())]).tolist()
        slopes = ca.substitute(slopes[:-1], nudge, ca.SX.zeros(nudge.numel()))
        return routines | {"step back": dict(zip(varied, ca.vertsplit(slopes, edges), strict=True))}

    def _narrowing(self, wanted: ca.SX, fault: ca.SX, least: ca.SX) -> Columns:
        """One halving. It starts from a cut of 0, which stays in a run that is not short."""
        symbols = self.symbols
        low, high = symbols["too_little"], ca.if_else(symbols["cut"] > 0, symbols["cut"], symbols["short"])
        middle = (low + high) / 2
        enough = ca.substitute(least, self.graph.u, self._cut(wanted, middle, fault)) >= SHORT
        return {"cut": ca.if_else(enough, middle, high), "too_little": ca.if_else(enough, low, middle), "fault": fault}

    def sides(self) -> ca.SX:
        """Of each comparison in the risky condition."""
        return ca.vertcat(*(each.dep(side) for each in self.comparisons for side in (0, 1)))

    def steepness(self) -> ca.SX:
        """The size of the payoff's slope in each control, with that control at rest."""
        graph, resting = self.graph, resting_controls(self.graph)
        payoff = ca.dot(self.counted, self.motion.payoffs if graph.discrete else graph.exact.payoffs)
        slopes = ca.gradient(payoff, graph.u)
        at_rest = [ca.substitute(slopes[j], graph.u[j], resting[j]) for j in range(graph.controls.size)]
        return ca.fabs(ca.vertcat(*at_rest, slopes))
