"""The best feedback policy, with noise."""

from collections.abc import Mapping, Sequence

import numpy as np

from optfish.catalog import load
from optfish.engines.grid.axes import box_of
from optfish.engines.grid.backward_induction import GameInTime
from optfish.engines.grid.clocked import clocked
from optfish.engines.grid.conditions import check_conditions
from optfish.engines.grid.feedback import GameSolver
from optfish.engines.grid.planner import solve_planner
from optfish.engines.grid.players import players_values
from optfish.engines.grid.preparation import prepare
from optfish.engines.grid.problem import check_suitable
from optfish.engines.grid.refinement import GridRefinement
from optfish.engines.grid.solution import Solver
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import InputError, unknown_name
from optfish.files import PathLike
from optfish.model.clock import Clock, clock_of
from optfish.model.declaration import Model
from optfish.progress import progress
from optfish.results.grids import YEAR, require_inside, require_listed
from optfish.studies.policy.assembly import Question, policy_result
from optfish.studies.policy.method import choose_method
from optfish.studies.policy.result import Policy
from optfish.studies.regimes import agents_of, under_regime
from optfish.wording import argument, spelled

Ranges = Mapping[str, tuple[float, float]]
States = Mapping[str, float] | Sequence[Mapping[str, float]]


def with_ranges(model: Model, ranges: Ranges | None) -> Model:
    for name in (name for name, state in model.states.items() if state.values and name in (ranges or {})):
        raise InputError(f"{spelled('ranges', '--range')}: {name} has `values`, and so no range")
    for name in (ranges or {}).keys() - model.states.keys():
        raise unknown_name("state", name, model.states, spelled("ranges", "--range"))
    return model.extend(states={name: {"range": ends} for name, ends in ranges.items()}) if ranges else model


def policy(
    model: Model | PathLike,
    regime: str = "joint",
    *,
    grid: int | tuple[int, ...] | None = None,
    at: Mapping[str, float] | Sequence[Mapping[str, float]] = (),
    ranges: Ranges | None = None,
    order: int | None = None,
    scheme: str | None = None,
    constraint: str | None = None,
    profile: ProfileLike = "default",
    horizon: int | None = None,
    method: str | None = None,
    sees: str | Sequence[str] = (),
    quota: bool = False,
    seed: int = 0,
) -> Policy:
    """Find the best harvest at every state, with noise and events, for ever or up to a horizon.

    A model of up to four continuous states is solved on a grid over the states' ``range``. Where the answer at the
    reported states needs it, the ranges are widened and nodes are added. A larger model is solved by a search through
    its simulation, which gives a :class:`SearchedPolicy`. With a ``horizon``, or in a model that changes by year or by
    season, the policy also depends on ``year``.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    regime
        Who decides: ``joint``, ``nash`` for the feedback equilibrium, ``PLAYER-only``, or one that the model names.
    grid
        Fixes the number of nodes for every continuous state, or for each.
    at
        The state to report, or a list of them. What one leaves out is taken from the model's start. It may also
        give a ``year``.
    ranges
        Fixes the box for the states that it names, as ``(low, high)``. The error then says what that costs.
    order
        2 by default; 1 gives the papers' upwind chain.
    scheme
        For a continuous model: ``chain``, ``semi-lagrangian``, or ``yearly-quota`` for controls held for a year.
    constraint
        A limit on the discounted share of time, from the start, in which a condition holds, such as
        ``"share(stock < 300) <= 0.05"``.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.
    horizon
        The years until the fishery ends and the players' ``terminal_value`` is paid. By default it never does.
    method
        ``grid`` or ``search``. By default the search takes the models that are too large for a grid, and a
        ``constraint`` in three or more states or on a policy that depends on time.
    sees
        All that the policy may use, for the search: states, outputs or expressions. ``"spawning_biomass:0.2"`` is seen
        with a lognormal error of 20%.
    quota
        For the search: the policy sets each control's ``catch``, and the control follows from the true stock.
    seed
        Of the search's random numbers.

    Returns
    -------
    Policy

    Examples
    --------
    >>> best = optfish.policy("poudel2014", grid=11, at={"cod": 3000})
    >>> list(best.certificate["errors"])
    ['grid', 'box', 'shocks', 'time_step']
    """
    model, profile = under_regime(with_ranges(load(model), ranges), regime), load_profile(profile)
    settings = profile.grid if order is None else profile.grid.replace(order=order)
    if regime == "nash-open-loop":
        raise InputError(
            "a policy is a feedback rule;",
            f"use `solve` with {argument('regime', 'nash-open-loop')} for an open-loop game",
        )
    game = regime == "nash" and len(model.players) > 1
    for_grid = {"grid": grid, "ranges": ranges, "order": order, "scheme": scheme}
    for_search, limited = {"sees": sees, "quota": quota}, constraint is not None
    if choose_method(model, method, for_grid, for_search, game=game, limited=limited, horizon=horizon) == "search":
        from optfish.studies.policy.searched.observing import split_sees
        from optfish.studies.policy.searched.study import SearchQuestion, searched_policy

        asked = [dict(state) for state in ([at] if isinstance(at, Mapping) else at)]
        seen = split_sees(sees) if sees else []
        return searched_policy(model, SearchQuestion(regime, asked, seen, quota, constraint, horizon, seed), profile)
    if constraint is not None and (game or order == 2):
        raise InputError("a limit on risk is for a planner, on the first-order chain")
    settings = settings if constraint is None else settings.replace(nodes=settings.limited_nodes, order=1)
    check_suitable(model, len(model.players))
    clock = clock_of(model.with_horizon(horizon), horizon) if horizon is not None or model.varies_by_year else None
    if constraint is not None and (clock or model.graph.control_values):
        raise InputError(
            "a limit on risk takes no control with `values`, and no policy that depends on time.",
            f"{argument('method', 'search')} takes time, and `tune` limits the risk of a harvest rule in any model.",
        )
    states = _reported_states(model, clock, at, from_start=constraint is not None)
    timed = clocked(model, clock) if clock else None
    used = {"scheme": scheme, "constraint": constraint, "profile": {"grid": settings.model_dump(mode="json")}}
    question = Question(model, regime, states, used | ({"horizon": horizon} if horizon else {}), timed)
    starts = np.array([[state[label] for label in model.graph.states.labels] for state in states], dtype=float)
    if timed:
        starts = np.column_stack([timed.clock.position([state[YEAR] for state in states]), starts])
    solved, agents = timed.model if timed else model, agents_of(model, regime)
    chosen, nodes = prepare(solved, agents, settings, grid, scheme, value_jumps=constraint is not None, starts=starts)
    solver: Solver = solve_planner
    if game:
        solver = GameSolver(starts, free_shape=grid is None).solve
        solver = GameInTime(None if horizon else solver, grid is None).solve if nodes.passing_years else solver
    if constraint is not None:
        from optfish.engines.grid.risk import RiskLimit
        from optfish.studies.policy.risk_limits import parse_constraint, with_simulated_risk

        condition, limit = parse_constraint(constraint)
        solver = RiskLimit(condition, limit).solve
    with progress("Feedback Nash" if game else "Policy") as report:
        refinement = GridRefinement(
            solver,
            settings,
            starts=np.maximum(starts, nodes.box[:, 0]),
            free_axes=np.array([name not in (ranges or {}) for name in solved.graph.states.names]),
            free_shape=grid is None and constraint is None,
            may_refine=grid is None and settings.order == 2,
            report=report,
        )
        evidence = refinement.solve(chosen, nodes)
        found = evidence.solved.found
        evidence.warnings += check_conditions(solved, found, refinement.starts)
        values = found.values
        if len(values) < len(model.players):
            report(0.9, "each player's value")
            values = players_values(chosen.with_resolution(evidence.solved.scheme.resolution), found, settings)
    result = policy_result(question, refinement, evidence, values)
    return result if constraint is None else with_simulated_risk(result, model, condition, profile)


def _reported_states(model: Model, clock: Clock | None, at: States, *, from_start: bool) -> list[dict[str, float]]:
    """Each in full, and within the box. With ``from_start`` the model's start must be so too."""
    labels, graph = model.graph.states.labels, model.graph
    start = ({YEAR: clock.first} if clock else {}) | dict(zip(labels, model.initial_state.tolist(), strict=True))
    states = [start | dict(state) for state in ([at] if isinstance(at, Mapping) else at) or [{}]]
    for state in [*states, *([start] if from_start else [])]:
        for index, values in graph.state_values.items():
            require_listed(labels[index], state[labels[index]], values)
        require_inside(
            {name: state[name] for name in state if name != YEAR}, dict(zip(labels, box_of(model), strict=True))
        )
        if clock:
            clock.require_covered(state[YEAR], yearly=graph.discrete)
            if graph.discrete and not float(state[YEAR]).is_integer():
                raise InputError(f"year = {state[YEAR]:g}: a yearly model has whole years only")
    return states
