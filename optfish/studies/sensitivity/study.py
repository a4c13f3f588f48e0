"""Which assumptions matter near the given values: exact derivatives of the payoffs."""

from collections.abc import Sequence

import numpy as np

from optfish.catalog import load
from optfish.engines.nlp.derivatives import payoff_derivatives
from optfish.engines.nlp.lengthening import Outlook
from optfish.engines.nlp.readout import Readout, approximation_warnings
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import NotSolvedError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.scope import require_choice, require_continuous_controls
from optfish.studies.sensitivity.result import TOTAL, LocalSensitivity
from optfish.studies.solve.extrapolation import path_extrapolation
from optfish.studies.solve.infinite import planner_of, tail_warnings, without_end
from optfish.studies.solve.solver import PathSolver


def sensitivity(
    model: Model | PathLike,
    regimes: Sequence[str] | None = None,
    *,
    horizon: int | None = None,
    profile: ProfileLike = "default",
    infinite: bool = False,
) -> LocalSensitivity:
    """Find the derivative and elasticity of every payoff to every parameter and starting stock.

    They come from the optimality conditions at about the cost of one solve, and include the rivals' responses. They
    hold for small changes; :func:`global_sensitivity` covers whole ranges.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    regimes
        Those to solve. By default they are the joint optimum and, with several players, the Nash game.
    horizon
        In years; the model's own by default.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.
    infinite
        For a planner: the payoffs include the years past the horizon, as in :func:`solve`.

    Returns
    -------
    LocalSensitivity

    Examples
    --------
    By what percentage does the fishery's value rise if cod fetches 1% more?

    >>> local = optfish.sensitivity("sumaila1997", ["joint"], horizon=3)
    >>> print(f"{local.elasticities['joint']['all players']['price_cod']:.1f}")
    1.4
    """
    import xarray as xr

    model, solver = load(model), PathSolver(load_profile(profile))
    require_choice(model)
    require_continuous_controls(model)
    usual = ["joint", "nash"][: 1 if infinite else len(model.players)]
    regimes = [regimes] if isinstance(regimes, str) else list(regimes or usual)
    planners = {regime: planner_of(model, regime) for regime in regimes if infinite}
    graph = model.graph
    derivatives, elasticities, payoffs, verges = [], [], [], {}
    doubts: list[str] = []
    for regime in regimes:
        if infinite:
            endless_model, warnings = without_end(model, planners[regime], horizon)
            endless = solver.endless(Outlook(endless_model), planners[regime])
            solution, tail, warnings = endless.solution, endless.tail, warnings + tail_warnings(endless)
        else:
            solution, tail, warnings = solver.solution(model, regime, horizon), None, []
            if solution.approximate:
                raise NotSolvedError(f"regime {regime} has no derivatives. {approximation_warnings(solution)[0]}")
            solution = solver.refined(solution)
        doubts += [f"{regime}: {warning}" for warning in (*warnings, *Readout(solution).accuracy.remarks()[1])]
        doubts += path_extrapolation(solution)
        found = payoff_derivatives(solution, tail)
        values = tail.payoffs if tail else solution.problem.payoffs(solution.z)
        slopes = np.hstack([found.parameters, found.start])
        shares = np.hstack([found.proportional, found.start * model.initial_state])
        slopes, shares, values = (
            np.concatenate([part, part.sum(axis=0, keepdims=True)]) for part in (slopes, shares, values)
        )
        derivatives.append(slopes)
        elasticities.append(
            shares / np.where(np.abs(values) > 1e-9 * np.abs(values).max(), np.abs(values), np.nan)[:, None]
        )
        payoffs.append(values)
        verges[regime] = found.verges
    at_limit = [
        value in (model.parameters[name].min, model.parameters[name].max)
        for name, value in zip(graph.parameters.names, model.parameter_vector, strict=True)
    ]
    at_limit += (model.initial_state <= model.evaluate("state_lower")).tolist()
    dims = "regime", "payoff", "input"
    arrays = {
        "derivative": (dims, derivatives),
        "elasticity": (dims, elasticities),
        "present value": (dims[:2], payoffs, {"units": model.payoff_unit}),
        "value": ("input", np.r_[model.parameter_vector, model.initial_state]),
        "one-sided": (
            ("regime", "input"),
            [np.array(at_limit, dtype=int) | bool(verges[regime]) for regime in regimes],
        ),
    }
    inputs = [*graph.parameters.labels, *(f"start of {label}" for label in graph.states.labels)]
    warnings = [
        f"{regime}: {', '.join(names[:3])} is on the verge of a bound, so the derivatives are one-sided: "
        "they differ for a rise and a fall, and these lie between."
        for regime, names in verges.items()
        if names
    ]
    return LocalSensitivity(
        data=xr.Dataset(arrays, {"regime": regimes, "payoff": [*model.players, TOTAL], "input": inputs}),
        model=model,
        settings=solver.settings | ({"infinite": True} if infinite else {}),
        warnings=warnings + doubts,
    )
