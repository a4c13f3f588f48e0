"""Which assumptions matter over whole ranges: the indices of Morris and Sobol."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np

from optfish.catalog import load
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike, check_place
from optfish.fisheries.assessed import is_extrapolation
from optfish.model.declaration import Model
from optfish.model.scope import EVENTS_LEFT_OUT
from optfish.results.findings import Role
from optfish.results.status import Status
from optfish.studies.sensitivity.result import GlobalSensitivity
from optfish.studies.sweep import designs
from optfish.studies.sweep.points import chosen_output, findings_at, started, value_among
from optfish.studies.sweep.run_options import UnseededOptions
from optfish.studies.sweep.runners import Job
from optfish.studies.sweep.study import run_design, with_rule_applied
from optfish.studies.workers import check_jobs
from optfish.wording import spelled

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
    scheduler: object = None,
    checkpoint: PathLike | bool = False,
    **options: Unpack[UnseededOptions],
) -> GlobalSensitivity:
    """Find which inputs matter over whole ranges, by Sobol's indices or Morris's screening.

    Each input is taken as uniform on its range, and the indices come with 95% intervals.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    ranges
        For two or more parameters or starting stocks, the lowest and highest value.
    method
        ``sobol`` shares out the variance of the output among the inputs. ``morris`` ranks them with far fewer solves.
    output
        The name of the finding to explain, which is a column of a :func:`sweep` with the same ``run``. By default it is
        the gain from cooperating if there are several players, or else the total.
    samples
        The number of Sobol's base points (128 by default, and a power of two) or of Morris's trajectories (20).
    run
        The study: ``compare``, ``solve``, ``policy``, ``simulate`` or ``steady``.
    seed
        Of the random numbers that choose the points.
    jobs, scheduler, checkpoint
        Where the points are solved and kept, as in :func:`sweep`.
    **options
        Passed on to the study, such as ``horizon`` or ``regimes``.

    Returns
    -------
    GlobalSensitivity

    Examples
    --------
    >>> ranges = {"price_cod": (5, 8), "price_capelin": (0.4, 0.8)}
    >>> screened = optfish.global_sensitivity("sumaila1997", ranges, "morris", samples=2, run="solve", horizon=3)
    >>> screened.indices["price_cod"]["mu_star"] > screened.indices["price_capelin"]["mu_star"]
    True
    """
    import xarray as xr
    from SALib.analyze import morris as morris_analysis
    from SALib.analyze import sobol as sobol_analysis
    from SALib.sample import morris, sobol

    if method not in METHODS:
        raise unknown_name("method", method, ("local", *METHODS))
    given = dict(options)
    model, names = with_rule_applied(load(model), given), list(ranges)
    samples = (128 if method == "sobol" else 20) if samples is None else samples
    if (
        len(names) < 2
        or samples < 2
        or (method == "sobol" and samples.bit_count() != 1)
        or any(low >= high for low, high in ranges.values())
    ):
        raise InputError(
            f"global sensitivity needs two or more ranges {spelled('(low, high)', 'LOW:HIGH')}, "
            "and two or more samples (for Sobol, a power of two)"
        )
    designs.check_size(samples * (len(names) + 1 + (method == "sobol")))
    check_jobs(jobs)
    if not isinstance(checkpoint, bool) and checkpoint:
        check_place(checkpoint)
    for corner in zip(*ranges.values(), strict=True):
        designs.at_point(model, dict(zip(names, corner, strict=True)))
    job = Job(model, run, given)
    explained = chosen_output(
        findings_at(started(job), {name: float(np.mean(ends)) for name, ends in ranges.items()}), output
    )
    output = explained.name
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
            f"{output} is missing at {np.isnan(values).sum()} points, and indices need all.",
            " ".join(["Narrow the ranges.", *swept.warnings[:1]]),
        )
    if swept.status is Status.APPROXIMATE:
        raise NotSolvedError("Indices need exact equilibria.", f"Narrow the ranges. {swept.warnings[0]}")
    # A gain is a share of the total, so its rounding errors do not shrink with it.
    if np.ptp(values) <= 1e-9 * max(np.abs(values).max(), explained.role is Role.GAIN):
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
        method=method,
        output=output,
        mean=float(values.mean()),
        sd=float(values.std()),
        unit=explained.unit,
        certificate={"points": len(values)},
        settings=swept.settings | {"ranges": dict(ranges), "seed": seed, "run": run},
        warnings=[EVENTS_LEFT_OUT] * any(EVENTS_LEFT_OUT in row.get("warnings", ()) for row in swept.rows)
        + list(filter(is_extrapolation, swept.warnings)),
    )
