"""Which assumptions matter over whole ranges: the indices of Morris and Sobol."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.studies.sensitivity.result import GlobalSensitivity
from optfish.studies.sweep import designs
from optfish.studies.sweep.points import chosen_output, findings_at, started, value_among
from optfish.studies.sweep.runners import Job
from optfish.studies.sweep.study import run_design, with_rule_applied

METHODS = ("morris", "sobol")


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
    output = chosen_output(
        findings_at(started(job), {name: float(np.mean(ends)) for name, ends in ranges.items()}), output
    ).name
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
    values = np.array([value_among(job.findings(row), output) for row in swept.rows])
    if np.isnan(values).any():
        raise NotSolvedError(
            f"{output} is missing at {np.isnan(values).sum()} points, and indices need all. Narrow the "
            f"ranges. {' '.join(swept.warnings[:1])}"
        )
    if swept.status == "approximate":
        raise NotSolvedError(f"Indices need exact equilibria. Narrow the ranges. {swept.warnings[0]}")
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
