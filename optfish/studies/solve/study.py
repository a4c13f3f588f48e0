"""The best path for one planner, up to a horizon or for ever, or a Nash equilibrium."""

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.parts import Adjustment
from optfish.progress import progress
from optfish.studies.regimes import GAMES
from optfish.studies.solve.result import PathResult
from optfish.studies.solve.solver import PathSolver
from optfish.wording import argument


def solve(
    model: Model | PathLike,
    regime: str | Adjustment = "joint",
    *,
    horizon: int | None = None,
    backend: str = "casadi",
    method: str = "ipopt",
    starts: int = 1,
    seed: int = 0,
    profile: ProfileLike = "default",
    infinite: bool = False,
) -> PathResult:
    """Find the best harvest path, or a Nash equilibrium, without noise.

    Simple rival plans test the path, and in continuous time its steps are shortened where they cost too much.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    regime
        Who decides: ``joint``, ``nash``, ``nash-open-loop``, ``nash-rates``, ``PLAYER-only``, a regime that the model
        names, or an :class:`Adjustment`.
    horizon
        In years; the model's own by default.
    backend
        The optimiser: ``casadi``, ``pyomo``, ``pyomo:SOLVER`` or ``cyipopt``.
    method
        ``ipopt``, or ``gradient`` for the primal-dual projected gradient, which is a slow check on it.
    starts
        The number of first paths. With more than one, other local solutions are looked for, and the best is returned.
    seed
        For the random ones among those.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.
    infinite
        For a planner: the fishery goes on for ever, and the payoffs include the years past the path. The horizon then
        only says how many years to show.

    Returns
    -------
    PathResult

    Examples
    --------
    >>> joint, nash = (optfish.solve("sumaila1997", regime, horizon=10) for regime in ("joint", "nash"))
    >>> joint.total > nash.total
    True
    """
    solver = PathSolver(load_profile(profile), backend, starts, seed, method)
    with progress("Equilibrium" if regime in GAMES else "Path"):
        found = (solver.result_for_ever if infinite else solver.result)(load(model), regime, horizon)
    if method == "gradient" and starts > 1:
        found.warnings.append(f"{argument('starts')} is ignored: the gradient method has one start.")
    return found
