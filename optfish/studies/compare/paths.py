"""The paths of a comparison. A regime's scenarios start from one another, and large regimes are solved side by side."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from optfish.engines.stepping import Timeline
from optfish.errors import InputError, NotSolvedError
from optfish.model.declaration import Model
from optfish.native.threads import thread_count
from optfish.progress import Report, progress, still_working
from optfish.studies.regimes import GAMES
from optfish.studies.solve.assembly import optimised_path, ruled_path
from optfish.studies.solve.joint_bound import better_joint
from optfish.studies.solve.result import PathResult
from optfish.studies.solve.solver import PathSolver
from optfish.wording import spelled

# Steps times the square of the states. A path of this size takes longer to solve than another process takes to start.
WORTH_A_PROCESS = 100_000
Paths = dict[str, PathResult]


def compared_paths(
    solver: PathSolver, cases: Mapping[str, Model], regimes: Sequence[str], horizon: int | None
) -> Paths:
    """``cases`` has each scenario's model under the words that follow a regime's name, and first the model itself."""
    new_solver = functools.partial(PathSolver, solver.profile, solver.settings["backend"], solver.starts, solver.seed)
    job, model = _Regimes(new_solver, cases, horizon, len(regimes) > 1), cases[""]
    optimised = [regime for regime in regimes if regime not in model.rules]
    steps = (horizon or model.horizon) * (1 if model.graph.discrete else solver.profile.paths.steps_per_year)
    with progress("Comparison") as report:
        if len(optimised) < 2 or steps * model.graph.states.size**2 < WORTH_A_PROCESS:
            return job.in_turn(regimes, report)
        paths = job.in_turn([regime for regime in regimes if regime in model.rules]) | _side_by_side(job, optimised)
        games = [regime for regime in regimes if regime in GAMES and "joint" in regimes]
        if any(paths[game + case].total > paths["joint" + case].total for game in games for case in cases):
            # The joint optimum may need to start again from an equilibrium, which only its own process held.
            paths |= job.in_turn(["joint", *games], report)
    return {regime + case: paths[regime + case] for case in cases for regime in regimes}


def _side_by_side(job: "_Regimes", regimes: Sequence[str]) -> Paths:
    """This process takes the first, and games take longest."""
    from optfish.studies.workers import run_locally

    paths: Paths = {}
    pieces = list(enumerate(sorted(regimes, key=lambda regime: regime not in GAMES)))
    run_locally(job, pieces, lambda _, found: paths.update(found), min(thread_count(), len(pieces)))
    return paths


@dataclasses.dataclass(frozen=True)
class _Regimes:
    new_solver: Callable[[], PathSolver]
    cases: Mapping[str, Model]
    horizon: int | None
    several: bool

    def start(self) -> Callable[[str], Paths]:
        return lambda regime: self.in_turn([regime])

    def in_turn(self, regimes: Sequence[str], report: Report = lambda _, name: still_working(name)) -> Paths:
        solver = self.new_solver()
        paths: Paths = {}
        for suffix, case in self.cases.items():
            for regime in regimes:
                report(len(paths) / (len(self.cases) * len(regimes)), regime + suffix)
                try:
                    paths[regime + suffix] = regime_path(solver, case, regime, self.horizon, follow=bool(suffix))
                except NotSolvedError as error:
                    others = f"Choose the other regimes with {spelled('regimes', '--regime')} to see them."
                    advice = " ".join(filter(None, [error.advice, others * self.several]))
                    raise NotSolvedError(f"regime {regime}{suffix}: {error.reason}", advice) from None
            solved = {regime: solver.solved[regime] for regime in regimes if regime in solver.solved}
            if better := better_joint(solved, solver.backend):
                solver.solved["joint"] = better
                paths["joint" + suffix] = optimised_path(solver.refined(better), "joint", solver.settings)
        return paths


def regime_path(
    solver: PathSolver, model: Model, regime: str, horizon: int | None, *, follow: bool = False
) -> PathResult:
    if regime in model.rules:
        return _ruled_path(model.with_horizon(horizon), regime, solver)
    return solver.result(model, regime, horizon, follow=follow)


def _ruled_path(model: Model, rule: str, solver: PathSolver) -> PathResult:
    # Imported here, so that a comparison without rules never waits for numba.
    from optfish.studies.simulate.study import simulate

    followed = simulate(
        model, rule, horizon=model.horizon, noise=False, yearly_quotas=True, profile=solver.profile
    ).data
    if not all(name in followed for name in model.controls):
        raise InputError("a rule can be compared only in a model whose controls are single numbers")
    timeline = Timeline.of(model, solver.profile.paths.steps_per_year)
    controls = np.repeat(
        np.column_stack([followed[name].values for name in model.controls]), timeline.steps_per_year, axis=0
    )
    return ruled_path(model, timeline, controls, rule, solver.settings)
