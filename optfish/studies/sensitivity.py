"""Which assumptions matter: exact local derivatives, global indices, and break-even values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.engines.nlp.derivatives import payoff_derivatives
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.output.results.sensitivity import BreakEven, GlobalSensitivity, LocalSensitivity
from optfish.studies.solve import PathSolver
from optfish.studies.sweeps import designs
from optfish.studies.sweeps.runners import Job, flatten
from optfish.studies.sweeps.sweep import run_design, with_rule_applied

METHODS = ("morris", "sobol")
_USUAL_OUTPUTS = ("cooperation_gain", "total", "value", "present_value", "payoff")
BISECTIONS = 22


def sensitivity(
    model: Model | PathLike,
    regimes: Sequence[str] | None = None,
    *,
    horizon: int | None = None,
    profile: ProfileLike = "default",
) -> LocalSensitivity:
    """The derivative and elasticity of every payoff to every parameter and starting stock.

    They come from the optimality conditions at about the cost of one solve, and include the rivals' responses.
    """
    import xarray as xr

    model, solver = load(model), PathSolver(load_profile(profile))
    regimes = [regimes] if isinstance(regimes, str) else list(regimes or ["joint", "nash"][: len(model.players)])
    graph = model.graph
    derivatives, elasticities, payoffs, verges = [], [], [], {}
    for regime in regimes:
        solution = solver.solution(model, regime, horizon)
        found, values = payoff_derivatives(solution), solution.problem.payoffs(solution.z)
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
        data=xr.Dataset(arrays, {"regime": regimes, "payoff": [*model.players, "all players"], "input": inputs}),
        model=model,
        settings=solver.settings,
        warnings=warnings,
    )


def global_sensitivity(
    model: Model | PathLike,
    ranges: Mapping[str, tuple[float, float]],
    method: str = "sobol",
    *,
    output: str | None = None,
    samples: int | None = None,
    run: str = "compare",
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | bool = False,
    **options: Any,
) -> GlobalSensitivity:
    """Morris's screening or Sobol's indices, with 95% intervals, for parameters uniform on their ``ranges``.

    ``output`` is one of the findings of a :func:`sweep` with the same ``run`` and ``options``. ``samples`` is the
    number of Morris trajectories (20) or Sobol base points (128, a power of two).
    """
    import xarray as xr
    from SALib.analyze import morris as morris_analysis
    from SALib.analyze import sobol as sobol_analysis
    from SALib.sample import morris, sobol

    if method not in METHODS:
        raise unknown_name("method", method, ("local", *METHODS))
    model, names = with_rule_applied(load(model), options), list(ranges)
    samples = (128 if method == "sobol" else 20) if samples is None else samples
    if (
        len(names) < 2
        or samples < 2
        or (method == "sobol" and samples.bit_count() != 1)
        or any(low >= high for low, high in ranges.values())
    ):
        raise InputError(
            "global sensitivity needs two or more ranges LOW:HIGH, and two or more samples (for Sobol, a power of two)"
        )
    designs.check_size(samples * (len(names) + 1 + (method == "sobol")))
    for corner in zip(*ranges.values(), strict=True):
        designs.at_point(model, dict(zip(names, corner, strict=True)))
    job = Job(model, run, options)
    output = _chosen_output(
        _findings(_started(job), {name: float(np.mean(ends)) for name, ends in ranges.items()}), output
    )
    space = {"num_vars": len(names), "names": names, "bounds": [list(ends) for ends in ranges.values()]}
    # SALib takes a seed of 0 for no seed.
    drawn = (
        sobol.sample(space, samples, calc_second_order=False, seed=seed + 1)
        if method == "sobol"
        else morris.sample(space, samples, seed=seed + 1)
    )
    swept = run_design(
        job,
        designs.Design(names, [dict(zip(names, row, strict=True)) for row in drawn.tolist()]),
        jobs,
        scheduler,
        checkpoint,
    )
    values = np.array([flatten(row).get(output, np.nan) for row in swept.rows])
    if np.isnan(values).any():
        raise NotSolvedError(
            f"{output} is missing at {np.isnan(values).sum()} points, and indices need all. Narrow the "
            f"ranges. {' '.join(swept.warnings[:1])}"
        )
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise NotSolvedError(f"{output} does not vary over these ranges, so there is nothing to explain.")
    if method == "sobol":
        found = sobol_analysis.analyze(space, values, calc_second_order=False, seed=seed + 1)
        columns = {
            "first_order": "S1",
            "first_order_margin": "S1_conf",
            "total_order": "ST",
            "total_order_margin": "ST_conf",
        }
    else:
        found = morris_analysis.analyze(space, drawn, values, seed=seed + 1)
        columns = {"mu_star": "mu_star", "mu_star_margin": "mu_star_conf", "mu": "mu", "sigma": "sigma"}
    return GlobalSensitivity(
        data=xr.Dataset(
            {name: ("input", np.asarray(found[key], dtype=float)) for name, key in columns.items()}, {"input": names}
        ),
        model=model,
        details={"method": method, "output": output, "mean": values.mean(), "sd": values.std()},
        certificate={"points": len(values)},
        settings=swept.settings | {"ranges": dict(ranges), "seed": seed, "run": run},
    )


def break_even(
    model: Model | PathLike,
    name: str,
    low: float,
    high: float,
    *,
    output: str | None = None,
    level: float = 0.0,
    run: str = "compare",
    **options: Any,
) -> BreakEven:
    """The value of a parameter at which a finding of a :func:`sweep` crosses ``level``, or comes to rest on it."""
    import xarray as xr

    job = Job(with_rule_applied(load(model), options), run, options)
    runner = _started(job)
    first, last = (_findings(runner, {name: end}) for end in (low, high))
    output = _chosen_output(first, output)
    tried = {low: first[output], high: last.get(output, np.nan)}
    # A closed fishery's catch is zero only to the solver's tolerance.
    slack = 1e-6 * max(abs(value - level) for value in tried.values())
    side = np.sign(max(tried.values(), key=lambda value: abs(value - level)) - level)

    def clear(value: float) -> bool:
        return bool(side * (tried[value] - level) > slack)

    if clear(low) == clear(high):
        raise NotSolvedError(
            f"{output} is {tried[low]:.6g} at {name} = {low:g} and {tried[high]:.6g} at {high:g}, so it "
            f"does not reach {level:g} between them. Widen the range."
        )
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        tried[middle] = _findings(runner, {name: middle}).get(output, np.nan)
        low, high = (middle, high) if clear(middle) == clear(low) else (low, middle)
    values = sorted(tried)
    relation = "above" if side > 0 else "below"
    return BreakEven(
        data=xr.Dataset(
            {"finding": (name, [tried[value] for value in values])},
            {name: (name, values, {"units": job.model.unit_of(name)})},
        ),
        model=job.model,
        details={
            "name": name,
            "value": (low + high) / 2,
            "output": output,
            "level": level,
            "relation": relation,
            "holds_above": clear(high),
        },
        certificate={"bracket_width": abs(high - low)},
        settings={"run": run},
    )


def _started(job: Job) -> Any:
    job.check()
    return job.start()


def _findings(runner: Any, point: dict[str, float]) -> dict[str, float]:
    for name in point:
        designs.base_value(runner.job.model, name)
    row = runner(point)
    if row["status"] != "solved":
        where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
        raise (InputError if row["status"] == "bad input" else NotSolvedError)(f"at {where}: {row['error']}")
    return flatten(row)


def _chosen_output(findings: Mapping[str, float], output: str | None) -> str:
    output = output or next((name for name in _USUAL_OUTPUTS if name in findings), next(iter(findings)))
    if output not in findings:
        raise unknown_name("output", output, findings)
    return output
