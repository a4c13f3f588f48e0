"""The expectation over one step's shocks: E f(w) = sum of chance_k f(w_k).

Shocks that enter smoothly get Gaussian nodes. One that can cross a jump or a kink is split there, anew for each state
and choice (see ``quadrature_kernel``). That takes a distribution with a standard form, and any other is refused.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from optfish.engines.grid import slots
from optfish.engines.grid.quadrature_kernel import LOGNORMAL, NORMAL, UNIFORM, two_point_rule
from optfish.engines.grid.transitions import yearly_shocks
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.distributions import Choice, Distribution, Form, Normal, StandardForm, distribution_of
from optfish.model.numbers import shock_argument

MOST_NODES = 4096
# Gauss's rules waste further nodes on the far tails, where panels follow a kink in the value function better.
MOST_GAUSS_NODES = 20
# Equally likely nodes for one, two and three shocks, where the value function itself jumps.
ROUGH_NODES = {1: 101, 2: 11, 3: 5}
# The panels of a normal shock are equally likely under a normal this many times as wide, and end this far out.
PANEL_SPREAD, FARTHEST = 2.2, 7.5
_KERNEL_CODES = {Form.UNIFORM: UNIFORM, Form.NORMAL: NORMAL, Form.LOGNORMAL: LOGNORMAL}


@dataclasses.dataclass(frozen=True)
class Marginal:
    """One entry of the shock called ``name``."""

    name: str
    distribution: Distribution

    @property
    def values(self) -> tuple[float, ...]:
        """Empty for a continuous distribution."""
        return self.distribution.outcomes

    def nodes(self, count: int, *, equally_likely: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and their probabilities."""
        if equally_likely:
            return self.distribution.equally_likely_nodes(count)
        form = self.distribution.standard_form
        if form is None or count <= MOST_GAUSS_NODES:
            return self.distribution.nodes(count)
        panels = itertools.pairwise(np.unique(_panel_edges(form, count)).tolist())
        pieces = np.array([two_point_rule(_KERNEL_CODES[form.kind], a, b) for a, b in panels])
        points, weights = pieces[:, :2].ravel(), pieces[:, 2:].ravel()
        return form.shocks_at(points), weights / weights.sum()

    def form_to_split(self) -> StandardForm:
        """There is no unsplit rule: nodes that straddle a jump converge too unevenly for an error estimate."""
        if self.distribution.standard_form is None:
            raise InputError(
                f"shocks.{self.name}: a grid cannot follow a {self.distribution.name} shock across a jump or a kink",
                "use `simulate` with a harvest rule",
            )
        return self.distribution.standard_form


def _panel_edges(form: StandardForm, count: int) -> np.ndarray:
    """In terms of the standard variable."""
    shares = np.linspace(0, 1, max(-(-count // 2), 2) + 1)
    return shares if form.kind is Form.UNIFORM else np.clip(PANEL_SPREAD * ndtri(shares), -FARTHEST, FARTHEST)


def marginals(model: Model) -> list[Marginal]:
    """The independent shocks of a step. In continuous time they are standard normal, one for each state."""
    graph = model.graph
    if not graph.discrete:
        return [Marginal(name, Normal(1.0) if model.has_noise else Choice((0.0,))) for name in graph.states.names]
    used = yearly_shocks(graph)
    if len(used) > slots.MAX_SHOCKS:
        raise InputError(f"shocks: a grid takes at most {slots.MAX_SHOCKS}", "use `simulate` with a harvest rule")
    return [_marginal(model, index) for index in used]


def _marginal(model: Model, index: int) -> Marginal:
    name = model.graph.shocks.names[index]
    shock, entry = model.shocks[name], index - model.graph.shocks[name].start
    first_year = np.array([model.first_year], dtype=float)
    distribution = distribution_of(shock, lambda key: shock_argument(model, name, key, first_year)[0, entry])
    if shock.drawn == "once" or distribution.is_switched_off:
        return Marginal(name, Choice((model.evaluate("shocks_without_noise")[index],)))
    return Marginal(name, distribution)


def usual_nodes(model: Model, by_number_of_shocks: tuple[int, ...]) -> int:
    """For each shock, if the profile decides; 0 in continuous time."""
    if not model.graph.discrete:
        return 0
    continuous = sum(not marginal.values for marginal in marginals(model))
    return by_number_of_shocks[min(max(continuous, 1), len(by_number_of_shocks)) - 1]


@dataclasses.dataclass(frozen=True, eq=False)
class Quadrature:
    shocks: np.ndarray
    """A row for each node of the shocks that are not split."""
    chances: np.ndarray
    split: tuple[int, ...] = ()
    """The entries of the others."""
    forms: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 3)))
    """For each of those, the kind and the two numbers of its standard form."""
    edges: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 1)))
    owners: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """For each switch, the place in ``split`` along which it is looked for, or -1."""

    @property
    def size(self) -> int:
        """The number of nodes, before any cut."""
        return len(self.chances) * (2 * self.edges.shape[1] - 2) ** len(self.split)

    def packed(self) -> tuple[np.ndarray, np.ndarray, tuple | None]:
        """For one call of a kernel: the shocks and chances, with room for splitting, and how to split."""
        if not self.split:
            return self.shocks, self.chances, None
        most_pieces = 2 * self.edges.shape[1] + len(self.owners)
        room = 1 + len(self.chances) * sum((2 * most_pieces) ** (depth + 1) for depth in range(len(self.split)))
        shocks, chances = np.pad(self.shocks, ((0, room), (0, 0))), np.pad(self.chances, (0, room))
        return shocks, chances, (len(self.chances), self.split, self.forms, self.edges, self.owners)


def quadrature(
    model: Model, count: int, crossed_by: np.ndarray, *, rough: bool = False, only: np.ndarray | None = None
) -> Quadrature:
    """With ``count`` nodes for each shock. ``crossed_by`` says which shocks can cross each switch.

    Shocks outside ``only`` are held at one value.
    """
    parts = marginals(model)
    if only is not None:
        parts = [part if kept else Marginal(part.name, Choice((1.0,))) for part, kept in zip(parts, only, strict=True)]
    continuous = np.array([not part.values for part in parts], dtype=bool)
    if not model.graph.discrete and count == 0 and continuous.any():
        # Two nodes for each state have the right covariance (Camilli and Falcone 1995).
        nodes = np.sqrt(len(parts)) * np.vstack([np.eye(len(parts)), -np.eye(len(parts))])
        return Quadrature(correlated(model, nodes), np.full(len(nodes), 1 / len(nodes)))
    # A switch that several shocks can cross is looked for along the last of them.
    last = [max(np.flatnonzero(row & continuous), default=-1) for row in crossed_by]
    split = sorted(set(last) - {-1})
    forms = {at: parts[at].form_to_split() for at in split}
    plain = max(count, ROUGH_NODES.get(int(continuous.sum()), 0)) if rough and model.graph.discrete else count
    if math.prod(len(part.values) or (count if at in split else plain) for at, part in enumerate(parts)) > MOST_NODES:
        raise InputError(
            f"shocks: together they need over {MOST_NODES} quadrature nodes", "use `simulate` with a harvest rule"
        )
    rules = [
        part.nodes(1 if at in split else plain, equally_likely=plain > count and at not in split)
        for at, part in enumerate(parts)
    ]
    shocks, chances = np.zeros((1, 0)), np.ones(1)
    for nodes, weights in rules:
        shocks = np.column_stack([np.repeat(shocks, len(nodes), axis=0), np.tile(nodes, len(shocks))])
        chances = np.outer(chances, weights).ravel()
    if not split:
        return Quadrature(correlated(model, shocks), chances)
    return Quadrature(
        shocks,
        chances,
        tuple(map(int, split)),
        np.array([(_KERNEL_CODES[form.kind], form.first, form.second) for form in forms.values()], dtype=float),
        np.array([_panel_edges(form, count) for form in forms.values()]),
        np.array([split.index(at) if at >= 0 else -1 for at in last], dtype=np.int64),
    )


def random_shocks(model: Model) -> Callable[[np.random.Generator, int], np.ndarray]:
    """Draws so many rows of a Latin hypercube, which owe nothing to any quadrature."""
    parts = marginals(model)

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        shocks = np.zeros((count, len(parts)))
        for column, part in zip(shocks.T, parts, strict=True):
            column[:] = part.distribution.quantiles((random.permutation(count) + random.random(count)) / count)
        return correlated(model, shocks)

    return draw


def correlated(model: Model, independent: np.ndarray) -> np.ndarray:
    return independent if model.graph.discrete else independent @ model.correlation_root.T
