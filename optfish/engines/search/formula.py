"""The policy: a small network of what it sees.

With ``r`` each observed quantity over its typical size, and ``b`` the hat functions of time,

    z = (1, r, r / (1 + |r|), b),    h = s(A z),    a = B z + C h,    decision = rest + size a,

where ``s(v) = v / sqrt(1 + v^2)``. The linear part alone holds a constant rate and a fixed escapement exactly. A
control whose payoff is infinitely steep at rest, as a logarithm is, has ``a`` rounded off so that it stays above zero.
"""

import dataclasses
import hashlib

import casadi as ca
import numpy as np

from optfish.engines.search.view import View
from optfish.model.graph import Graph

ROUNDING = 0.01


@dataclasses.dataclass(frozen=True)
class Scales:
    """All that carries a unit."""

    typical: np.ndarray
    """Of each observed quantity."""
    sizes: np.ndarray
    """Of each decision."""
    steep: np.ndarray
    """1 for each decision that must stay above its rest."""


def squashed(ratios: ca.SX) -> ca.SX:
    return ratios / (1 + ca.fabs(ratios))


def features(observed: ca.SX, typical: ca.SX, times: ca.SX) -> ca.SX:
    return ca.vertcat(1, observed / typical, squashed(observed / typical), times)


def decision(rest: ca.SX, action: ca.SX, sizes: ca.SX, steep: ca.SX) -> ca.SX:
    return rest + sizes * ca.if_else(steep, (action + ca.sqrt(action**2 + ROUNDING)) / 2, action)


@dataclasses.dataclass(frozen=True)
class PolicyFormula:
    view: View
    scales: Scales
    weights: np.ndarray
    """``[[A, 0], [B, C]]``."""
    familiar: np.ndarray
    """A row with the lowest of each observed quantity that counts as familiar, and one with the highest."""

    @property
    def key(self) -> tuple[View, str]:
        numbers = np.concatenate([self.weights.ravel(), self.familiar.ravel(), *dataclasses.astuple(self.scales)])
        return self.view, hashlib.sha256(numbers.tobytes()).hexdigest()

    def controls(self, graph: Graph, observed: ca.SX | None = None) -> ca.SX:
        view, scales = self.view, self.scales
        inputs = features(
            view.observed(graph) if observed is None else observed, ca.DM(scales.typical), view.times(graph)
        )
        hidden = len(self.weights) - graph.controls.size
        if hidden:
            sums = ca.DM(self.weights[:hidden, : inputs.numel()]) @ inputs
            inputs = ca.vertcat(inputs, sums / ca.sqrt(1 + sums**2))
        action = ca.DM(self.weights[hidden:]) @ inputs
        return view.controls(graph, decision(view.rest(graph), action, ca.DM(scales.sizes), ca.DM(scales.steep)))[0]

    def unfamiliar(self, graph: Graph) -> ca.SX:
        observed, (low, high) = self.view.observed(graph), map(ca.DM, self.familiar)
        return ca.mmax(ca.logic_or(observed < low, observed > high))
