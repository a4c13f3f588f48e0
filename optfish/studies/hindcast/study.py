"""The best policy beside what really happened."""

import warnings

import numpy as np
from numpy.typing import NDArray

from optfish.catalog import history_path, load
from optfish.data.tables import Source
from optfish.engines.profiles import ProfileLike
from optfish.engines.stepping import at_states
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.scope import require_choice
from optfish.studies.hindcast.observations import read_history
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
    stock: str | None = None,
    decimal: str | None = None,
    method: str | None = None,
) -> Hindcast:
    """Ask the best policy what it would have caught at each year's observed stocks, and replay those years under it.

    The replay starts from the first year's stocks, sets quotas once a year, and has no noise.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    history
        A table, or its file, with a column ``year``, one for each state, and one for each control or its ``catch``.
        It is read as in :func:`fit`, and needs three or more years without a gap. By default it is the model's own.
    policy
        A result of :func:`policy` to use. By default the joint optimum is solved.
    grid, ranges
        For solving that policy, as in :func:`policy`.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.
    stock, decimal
        For reading the history, as in :func:`fit`.
    method
        ``grid`` or ``search``, as in :func:`policy`.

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
    require_choice(model)
    source = history_path(model) if history is None else history
    states = model.graph.states.labels
    observed = read_history(source, model, stock=stock, decimal=decimal)
    table, years = observed.values, observed.years
    controls = [name for name in table if name not in states]
    solved = policy or solve_policy(model, grid=grid, ranges=ranges, profile=profile, method=method)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        advised = _advice(model, solved, {name: table[name] for name in states}, years)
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
        warnings=[*observed.notes, *solved.warnings, *(str(doubt.message) for doubt in doubts)],
    )


def _advice(
    model: Model, policy: Policy, stocks: dict[str, NDArray[np.float64]], years: np.ndarray
) -> dict[str, NDArray[np.float64]]:
    """The policy's controls at the stocks, and the catches and other outputs that would follow."""
    controls = policy(stocks, year=years)
    (outputs,) = at_states(model, ("outputs",), *(np.column_stack(list(part.values())) for part in (stocks, controls)))
    return stocks | controls | model.graph.outputs.unpack(outputs)
