"""A searched policy's formula: how it is kept in a result, and how it is read at given states."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from optfish.engines.profiles import load_profile
from optfish.engines.search.formula import PolicyFormula, Scales
from optfish.engines.search.futures import Start
from optfish.engines.search.motion import SHORT, moved_by_controls, spare_shares
from optfish.engines.search.problem import SearchProblem
from optfish.engines.search.solver import value_from
from optfish.engines.search.view import Limit, View, traced
from optfish.model.clock import Clock
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.studies.policy.searched.observing import watched_stocks
from optfish.studies.regimes import agents_of

if TYPE_CHECKING:
    import xarray as xr


def formula_arrays(formula: PolicyFormula) -> dict[str, Any]:
    return {
        "network weights": (("unit", "input"), formula.weights),
        "typical observation": ("observation", formula.scales.typical),
        "familiar observations": (("end", "observation"), formula.familiar),
        "decision size": ("decision", formula.scales.sizes),
        "decision stays positive": ("decision", formula.scales.steep),
    }


def stored_formula(data: "xr.Dataset", settings: Mapping[str, Any], model: Model) -> PolicyFormula:
    """For use in ``model``, which may be a variant of the one that was solved."""
    kept = settings["view"]
    view = View(
        sees=tuple(kept["sees"]),
        catches=tuple(kept["catches"]),
        quota=kept["quota"],
        closed=tuple(kept["closed"]),
        limits=tuple(Limit(**limit) for limit in kept["limits"] if limit["constraint"] in model.constraints),
        clock=Clock(**kept["clock"]) if kept["clock"] else None,
        knots=tuple(kept["knots"]),
        period=kept["period"],
    )
    scales = Scales(
        *(data[name].values for name in ("typical observation", "decision size", "decision stays positive"))
    )
    return PolicyFormula(view, scales, data["network weights"].values, data["familiar observations"].values)


class PolicyReader:
    """Reads the policy without noise. ``sees`` is what the user wrote, with any survey errors."""

    def __init__(self, model: Model, formula: PolicyFormula, sees: Sequence[str]) -> None:
        self.model, self.formula = model, formula
        graph, view = model.graph, formula.view
        self.seen_labels = [] if sees else graph.states.labels
        for text, expression in zip(sees, view.sees, strict=True):
            name, count = (
                text if text == expression else text.rpartition(":")[0],
                traced(graph, expression, text, "xw").numel(),
            )
            own = (
                graph.states.labels[graph.states[name]]
                if name in graph.states
                else [f"{name}[{at}]" for at in range(count)]
            )
            self.seen_labels += [name] if count == 1 else own
        self.catches = list(dict.fromkeys(filter(None, view.catches)))
        told = ca.SX.sym("told", len(self.seen_labels))
        observed = ca.if_else(told <= np.inf, told, view.observed(graph))
        catches = ca.vertcat(ca.SX(0, 1), *(traced(graph, name, name, "xunw") for name in self.catches))
        spare, moves = spare_shares(graph), ca.DM(moved_by_controls(graph))
        at_fault = moves @ ca.logic_not(spare >= SHORT) > 0 if graph.discrete else ca.SX.zeros(graph.controls.size)

        def function(given: ca.SX, *columns: ca.SX) -> ca.Function:
            calm = [ca.densify(graph.without_noise(column)) for column in columns]
            return ca.Function("policy", [graph.x, given, graph.p, graph.year], calm)

        self._wanted = function(told, formula.controls(graph, observed), observed)
        self._outcome = function(graph.u, at_fault, catches)

    def _taken(self, states: np.ndarray, wanted: np.ndarray, *given: np.ndarray) -> np.ndarray:
        """A policy may ask for more than the stock, and then gets what there is."""
        at_fault = by_rows(self._outcome, states, wanted, *given)[0]
        enough, too_much = np.zeros((len(states), 1)), np.ones((len(states), 1))
        for _ in range(40 if at_fault.any() else 0):
            share = (enough + too_much) / 2
            tried = np.where(at_fault, share * wanted, wanted)
            short = by_rows(self._outcome, states, tried, *given)[0].any(axis=1, keepdims=True)
            enough, too_much = np.where(short, enough, share), np.where(short, share, too_much)
        return np.where(at_fault, enough * wanted, wanted)

    def read(
        self, years: np.ndarray, states: np.ndarray, told: np.ndarray | None = None
    ) -> tuple[dict[str, np.ndarray], str]:
        """The controls and catches at each row, and a warning if some row is unfamiliar.

        What is ``told``, and is not NaN, takes the place of what the policy would see.
        """
        if told is None or not told.size:
            told = np.full((len(years), len(self.seen_labels)), np.nan)
        given = self.model.parameter_table(years), years
        wanted, observed = by_rows(self._wanted, states, told, *given)
        controls = self._taken(states, wanted, *given)
        found = np.hstack([controls, by_rows(self._outcome, states, controls, *given)[1]])
        (low, high), warning = self.formula.familiar, ""
        for row, entry in np.argwhere((observed < low) | (observed > high))[:1]:
            warning = (
                f"{self.seen_labels[entry]} = {observed[row, entry]:g} is unlike the states that the policy was "
                f"trained on ({low[entry]:.3g} to {high[entry]:.3g}), so it may be poor there. "
                "Find the policy again from that state."
            )
        return dict(zip([*self.model.graph.controls.labels, *self.catches], found.T, strict=True)), warning

    def value(
        self, regime: str, settings: Mapping[str, Any], year: float, state: np.ndarray
    ) -> tuple[list[float], float]:
        """Each player's, and the standard error of their total."""
        model, view = self.model, self.formula.view
        problem = SearchProblem(model, agents_of(model, regime)[0], view, watched_stocks(model, view.sees), None, 1.0)
        found = value_from(
            problem, self.formula, Start(year, state), load_profile(settings["profile"]), settings["seed"]
        )
        return found.payoffs.tolist(), found.standard_error
