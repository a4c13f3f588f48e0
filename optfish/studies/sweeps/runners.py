"""What a sweep does at one point. A runner lives on in its process, and with it everything that it has built."""

import collections
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optfish.engines.nlp.backends import load_backend
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.readout import Readout, approximation_warnings
from optfish.engines.profiles import load_profile
from optfish.engines.trajectory import outputs_and_statistics
from optfish.errors import InputError, NotSolvedError, OptfishError, unknown_name
from optfish.model.declaration import Model
from optfish.output.results.base import plain
from optfish.output.results.comparison import relative_gain
from optfish.progress import silenced
from optfish.studies.compare import compare, compared_regimes, ignored_options, is_infinite, regime_path
from optfish.studies.joint_bound import better_joint
from optfish.studies.regimes import check_regime
from optfish.studies.solve import PathSolver
from optfish.studies.sweeps.designs import at_point, base_value

_PATHS = ("horizon", "backend", "starts", "seed", "profile")
OPTIONS = {
    "compare": ("regimes", "infinite", "grid", *_PATHS),
    "solve": ("regime", *_PATHS),
    "policy": ("regime", "grid", "at", "order", "scheme", "profile"),
    "simulate": (
        "rule",
        "runs",
        "seed",
        "horizon",
        "window",
        "noise",
        "uncertain_parameters",
        "yearly_quotas",
        "profile",
    ),
    "steady": ("regime", "unfished", "hold", "profile"),
}
REMEMBERED_POINTS = 40


@dataclasses.dataclass(frozen=True)
class Job:
    """All that a worker needs, apart from the point."""

    model: Model
    run: str
    options: Mapping[str, Any]
    scaled: tuple[str, ...] = ()

    def check(self) -> None:
        """Refuse at once what would fail at every point."""
        if self.run not in OPTIONS:
            raise unknown_name("run", self.run, OPTIONS)
        for name in self.options.keys() - set(OPTIONS[self.run]):
            raise unknown_name("option", name, OPTIONS[self.run], f"a sweep of {self.run}")
        load_profile(self.options.get("profile", "default"))
        load_backend(self.options.get("backend", "casadi"))
        self.model.with_horizon(self.options.get("horizon"))
        compared_regimes(self.model, self.options.get("regimes"))
        check_regime(self.model, self.options.get("regime", "joint"))

    def start(self) -> "Runner":
        return Runner(self)


class Runner:
    def __init__(self, job: Job) -> None:
        self.job, self.options = job, dict(job.options)
        self.answer: Callable[[Model, dict[str, float]], dict[str, Any]] = getattr(self, f"_{job.run}")
        self.solved: dict[str, collections.deque[tuple[dict[str, float], Solution]]] = {}
        if job.run in ("compare", "solve"):
            chosen = {key: self.options[key] for key in ("backend", "starts", "seed") if key in self.options}
            self.solver = PathSolver(load_profile(self.options.get("profile", "default")), **chosen)

    def __call__(self, point: dict[str, float]) -> dict[str, Any]:
        """The point's status and findings. A failure is a row too."""
        try:
            with silenced():
                return plain(
                    {"status": "solved"} | self.answer(at_point(self.job.model, point, self.job.scaled), point)
                )
        except OptfishError as error:
            return {"status": "bad input" if isinstance(error, InputError) else "not solved", "error": str(error)}

    def _compare(self, model: Model, point: dict[str, float]) -> dict[str, Any]:
        if is_infinite(model, self.options.get("horizon"), self.options.get("infinite")):
            found = compare(model, **self.options)
            return {key: getattr(found, key) for key in ("status", "regimes", "cooperation_gain", "warnings")}
        names = compared_regimes(model, self.options.get("regimes"))
        regimes, solutions = {}, {}
        try:
            for name in names:
                if solution := self._solution(model, name, point):
                    solutions[name] = solution
            name = "joint"
            if better := better_joint(solutions, self.solver.backend):
                solutions[name] = better
                self.solved[name][0] = point, better
            for name in names:
                regimes[name] = self._path(model, name, solutions.get(name))
        except NotSolvedError as error:
            raise NotSolvedError(f"regime {name}: {error}") from None
        both = {"joint", "nash"} <= regimes.keys()
        gain = relative_gain(regimes["joint"]["total"], regimes["nash"]["total"]) if both else None
        row: dict[str, Any] = {"regimes": regimes, "cooperation_gain": gain}
        warnings = [f"{name}: {warning}" for name, found in regimes.items() for warning in found.pop("warnings", ())]
        warnings += ignored_options(infinite=False, grid=self.options.get("grid"))
        for regime in regimes.values():
            if "status" in regime:
                row["status"] = regime.pop("status")
        return row | ({"warnings": warnings} if warnings else {})

    def _solve(self, model: Model, point: dict[str, float]) -> dict[str, Any]:
        regime = self.options.get("regime", "joint")
        return self._path(model, regime, self._solution(model, regime, point))

    def _solution(self, model: Model, regime: str, point: dict[str, float]) -> Solution | None:
        """From the nearest point that is solved. None for a rule or an adjustment path, which need no neighbour."""
        if regime in model.rules or (regime in model.regimes and model.regimes[regime].adjustment):
            return None
        solved = self.solved.setdefault(regime, collections.deque(maxlen=REMEMBERED_POINTS))
        nearest = min(solved, key=lambda known: self._distance(known[0], point), default=(None, None))[1]
        solution = self.solver.solution(model, regime, self.options.get("horizon"), nearest)
        solved.appendleft((point, solution))
        return solution

    def _path(self, model: Model, regime: str, solution: Solution | None) -> dict[str, Any]:
        if solution is None:
            result = regime_path(self.solver, model, regime, self.options.get("horizon"))
            return {"payoffs": result.payoffs, "total": result.total, "summary": result.summary}
        solution = self.solver.refined(solution)
        readout, problem = Readout(solution), solution.problem
        _, summary = outputs_and_statistics(problem.model, problem.timeline, readout.states, readout.controls)
        found = {
            "payoffs": dict(zip(model.players, readout.payoffs, strict=True)),
            "total": readout.payoffs.sum(),
            "summary": summary,
            "error_estimate": readout.accuracy.share,
        }
        if "deviation_gains" in solution.certificate:
            found["deviation_gains"] = solution.certificate["deviation_gains"]
        if solution.approximate:
            found["status"] = "approximate"
        if warnings := approximation_warnings(solution) + readout.accuracy.remarks()[1]:
            found["warnings"] = warnings
        return found

    def _distance(self, one: dict[str, float], other: dict[str, float]) -> float:
        total = 0.0
        for name in one.keys() | other.keys():
            a, b = (point[name] if name in point else self._base(name) for point in (one, other))
            total += abs(a - b) / (abs(a) + abs(b) or 1)
        return total

    def _base(self, name: str) -> float:
        return 1.0 if name in self.job.scaled else float(np.mean(base_value(self.job.model, name)))

    def _policy(self, model: Model, point: dict[str, float]) -> dict[str, Any]:
        from optfish.studies.policy import policy

        result = policy(model, **self.options)
        return {"points": result.points, "warnings": result.warnings}

    def _simulate(self, model: Model, point: dict[str, float]) -> dict[str, Any]:
        from optfish.studies.simulation.simulate import simulate

        result = simulate(model, **self.options)
        return {
            "summary": result.summary,
            "standard_errors": result.standard_errors,
            "standard_deviations": result.standard_deviations,
            "warnings": result.warnings,
        }

    def _steady(self, model: Model, point: dict[str, float]) -> dict[str, Any]:
        from optfish.studies.steady.states import steady_states

        result = steady_states(model, **self.options)
        return {"equilibria": result.equilibria, "reference_points": result.reference_points}


def _beside(payoffs: dict[str, Any], statistics: Mapping[str, Any]) -> dict[str, Any]:
    """A statistic that is named like a payoff becomes ``summary.NAME``, so that both are kept."""
    return {f"summary.{name}" if name in payoffs else name: value for name, value in statistics.items()}


def flatten(row: Mapping[str, Any]) -> dict[str, float]:
    """A row's findings as named numbers, the most telling first."""
    flat: dict[str, Any] = {}
    if "regimes" in row:
        for part in ("totals", "summary"):
            for regime, found in row["regimes"].items():
                # A player may be called `total` too.
                numbers = {
                    "payoff.total" if name == "total" else name: value for name, value in found["payoffs"].items()
                }
                numbers["total"] = found["total"]
                numbers = _beside(numbers, found["summary"]) if part == "summary" else numbers
                flat |= {f"{regime}.{name}": value for name, value in numbers.items()}
            flat.setdefault("cooperation_gain", row["cooperation_gain"])
    elif "payoffs" in row:
        flat = {"total": row["total"]} | {f"payoff.{player}": value for player, value in row["payoffs"].items()}
        flat |= _beside(flat, row["summary"])
    elif "points" in row:
        for number, point in enumerate(row["points"], 1):
            found = (
                point["controls"]
                | point["catches"]
                | {"value": point["value"]}
                | {f"value.{name}": value for name, value in point["values"].items()}
            )
            flat |= {f"{name}@{number}" if len(row["points"]) > 1 else name: value for name, value in found.items()}
    elif "summary" in row:
        flat = row["summary"] | {f"error.{name}": value for name, value in row["standard_errors"].items()}
    elif "equilibria" in row:
        best = row["equilibria"][0]
        flat = {f"steady.{name}": value for name, value in (best["state"] | best["controls"] | best["outputs"]).items()}
        flat |= {"payoff": sum(best["payoffs"].values()), "stable": best["stable"]}
        flat |= {
            f"{name}_{label}": value
            for label, point in row["reference_points"].items()
            for name, value in point["controls"].items()
        }
    return {name: float(value) for name, value in flat.items() if isinstance(value, int | float)}
