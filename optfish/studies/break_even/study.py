"""The parameter value at which an answer reaches a level."""

from typing import Unpack

import numpy as np

from optfish.catalog import load
from optfish.errors import NotSolvedError
from optfish.files import PathLike
from optfish.fisheries.assessed import is_assessed, is_extrapolation
from optfish.model.declaration import Model
from optfish.studies.break_even.result import BreakEven
from optfish.studies.sweep.designs import at_point
from optfish.studies.sweep.points import chosen_output, findings_at, started, value_among
from optfish.studies.sweep.run_options import RunOptions
from optfish.studies.sweep.runners import Job
from optfish.studies.sweep.study import with_rule_applied

BISECTIONS = 22


def break_even(
    model: Model | PathLike,
    name: str,
    low: float,
    high: float,
    *,
    output: str | None = None,
    level: float = 0.0,
    run: str = "compare",
    **options: Unpack[RunOptions],
) -> BreakEven:
    """Find the value of a parameter at which a finding crosses a level, or comes to rest on it.

    The search halves the range again and again, so if there are several such values it finds one of them.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    name
        The parameter to vary, or a stock whose start is varied.
    low, high
        The ends of the range to search.
    output
        The name of the finding, which is a column of a :func:`sweep` with the same ``run``. By default it is the gain
        from cooperating if there are several players, or else the total.
    level
        The level that the finding must reach.
    run
        The study: ``compare``, ``solve``, ``policy``, ``simulate`` or ``steady``.
    **options
        Passed on to the study, such as ``horizon`` or ``regimes``.

    Returns
    -------
    BreakEven

    Raises
    ------
    NotSolvedError
        If the finding does not reach the level within the range.

    Examples
    --------
    At what price of cod are three years of fishing worth 15 billion NOK?

    >>> found = optfish.break_even("sumaila1997", "price_cod", 1, 20, level=15, run="solve", horizon=3)
    >>> print(f"{found.value:.1f}")
    14.7
    """
    import xarray as xr

    given = dict(options)
    job = Job(with_rule_applied(load(model), given), run, given)
    runner = started(job)
    first = chosen_output(findings_at(runner, {name: low}), output)
    output = first.name

    def finding_at(value: float) -> float:
        found = value_among(findings_at(runner, {name: value}), first.name)
        if np.isnan(found):
            raise NotSolvedError(f"{output} has no value at {name} = {value:g}.", "Narrow the range.")
        return found

    tried = {low: first.value, high: finding_at(high)}
    # A closed fishery's catch is zero only to the solver's tolerance.
    slack = 1e-6 * max(abs(value - level) for value in tried.values())
    side = np.sign(max(tried.values(), key=lambda value: abs(value - level)) - level)

    def clear(value: float) -> bool:
        return bool(side * (tried[value] - level) > slack)

    if clear(low) == clear(high):
        raise NotSolvedError(
            f"{output} is {tried[low]:.6g} at {name} = {low:g} and {tried[high]:.6g} at {high:g}, so it "
            f"does not reach {level:g} between them.",
            "Widen the range.",
        )
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        tried[middle] = finding_at(middle)
        low, high = (middle, high) if clear(middle) == clear(low) else (low, middle)
    values = sorted(tried)
    there = runner({name: high}).get("warnings", ()) if is_assessed(job.model) else ()
    return BreakEven(
        data=xr.Dataset(
            {"finding": (name, [tried[value] for value in values], first.attributes)},
            {name: (name, values, {"units": job.model.unit_of(name)})},
        ),
        model=job.model,
        name=name,
        value=(low + high) / 2,
        output=output,
        level=level,
        relation="above" if side > 0 else "below",
        holds_above=clear(high),
        certificate={"bracket_width": abs(high - low)},
        settings={"run": run},
        warnings=[
            *job.event_warnings(*(at_point(job.model, {name: end}, ()) for end in (values[0], values[-1]))),
            *filter(is_extrapolation, there),
        ],
    )
