"""Events in continuous time. Each adds the term ``rate(x, u) [V(landing(x)) - V(x)]`` to the HJB equation."""

import casadi as ca
import numpy as np
import scipy.sparse

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.event_routines import landings
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.native.interpolation import interpolate, linear_matrix


def rates_and_landings(model: Model, states: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the shapes (events, points) and (events, points, states)."""
    graph = model.graph

    def build() -> ca.Function:
        columns = [ca.densify(ca.fmax(graph.exact.event_chances, 0)), ca.densify(landings(graph))]
        return ca.Function("jumps", [graph.x, graph.u, graph.p, graph.year], columns)

    given = np.tile(model.parameter_vector, (len(states), 1)), np.full(len(states), model.first_year)
    rates, landed = by_rows(graph.cached("jumps", build), states, controls, *given)
    return rates.T, landed.reshape(len(states), len(graph.events), -1).transpose(1, 0, 2)


class Jumps:
    """On one grid."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._grid, unused = grid, np.zeros((grid.size, model.graph.controls.size))
        self._landings = rates_and_landings(model, grid.states_at(np.arange(grid.size)), unused)[1]
        self._shares = [linear_matrix(grid.lattice, points) for points in self._landings]

    def gains(self, values: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """Shape (agents, events, nodes): ``V(landing) - V``."""
        gains = np.empty((len(values), len(self._shares), self._grid.size))
        for event, (shares, points) in enumerate(zip(self._shares, self._landings, strict=True)):
            landed = (shares @ values.T).T
            if orders.max() == 2:
                landed = np.where(orders == 2, interpolate(values, self._grid.lattice, points), landed)
            gains[:, event] = landed - values
        return gains

    def arrivals(self, rates: np.ndarray) -> scipy.sparse.csr_array:
        """The rate of jumping from each node to each other, from each event's rate at each node."""
        first, *others = (scipy.sparse.diags_array(row) @ each for row, each in zip(rates, self._shares, strict=True))
        return sum(others, first).tocsr()
