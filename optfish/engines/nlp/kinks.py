"""Rounds off the plain ``max``, ``min`` and ``abs`` in a graph, since an optimum often lies just on such a kink.

With ``d = a - b`` and a width ``w``, ``max(a, b)`` becomes ``(a + b + sqrt(d^2 + w^2)) / 2``, ``min`` likewise, and
``abs(d)`` becomes ``sqrt(d^2 + w^2)``. Each is off by at most ``w``. In a kink that is written as a condition,
``a < b`` becomes the step ``(1 - d / sqrt(d^2 + w^2)) / 2``.
"""

import copy
import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.nlp.jumps import jumping_names
from optfish.engines.nlp.problem import Problem
from optfish.model.evaluation import by_rows
from optfish.model.graph import Graph, depends
from optfish.model.instructions import unroll

KINKS, COMPARISONS = ("fmax", "fmin", "fabs"), ("lt", "le")
ROUNDED = (
    *("dynamics", "payoffs", "terminal_values", "control_lower", "control_upper"),
    *("constraint_values", "constraint_lower", "constraint_upper"),
)


class Kinks:
    """The kinks that a decision can reach. ``sizes`` has the typical ``|d|`` of each, near the path ``z``."""

    def __init__(self, problem: Problem, z: np.ndarray) -> None:
        self.graph = graph = problem.model.graph
        self._symbols = [graph.x, graph.u, graph.x_next, graph.p, graph.year]
        columns = [graph.without_noise(getattr(graph.smooth, name)) for name in ROUNDED]
        self._nodes, self._results = unroll(self._symbols, columns)
        # A rounded jump would promise payoffs that the exact model does not give.
        self._operations = KINKS if jumping_names(problem, z) else KINKS + COMPARISONS
        differences = self._rebuild(None)[1]
        self.sizes = self._typical(problem, z, differences) if differences else np.zeros(0)

    def _typical(self, problem: Problem, z: np.ndarray, differences: list[ca.SX]) -> np.ndarray:
        """Also looks to one side, since the path may lie on the kink."""
        function = ca.Function("differences", self._symbols, [ca.densify(ca.vertcat(*differences))])
        layout, timeline = problem.transcription, problem.timeline
        sizes = []
        for path in (z, z + 0.5 * problem.scale):
            states, controls = path[layout.state_index], path[layout.control_index]
            given = states[:-1], controls, states[1:], timeline.parameters[:-1], timeline.years[:-1]
            sizes.append(np.median(np.nan_to_num(np.abs(by_rows(function, *given)[0]), posinf=0), axis=0))
        largest = np.max(sizes, axis=0)
        return np.where(largest > 0, largest, 1.0)

    def rounded(self, share: float) -> Graph:
        """The graph with each kink rounded, for the optimiser alone, over this share of its size."""
        values = self._rebuild(share * self.sizes)[0]
        columns = [ca.vertcat(ca.SX(0, 1), *(values[node] for node in result)) for result in self._results]
        graph = copy.copy(self.graph)
        graph.smooth = dataclasses.replace(graph.smooth, **dict(zip(ROUNDED, columns, strict=True)))
        graph.has_kinks, graph._cache = True, {}
        return graph

    def _rebuild(self, widths: np.ndarray | None) -> tuple[list[ca.SX], list[ca.SX]]:
        """Every node's expression, and each kink's ``d``. Without ``widths`` nothing is rounded."""
        values: list[ca.SX] = []
        differences: list[ca.SX] = []
        steps: set[int] = set()
        decisions = ca.vertcat(*self._symbols[:3])
        for index, (operation, operands, constant) in enumerate(self._nodes):
            if operation in ("input", "const"):
                values.append(self._symbols[operands[0]][operands[1]] if operands else ca.SX(constant))
                continue
            a, b = values[operands[0]], values[operands[1]] if len(operands) > 1 else ca.SX(0)
            code = getattr(ca, f"OP_{operation.upper()}")
            value = ca.SX.binary(code, a, b) if len(operands) > 1 else ca.SX.unary(code, a)
            if operation in self._operations and depends(a - b, decisions):
                if widths is not None:
                    value = _rounded(operation, a, b, float(widths[len(differences)]))
                    steps |= {index} if operation in COMPARISONS else set()
                differences.append(a - b)
            elif operation == "if_else_zero" and operands[0] in steps:
                value = a * b
            elif operation in ("not", "and", "or") and steps.intersection(operands):
                value = {"not": 1 - a, "and": a * b, "or": a + b - a * b}[operation]
                steps.add(index)
            values.append(value)
        return values, differences


def _rounded(operation: str, a: ca.SX, b: ca.SX, width: float) -> ca.SX:
    distance = ca.sqrt((a - b) ** 2 + width**2)
    if operation in COMPARISONS:
        return (1 - (a - b) / distance) / 2
    return {"fmax": (a + b + distance) / 2, "fmin": (a + b - distance) / 2, "fabs": distance}[operation]
