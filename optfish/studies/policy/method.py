"""Whether a policy comes from a grid or from the search."""

from collections.abc import Mapping

from optfish.engines.agents import Agent
from optfish.engines.grid import slots
from optfish.engines.search.problem import view_of
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.wording import argument, spelled

METHODS = ("grid", "search")
# With more states than this, the coarse grid of a limit on risk overstates the risk by far.
MOST_LIMITED_STATES = 2


def choose_method(
    model: Model,
    method: str | None,
    for_grid: Mapping[str, object],
    for_search: Mapping[str, object],
    *,
    game: bool,
    limited: bool,
    horizon: int | None,
) -> str:
    """The two mappings have the arguments that only one of the methods takes."""
    if method is not None and method not in METHODS:
        raise unknown_name("method", method, METHODS)
    of_grid = [
        spelled("ranges", "--range") if name == "ranges" else argument(name)
        for name, value in for_grid.items()
        if value
    ]
    of_search = [argument(name) for name, value in for_search.items() if value]
    if of_search and method == "grid":
        raise InputError(f"{of_search[0]} is for the search, and a grid cannot take it")
    if method is None:
        wanted = is_past_the_grid(model, horizon) or (limited and not of_grid and _limits_better(model, horizon))
        method = "search" if of_search or (wanted and not game) else "grid"
    if method == "search" and game:
        raise InputError(
            "the search finds one manager's policy, and no feedback equilibrium.",
            f"A grid finds that for up to four states, and `solve` with {argument('regime', 'nash')} an open-loop one.",
        )
    if method == "search" and of_grid:
        raise InputError(f"{of_grid[0]} is for a grid, and this policy comes from the search.", "Leave it out.")
    return method


def _continuous_states(model: Model) -> int:
    return model.graph.states.size - len(model.graph.state_values)


def is_past_the_grid(model: Model, horizon: int | None) -> bool:
    graph = model.graph
    with_time = not graph.discrete and (horizon is not None or model.varies_by_year)
    by_age = any(
        state.range is None and not state.values and not graph.states.is_scalar(name)
        for name, state in model.states.items()
    )
    too_many = graph.states.size > slots.MAX_STATES or graph.controls.size > slots.MAX_CONTROLS
    return by_age or too_many or _continuous_states(model) + with_time > slots.MAX_CONTINUOUS


def _limits_better(model: Model, horizon: int | None) -> bool:
    """Whether the search takes the model, and keeps a limit on risk where the grid would do so poorly or not at all."""
    if _continuous_states(model) <= MOST_LIMITED_STATES and horizon is None and not model.varies_by_year:
        return False
    try:
        view_of(model, Agent.planner(model), (), quota=False, horizon=horizon)
    except InputError:
        return False
    return True
