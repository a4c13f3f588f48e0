"""The parameter value at which an answer reaches a level."""

from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.errors import NotSolvedError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.studies.break_even.result import BreakEven
from optfish.studies.sweep.points import chosen_output, findings_at, started, value_among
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
    **options: Any,
) -> BreakEven:
    """The value of a parameter at which a finding of a :func:`sweep` crosses ``level``, or comes to rest on it."""
    import xarray as xr

    job = Job(with_rule_applied(load(model), options), run, options)
    runner = started(job)
    first = chosen_output(findings_at(runner, {name: low}), output)
    output = first.name

    def finding_at(value: float) -> float:
        found = value_among(findings_at(runner, {name: value}), first.name)
        if np.isnan(found):
            raise NotSolvedError(f"{output} has no value at {name} = {value:g}. Narrow the range.")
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
            f"does not reach {level:g} between them. Widen the range."
        )
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        tried[middle] = finding_at(middle)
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
