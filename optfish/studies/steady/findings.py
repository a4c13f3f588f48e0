"""Equilibria and held controls, between the engine's vectors and the user's names."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from optfish.engines.steady.system import Equilibrium, at_rest, change, long_run
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model


def rank(equilibrium: dict[str, Any]) -> tuple:
    extinct = sum(not np.any(value) for value in equilibrium["state"].values())
    return extinct, not equilibrium["stable"], -sum(equilibrium["payoffs"].values())


def held_controls(model: Model, hold: Mapping[str, float]) -> np.ndarray:
    for name, value in hold.items():
        if name not in model.controls:
            raise unknown_name("control", name, model.controls)
        lower = model.controls[name].bounds[0]
        if not np.isfinite(value) or (isinstance(lower, float) and value < lower):
            raise InputError(f"{name} = {value:g} is outside the control's bounds")
    return model.graph.controls.pack(dict.fromkeys(model.controls, 0.0) | dict(hold))


def as_findings(model: Model, equilibrium: Equilibrium) -> dict[str, Any]:
    graph = model.graph

    def build() -> ca.Function:
        columns = [at_rest(model, graph.exact.outputs), at_rest(model, graph.exact.payoffs), change(model)]
        return ca.Function("describe", [graph.x, graph.u, graph.p, graph.year], columns)

    function = graph.cached("describe", build)
    outputs, payoffs, changes = (
        part.full().ravel() for part in function(equilibrium.states, equilibrium.controls, *long_run(model))
    )

    def named(layout: Any, values: np.ndarray) -> dict[str, Any]:
        return {name: value.tolist() for name, value in layout.unpack(values).items()}

    prices = (
        {} if equilibrium.shadow_prices is None else {"shadow_prices": named(graph.states, equilibrium.shadow_prices)}
    )
    return {
        "state": named(graph.states, equilibrium.states),
        "controls": named(graph.controls, equilibrium.controls),
        "stable": equilibrium.stable,
        "outputs": {
            name: value
            for name, value in named(graph.outputs, outputs).items()
            if model.is_reported(name) and graph.outputs.is_scalar(name)
        },
        "payoffs": dict(zip(graph.players, payoffs.tolist(), strict=True)),
        **prices,
        "residual": float(np.abs(changes).max() / (np.abs(equilibrium.states).max() or 1)),
    }
