"""What to try when a game has no equilibrium. It is read from the graph, and leaves out what the model already does."""

import casadi as ca

from optfish.model.declaration import Model
from optfish.model.graph import Graph, depends
from optfish.wording import spelled


def stock_limited_controls(graph: Graph) -> list[str]:
    """The controls whose bounds move with the states, and enclose an interval of which a share can be chosen."""
    names = []
    for name in dict.fromkeys(graph.controls.names):
        where = graph.controls[name]
        ends = ca.vertcat(graph.exact.control_lower[where], graph.exact.control_upper[where])
        endless = any(end.is_constant() and not end.is_regular() for end in ca.vertsplit(ends))
        if depends(ends, graph.x) and not endless:
            names.append(name)
    return names


def _has_catches(graph: Graph) -> bool:
    """An effort takes nothing from an empty sea, and a catch does."""
    stocks = ca.vertcat(graph.x, graph.x_next)
    return depends(ca.substitute(graph.exact.dynamics, stocks, ca.SX.zeros(stocks.numel())), graph.u)


def _has_linear_payoff(model: Model) -> bool:
    graph = model.graph
    for name, control in zip(graph.controls.names, ca.vertsplit(graph.u), strict=True):
        payoff = graph.exact.payoffs[graph.players.index(model.player_of(name))]
        if not depends(ca.gradient(payoff, control), control):
            return True
    return False


def game_advice(model: Model) -> str:
    ways = []
    if stock_limited_controls(model.graph):
        rates = spelled("compare(regimes=['joint', 'nash-rates'])", "`compare --regime joint --regime nash-rates`")
        ways.append(f"the game in harvest rates, {rates}")
    elif _has_catches(model.graph):
        ways.append("efforts as the controls, since a rival's fixed catch can make a stock unstable")
    if _has_linear_payoff(model):
        ways.append("a cost per unit that rises as a player fishes more")
    if len(model.states) >= len(model.players) and not any(state.owner for state in model.states.values()):
        ways.append("an `owner` for each stock")
    feedback = spelled("policy(regime='nash')", "`policy --regime nash`")
    return f"Try {'; '.join([*ways, 'a shorter horizon'])}; or the feedback game, {feedback}."
