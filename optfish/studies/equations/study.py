"""A model's own equations over ranges of stocks, controls and parameters, to see what was declared."""

import itertools
import math
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from optfish.catalog import load
from optfish.errors import InputError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.parts import Equation
from optfish.studies.equations.result import EquationCurves
from optfish.studies.steady.equilibria import held_controls, overruled_holds
from optfish.studies.steady.result import PAYOFF
from optfish.studies.sweep import designs
from optfish.wording import spelled

MOST_POINTS = 10_000


def equations(
    model: Model | PathLike,
    vary: Mapping[str, Sequence[designs.Value]],
    of: Sequence[str] | Mapping[str, Equation] = (),
    *,
    hold: Mapping[str, float] | None = None,
) -> EquationCurves:
    """Evaluate equations at each combination of values of some states, controls and parameters.

    Nothing is solved. This shows what a model declares, such as its growth or cost curves.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    vary
        For each state, control or parameter, its values. A list by age is varied by percentages such as ``"+25%"``, as
        in a :func:`sweep`.
    of
        The expressions to evaluate, or a dict from labels to them. By default they are each stock's yearly change, the
        outputs and the total payoff, without those that stay at zero.
    hold
        Values for the controls that are not varied. The others take the value nearest 0.

    Returns
    -------
    EquationCurves

    Examples
    --------
    >>> curves = optfish.equations("sumaila1997", {"price_cod": [5, 6]}, {"double": "2 * price_cod"})
    >>> curves.data["double"].values.tolist()
    [10.0, 12.0]
    """
    import xarray as xr

    model = load(model)
    for name in vary.keys() - (known := {*model.states, *model.controls, *model.parameters}):
        raise unknown_name("state, control or parameter", name, sorted(known))
    count = math.prod(np.size(values) for values in vary.values())
    if not vary or not 1 <= count <= MOST_POINTS:
        raise InputError(
            f"equations are drawn at 1 to {MOST_POINTS:,} points,", f"given by {spelled('vary', '--vary NAME=LO:HI:N')}"
        )
    axes, scaled = _axes(model, vary)
    series = _chosen(model, of) if of else _usual(model)
    for name in series.keys() & axes.keys():
        raise InputError(f"{name} is varied, so it is on an axis already")
    arguments = []
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        controls = {name: point.pop(name) for name in axes if name in model.controls}
        changed = designs.at_point(model, point, scaled)
        held = held_controls(model, {**(hold or {}), **controls})
        arguments.append((changed.initial_state, held, changed.parameter_vector, model.first_year))
    (found,) = by_rows(
        _function(model, [column for column, _ in series.values()]), *map(np.array, zip(*arguments, strict=True))
    )
    shape = tuple(map(len, axes.values()))
    arrays: dict[str, object] = {
        name: (name, axis, {"units": "factor" if name in scaled else model.unit_of(name)})
        for name, axis in axes.items()
    }
    for (name, (_, unit)), column in zip(series.items(), found.T, strict=True):
        # With no fishing, catches and payoffs would fill the page with zeros.
        if of or column.any() or not found.any():
            arrays[name] = tuple(axes), column.reshape(shape), {"units": unit, "role": "output"}
    return EquationCurves(
        data=xr.Dataset(arrays),
        model=model,
        varied=list(axes),
        settings={"hold": dict(hold or {})},
        warnings=overruled_holds(hold, axes),
    )


def _axes(model: Model, vary: Mapping[str, Sequence[designs.Value]]) -> tuple[dict[str, list[float]], tuple[str, ...]]:
    axes, scaled = designs.resolved(model, {name: vary[name] for name in vary if name not in model.controls})
    for name in vary.keys() & model.controls.keys():
        if any(isinstance(value, str) for value in np.atleast_1d(vary[name])):
            raise InputError(f"the control {name} takes numbers, not percentages")
        axes[name] = np.unique(np.asarray(vary[name], dtype=float)).tolist()
    return {name: axes[name] for name in vary}, scaled


def _chosen(model: Model, of: Sequence[str] | Mapping[str, Equation]) -> dict[str, tuple[ca.SX, str]]:
    labelled = of if isinstance(of, Mapping) else {text: text for text in ([of] if isinstance(of, str) else of)}
    # A slash would make a group of a netCDF variable.
    return {
        label.replace("/", "\N{DIVISION SLASH}"): (
            model.graph.trace(equation, f"the equation {label}"),
            model.unit_of(equation) if isinstance(equation, str) else "",
        )
        for label, equation in labelled.items()
    }


def _usual(model: Model) -> dict[str, tuple[ca.SX, str]]:
    graph, series = model.graph, {}
    change = graph.exact.dynamics - graph.x if graph.discrete else graph.exact.dynamics
    for name in filter(model.is_reported, filter(graph.states.is_scalar, () if graph.implicit else model.states)):
        series[f"yearly change in {name}"] = change[graph.states[name]], model.unit_of(name)
    for name in filter(model.is_reported, filter(graph.outputs.is_scalar, model.outputs)):
        series[name] = graph.exact.outputs[graph.outputs[name]], model.unit_of(name)
    return series | ({PAYOFF: (ca.sum1(graph.exact.payoffs), model.payoff_unit)} if model.players else {})


def _function(model: Model, columns: list[ca.SX]) -> ca.Function:
    """An implicit model counts its stocks as ``next.STATE``, so there the given stocks stand for those too."""
    graph, values = model.graph, ca.vertcat(*columns)
    if graph.discrete:
        values = ca.substitute(values, graph.x_next, graph.x) if graph.implicit else graph.without_next(values)
    values = ca.substitute(graph.without_noise(values), graph.u, graph.within_bounds(graph.u))
    return ca.Function("equations", [graph.x, graph.u, graph.p, graph.year], [ca.densify(values)])
