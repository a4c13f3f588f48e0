"""The best policy beside what really happened."""

import numpy as np
from numpy.typing import NDArray

from optfish.catalog import history_path, load
from optfish.data.tables import Source, read_table
from optfish.engines.profiles import ProfileLike
from optfish.engines.stepping import at_states
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.studies.hindcast.result import CASES, Hindcast
from optfish.studies.policy.result import Policy
from optfish.studies.policy.study import Ranges
from optfish.studies.policy.study import policy as solve_policy
from optfish.studies.simulate.study import simulate


def hindcast(
    model: Model | PathLike,
    history: Source | None = None,
    *,
    policy: Policy | None = None,
    grid: int | tuple[int, ...] | None = None,
    ranges: Ranges | None = None,
    profile: ProfileLike = "default",
) -> Hindcast:
    """Ask the best policy what it would have caught at each year's observed stocks, and replay those years under it.

    The replay starts from the first year's stocks, sets quotas once a year, and has no noise.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    history
        A table, or its file, with a column ``year``, one for each state, and one for each control or its ``catch``.
        It needs three or more years without a gap. By default it is the model's own.
    policy
        A result of :func:`policy` to use. By default the joint optimum is solved.
    grid, ranges
        For solving that policy, as in :func:`policy`.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    Hindcast

    Examples
    --------
    >>> past = optfish.hindcast("aanestad2009", grid=11)
    >>> past.means["cod"]["replayed"] > past.means["cod"]["actual"]
    True
    """
    import xarray as xr

    model = load(model)
    source = history_path(model) if history is None else history
    states = model.graph.states.labels
    table = _observations(source, model)
    controls = [name for name in table if name not in ("year", *states)]
    solved = policy or solve_policy(model, grid=grid, ranges=ranges, profile=profile)
    advised = _advice(model, solved, {name: table[name] for name in states})
    years = table["year"].astype(int)
    start = model.graph.states.unpack(np.array([table[name][0] for name in states]))
    past = model.extend(first_year=int(years[0]), horizon=len(years)).with_start(**start)
    replay = simulate(past, solved, noise=False, yearly_quotas=True, profile=profile).data
    names = [name for name in (*states, *controls) if name in replay]
    arrays = {
        name: (
            ("case", "year"),
            [table[name], advised[name], replay[name].values],
            {"units": model.unit_of(name), "role": "state" if name in states else "control"},
        )
        for name in names
    }
    with np.errstate(all="ignore"):
        correlations = {name: float(np.corrcoef(table[name], advised[name])[0, 1]) for name in controls}
    means = {name: dict(zip(CASES, np.mean(arrays[name][1], axis=1).tolist(), strict=True)) for name in names}
    return Hindcast(
        data=xr.Dataset(arrays, {"year": years, "case": list(CASES)}),
        model=model,
        means=means,
        correlations=correlations,
        certificate={"error_estimate": solved.certificate["error_estimate"]},
        settings=solved.settings,
        warnings=solved.warnings,
    )


def _advice(model: Model, policy: Policy, stocks: dict[str, NDArray[np.float64]]) -> dict[str, NDArray[np.float64]]:
    """The policy's controls at the stocks, and the catches and other outputs that would follow."""
    controls = policy(stocks)
    (outputs,) = at_states(model, ("outputs",), *(np.column_stack(list(part.values())) for part in (stocks, controls)))
    return stocks | controls | model.graph.outputs.unpack(outputs)


def _observations(source: Source, model: Model) -> dict[str, NDArray[np.float64]]:
    table = read_table(source, text=True)
    place = "the history" if hasattr(source, "columns") else str(source)
    heads = {str(head).partition("(")[0].strip().lower(): head for head in table.columns}
    names = model.graph.states.labels
    for control, label in zip(model.graph.controls.names, model.graph.controls.labels, strict=True):
        names.append(label if label.lower() in heads else model.controls[control].catch or label)
    for name in ("year", *names):
        if name.lower() not in heads:
            raise InputError(f"{place}: has no column {name!r};", f"a history needs year, {', '.join(names)}")
        column = table[heads[name.lower()]]
        for line in column.index[[not isinstance(value, float) or np.isnan(value) for value in column]][:1]:
            raise InputError(f"{place}, line {line}: {name} needs a number, since a history can have no gaps")
    table = table.sort_values(heads["year"])
    years = table[heads["year"]].to_numpy()
    for at in np.flatnonzero(np.diff(years) != 1)[:1]:
        raise InputError(f"{place}: {years[at]:g} is followed by {years[at + 1]:g};", "a history needs each year once")
    if len(table) < 3:
        raise InputError(f"{place}: needs three or more years")
    return {name: table[heads[name.lower()]].to_numpy(dtype=float) for name in ("year", *names)}
