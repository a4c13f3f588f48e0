"""The stable equilibrium over a range of controls and parameters."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from optfish.catalog import load
from optfish.engines.steady.system import LongRun
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.progress import progress
from optfish.studies.steady.equilibria import (
    beyond_bounds,
    held_controls,
    overruled_holds,
)
from optfish.studies.steady.found import under_constant_controls
from optfish.studies.steady.result import PAYOFF, SteadyCurve

MOST_CURVE_POINTS = 5000
CYCLE_MEANS = "The model has seasons, so each figure is a mean over a stable cycle."


def steady_curve(
    model: Model | PathLike, vary: Mapping[str, Sequence[float]], *, hold: Mapping[str, float] | None = None
) -> SteadyCurve:
    """Find the best stable equilibrium at each combination of values of some controls and parameters.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    vary
        For each control or parameter, the values that it takes.
    hold
        Controls that stay at these values. Those that are neither varied nor held rest at zero.

    Returns
    -------
    SteadyCurve

    Examples
    --------
    >>> curve = optfish.steady_curve("poudel2014", {"cod_catch": [0, 200]})
    >>> curve.rows[0]["cod"] > curve.rows[1]["cod"]
    True
    """
    import xarray as xr

    model, shape = load(model), tuple(map(len, vary.values()))
    for name in vary.keys() - {*model.controls, *model.parameters}:
        raise unknown_name("control or parameter", name, [*model.controls, *model.parameters])
    if any(isinstance(value, str) for values in vary.values() for value in values):
        raise InputError("a curve takes numbers, not percentages")
    if not 1 <= np.prod(shape, dtype=float) <= MOST_CURVE_POINTS or not vary:
        raise InputError(f"a curve has 1 to {MOST_CURVE_POINTS} points, not {np.prod(shape, dtype=float):,.0f}")
    rows, warnings = [], overruled_holds(hold, vary)
    with progress("Steady states") as report:
        for values in itertools.product(*vary.values()):
            point = dict(zip(vary, values, strict=True))
            changed = model.with_parameters(**{name: point.pop(name) for name in vary if name in model.parameters})
            controls, long_run = held_controls(model, {**(hold or {}), **point}), LongRun.of(changed, cycles=True)
            found = under_constant_controls(changed, controls, long_run)
            warnings += found.warnings + [CYCLE_MEANS] * long_run.seasonal
            best = next((entry for entry in found.entries if entry["stable"]), None)
            payoff = {PAYOFF: sum(best["payoffs"].values())} if best and model.players else {}
            rows.append({**best["state"], **best["outputs"], **payoff} if best else None)
            report(len(rows) / np.prod(shape), f"{len(rows)} points")
    if not any(rows):
        raise NotSolvedError("No point of the curve has a stable equilibrium.")
    arrays: dict[str, object] = {
        name: (name, list(values), {"units": model.unit_of(name)}) for name, values in vary.items()
    }
    for name, value in next(filter(None, rows)).items():
        if np.ndim(value) == 0 and model.is_reported(name):
            column = np.reshape([row[name] if row else np.nan for row in rows], shape)
            arrays[name] = (
                tuple(vary),
                column,
                {"units": model.payoff_unit if name == PAYOFF else model.unit_of(name), "role": "output"},
            )
    if len(arrays) == len(vary):
        raise InputError("a curve shows single numbers, and the model has none.", "Add an output, such as a biomass.")
    if vary.keys() <= model.controls.keys():
        warnings += beyond_bounds(model, {**{name: [value] for name, value in (hold or {}).items()}, **vary}, long_run)
    return SteadyCurve(
        data=xr.Dataset(arrays),
        model=model,
        varied=list(vary),
        settings={"hold": dict(hold or {})},
        warnings=list(dict.fromkeys(warnings)),
    )
