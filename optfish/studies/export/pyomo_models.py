"""A path problem as a Pyomo model for the user to edit, and the way back to an ordinary result."""

import dataclasses
import warnings

import numpy as np
import pyomo.environ as pyo

from optfish.catalog import load
from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Termination, ipopt_options, load_backend
from optfish.engines.nlp.certificates import SolverCertificate
from optfish.engines.nlp.diagnosis import explain
from optfish.engines.nlp.optimum import LARGE_KKT_RESIDUAL, Solution, StepError, best_reply
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem
from optfish.engines.nlp.program import Attempt
from optfish.engines.nlp.refinement import guessed_step_error, refined
from optfish.engines.profiles import Profile, ProfileLike, load_profile
from optfish.engines.pyomo.building import Directory, build, limit_pattern
from optfish.engines.pyomo.parameters import edited_model
from optfish.engines.pyomo.solvers import run_solver
from optfish.engines.pyomo.translation import Residuals, Translation
from optfish.engines.stepping import Timeline, roll_out
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.interrupts import interruptible
from optfish.model.declaration import Model
from optfish.model.parts import Adjustment
from optfish.model.scope import event_warnings, require_choice, require_continuous_controls
from optfish.results.labelled import with_role
from optfish.studies.regimes import GAMES, agents_of, check_regime, planned_regimes, under_regime
from optfish.studies.solve.adjustment import adjustment_model
from optfish.studies.solve.assembly import adjustment_path, optimised_path
from optfish.studies.solve.result import PathResult
from optfish.studies.solve.solver import PathSolver

LARGEST_VIOLATION = 1e-5


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Origin:
    """Kept on the Pyomo model, and so on its clones and pickles."""

    model: Model
    profile: Profile
    regime: str
    agent: Agent
    directory: Directory
    limits: bytes
    unadjusted: Model | None
    """For an adjustment path, the model with the players' own payoffs."""

    def __deepcopy__(self, memo: object) -> "_Origin":
        return self


@interruptible()
def to_pyomo(
    model: Model | PathLike,
    regime: str | Adjustment = "joint",
    *,
    player: str | None = None,
    against: PathResult | None = None,
    horizon: int | None = None,
    profile: ProfileLike = "default",
) -> pyo.ConcreteModel:
    """A regime's path problem as a Pyomo model, for you to edit and then give to :func:`solve_pyomo`.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    regime
        Who decides, as in :func:`solve`. A game is one problem for each player, so it also needs ``player``.
    player
        In a game, the player whose best reply to the others is wanted.
    against
        In a game, the path whose controls the others keep to; the equilibrium by default.
    horizon
        In years; the model's own by default.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    pyomo.environ.ConcreteModel
        With its variables at a first guess. The states, controls and parameters have the model's names.

    Examples
    --------
    >>> problem = optfish.to_pyomo("sumaila1997", horizon=3)
    >>> problem.price_cod.value == optfish.load("sumaila1997").parameter_values["price_cod"]
    True
    """
    # The exported steps are the profile's even ones.
    model, solver = load(model), PathSolver(load_profile(profile).with_even_steps())
    require_choice(model)
    require_continuous_controls(model)
    name = "adjustment" if isinstance(regime, Adjustment) else regime
    unadjusted = None
    if isinstance(regime, str):
        check_regime(model, regime)
    if name in GAMES:
        task, z = _reply(solver, model.with_horizon(horizon), name, player=player, against=against)
        name = f"{name} (the reply of {player})"
    elif player is not None or against is not None:
        raise InputError(f"the regime {name} has one decision maker;", f"a player's reply needs {' or '.join(GAMES)}")
    else:
        planned = planned_regimes(model)[regime] if isinstance(regime, str) else None
        adjustment = regime if isinstance(regime, Adjustment) else planned and planned.adjustment
        model = model.with_horizon(planned.horizon if planned and horizon is None else horizon)
        if adjustment:
            unadjusted = model
            model = adjustment_model(model, adjustment, solver.result(model, adjustment.target))
            agent = Agent.planner(model)
        else:
            model, (agent,) = under_regime(model, name), agents_of(model, name)
        task = Problem(model, solver.profile).subproblem(agent)
        z = task.problem.first_point(agent.closed).z
    for warning in event_warnings(model):
        warnings.warn(warning, stacklevel=2)
    concrete, directory = build(task, z)
    concrete._optfish = _Origin(
        model=task.problem.model,
        profile=solver.profile,
        regime=name,
        agent=task.agent,
        directory=directory,
        limits=limit_pattern(task),
        unadjusted=unadjusted,
    )
    return concrete


def _reply(
    solver: PathSolver, model: Model, regime: str, *, player: str | None, against: PathResult | None
) -> tuple[Subproblem, np.ndarray]:
    if player is None:
        raise InputError(
            f"the regime {regime} is one problem for each player;", f"name one of: {', '.join(model.players)}"
        )
    if player not in model.players:
        raise unknown_name("player", player, model.players)
    agent = next(agent for agent in agents_of(model, regime) if player in agent.runs)
    if against is None:
        solution = solver.solution(model, regime)
        return solution.problem.subproblem(agent), solution.z
    problem = Problem(under_regime(model, regime), solver.profile)
    years = problem.timeline.years[:-1]
    if not (isinstance(against, PathResult) and all(name in against.data for name in model.controls)):
        raise InputError(f"against: expected a path with the controls {', '.join(model.controls)}")
    given = against.data["year"].values
    if not (np.isin(years, given).all() and given[0] == years[0] and given[-1] < problem.timeline.years[-1]):
        raise InputError(f"against: the path must have the problem's {len(years)} steps, from year {years[0]:g}")
    controls = np.column_stack([against.data[name] for name in model.controls])
    if len(given) > len(years):
        controls = problem.timeline.through(problem.model, given).even_means(controls, problem.timeline.steps_per_year)
    path = roll_out(problem.model, problem.timeline, controls)
    return problem.subproblem(agent), problem.transcription.assemble(path.states, path.controls)


@interruptible()
def solve_pyomo(concrete: pyo.ConcreteModel, solver: str | None = None) -> PathResult:
    """Solve a model from :func:`to_pyomo` as it now stands, and leave the solution and duals in it.

    Parameters
    ----------
    concrete
        The Pyomo model or a clone of it, with any edits of yours.
    solver
        The name of any nonlinear solver that Pyomo finds. The default is the IPOPT that comes with optfish.

    Returns
    -------
    PathResult
        As from :func:`solve`.

    Examples
    --------
    >>> problem = optfish.to_pyomo("sumaila1997", horizon=3)
    >>> before = optfish.solve_pyomo(problem).total
    >>> problem.price_cod = 2 * problem.price_cod.value
    >>> optfish.solve_pyomo(problem).total > before
    True
    """
    task, translation = _edited_task(concrete), Translation(concrete)
    start, status = [variable.value for variable in translation.variables], Termination.STALLED
    for attempt in (Attempt.BOLD, Attempt.CAUTIOUS):
        for variable, value in zip(translation.variables, start, strict=True):
            variable.set_value(value, skip_validation=True)
        options = ipopt_options(task, attempt, warm=False)
        status = run_solver(solver, concrete, options) if solver else translation.solve(options)[0]
        if status is Termination.SOLVED or solver:
            break
    residuals = translation.residuals()
    violated = residuals.constraint > LARGEST_VIOLATION
    if status is Termination.INFEASIBLE or (violated and status in (Termination.SOLVED, Termination.STALLED)):
        raise NotSolvedError(
            f"No feasible path for {task.agent.name}: the limits cannot all be met, and where the optimiser stopped "
            f"{residuals.violated} is missed most.",
            "Loosen that limit, or one that you added.",
        )
    if status is not Termination.SOLVED:
        raise explain(task, status, _origin(concrete).directory.path(concrete))
    return _result(translation, task, residuals, f"pyomo:{solver}" if solver else "pyomo")


@interruptible()
def from_pyomo(concrete: pyo.ConcreteModel) -> PathResult:
    """Read the result from a model of :func:`to_pyomo` that you solved yourself.

    No solver's word is taken: the values and duals must meet the model's optimality conditions.

    Parameters
    ----------
    concrete
        The Pyomo model, solved since its last edit by a solver that fills the suffix ``dual``.

    Returns
    -------
    PathResult
        As from :func:`solve`.

    Examples
    --------
    >>> problem = optfish.to_pyomo("sumaila1997", horizon=3)
    >>> solved = optfish.solve_pyomo(problem)  # Or any solver of your own.
    >>> abs(optfish.from_pyomo(problem).total - solved.total) < 1e-6
    True
    """
    task, translation = _edited_task(concrete), Translation(concrete)
    residuals = translation.residuals()
    advice = "Solve it again after any edit, with a solver that fills the suffix `dual`, or call solve_pyomo."
    if residuals.constraint > LARGEST_VIOLATION:
        raise NotSolvedError(f"The Pyomo model does not hold a solution: {residuals.violated} is not met.", advice)
    if (kkt_residual := residuals.gain / task.PAYOFF_SIZE) > LARGE_KKT_RESIDUAL:
        raise NotSolvedError(
            f"The Pyomo model does not hold an optimum: its KKT residual is {kkt_residual:.2g}.", advice
        )
    return _result(translation, task, residuals, "pyomo")


def title_of(concrete: pyo.ConcreteModel) -> str:
    origin = getattr(concrete, "_optfish", None)
    return f"{origin.model.title or origin.model.name}: {origin.regime}" if origin else concrete.name


def _origin(concrete: pyo.ConcreteModel) -> _Origin:
    if not isinstance(origin := getattr(concrete, "_optfish", None), _Origin):
        raise InputError("expected a Pyomo model made by optfish.to_pyomo, or a clone of one")
    return origin


def _with_edits(model: Model, concrete: pyo.ConcreteModel) -> Model:
    """The model with the Params' values, and the start at which the states are fixed."""
    origin = _origin(concrete)
    years = Timeline.of(origin.model, origin.profile.paths.steps_per_year).years
    model = edited_model(model, years, concrete, origin.directory.parameters)
    start = origin.directory.path(concrete)[: model.graph.states.size]
    if np.array_equal(start, model.initial_state):
        return model
    return model.with_start(**{name: value.tolist() for name, value in model.graph.states.unpack(start).items()})


def _edited_task(concrete: pyo.ConcreteModel) -> Subproblem:
    origin = _origin(concrete)
    task = Problem(_with_edits(origin.model, concrete), origin.profile).subproblem(origin.agent)
    if limit_pattern(task) != origin.limits:
        raise InputError(
            "the new Params or start change which variables and limits the problem has.",
            "Set them on the optfish model instead, and call to_pyomo again",
        )
    return task


def _step_error(task: Subproblem, z: np.ndarray) -> StepError | None:
    """That of the problem without the user's edits, which cannot be carried over to shorter steps."""
    if task.problem.graph.discrete:
        return None
    backend = load_backend("casadi")
    try:
        point = best_reply(task, PrimalDualPoint(z, local=True), backend)
    except NotSolvedError:
        return dataclasses.replace(guessed_step_error(task.problem, z), rough=True)
    return refined(Solution(task.problem, point.z, {task.agent: point}), backend, allowed=False).step_error


def _result(translation: Translation, task: Subproblem, residuals: Residuals, backend: str) -> PathResult:
    concrete, problem = translation.concrete, task.problem
    origin = _origin(concrete)
    z = origin.directory.path(concrete)
    point = PrimalDualPoint(z, origin.directory.multipliers(concrete, task), np.zeros(len(z)))
    # These residuals cover the user's own variables, constraints and objective too.
    certificate: SolverCertificate = {
        "constraint_residual": residuals.constraint,
        "kkt_residual": residuals.gain / task.PAYOFF_SIZE,
    }
    solution = Solution(problem, z, {task.agent: point}, certificate, step_error=_step_error(task, z))
    settings = {"backend": backend, "profile": origin.profile.model_dump(mode="json")}
    if origin.unadjusted is None:
        result = optimised_path(solution, origin.regime, settings)
    else:
        result = adjustment_path(_with_edits(origin.unadjusted, concrete), solution, origin.regime, settings)
    warnings, missed = list(result.warnings), problem.violations(z) > LARGEST_VIOLATION
    kinds = problem.transcription.stage.kinds
    if missed.any():
        names = dict.fromkeys(kinds[row % len(kinds)].name for row in np.flatnonzero(missed))
        warnings.insert(
            0,
            f"The path does not meet the model's own equations for {', '.join(names)}: "
            "they were switched off or changed, or belong to a rival whose path is held fixed.",
        )
    if abs(pyo.value(translation.objective) - task.objective(z)) > 1e-6 * task.payoff_size:
        warnings.append("The objective was changed. The payoffs are the players' own, and no shadow prices are given.")
        result = dataclasses.replace(result, data=result.data.drop_vars(with_role(result.data, "shadow price")))
    return dataclasses.replace(result, warnings=warnings)
