"""What a sweep does at one point. A runner lives on in its process, and with it everything that it has built."""

import collections
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from optfish.engines.nlp.backends import load_backend
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.readout import Readout, approximation_warnings
from optfish.engines.profiles import load_profile
from optfish.engines.trajectory import outputs_and_statistics
from optfish.errors import NotSolvedError, OptfishError, unknown_name, within
from optfish.model.declaration import Model
from optfish.model.scope import event_warnings, events_said_once, require_choice
from optfish.progress import silenced
from optfish.results.findings import Finding, Glossary, single_numbers
from optfish.results.plain import plain
from optfish.results.status import Status, status_of
from optfish.studies.compare.paths import regime_path
from optfish.studies.compare.result import comparison_findings, cooperation_gain
from optfish.studies.compare.study import compare, compared_regimes, ignored_options, is_infinite
from optfish.studies.policy.result import policy_findings
from optfish.studies.regimes import check_regime
from optfish.studies.simulate.result import simulation_findings, simulation_glossary
from optfish.studies.simulate.rules import is_solved_rule
from optfish.studies.solve.extrapolation import path_extrapolation
from optfish.studies.solve.infinite import planner_of
from optfish.studies.solve.joint_bound import better_joint
from optfish.studies.solve.rates import check_path_regime
from optfish.studies.solve.result import path_findings
from optfish.studies.solve.solver import PathSolver
from optfish.studies.steady.result import steady_findings
from optfish.studies.sweep.designs import at_point, base_value
from optfish.wording import is_command_line, on_command_line


class Run(NamedTuple):
    """A study that a sweep can repeat."""

    options: tuple[str, ...]
    findings: Callable[[Any, Glossary], list[Finding]]
    """Of a row, which holds some of the fields of the study's result."""
    glossary: Callable[[Model], Glossary] = Glossary.of


_PATHS = ("horizon", "backend", "starts", "seed", "profile")
_RUNS = ("rule", "runs", "seed", "horizon", "window", "noise", "uncertain_parameters", "yearly_quotas", "profile")
_SEARCH = ("method", "sees", "quota", "constraint", "seed")
RUNS = {
    "compare": Run(("regimes", "infinite", "grid", *_PATHS), comparison_findings),
    "solve": Run(("regime", "infinite", *_PATHS), path_findings),
    "policy": Run(
        ("regime", "grid", "at", "ranges", "order", "scheme", "horizon", *_SEARCH, "profile"), policy_findings
    ),
    "simulate": Run(_RUNS, simulation_findings, simulation_glossary),
    "steady": Run(("regime", "unfished", "hold", "profile"), steady_findings),
}
Row = dict[str, Any]
"""A point's ``status``, and an ``error`` or some fields of its result, as a checkpoint holds them."""
REMEMBERED_POINTS = 40


def reason_and_advice(failed: Row) -> tuple[str, str]:
    """The first release's checkpoints have only the whole message."""
    return failed.get("reason") or failed["error"], failed.get("advice", "")


@dataclasses.dataclass(frozen=True)
class Job:
    """All that a worker needs, apart from the point."""

    model: Model
    run: str
    options: Mapping[str, Any]
    scaled: tuple[str, ...] = ()
    command_line: bool = dataclasses.field(default_factory=is_command_line)
    """So that a worker's messages name options as this process would."""

    def check(self) -> None:
        """Refuse at once what would fail at every point."""
        if self.run not in RUNS:
            raise unknown_name("run", self.run, RUNS)
        for name in self.options.keys() - set(RUNS[self.run].options):
            raise unknown_name("option", name, RUNS[self.run].options, f"a sweep of {self.run}")
        if self.run not in ("simulate", "steady"):
            require_choice(self.model)
        load_profile(self.options.get("profile", "default"))
        load_backend(self.options.get("backend", "casadi"))
        self.model.with_horizon(self.options.get("horizon"))
        compared_regimes(self.model, self.options.get("regimes"))
        check = check_path_regime if self.run == "solve" else check_regime
        check(self.model, self.options.get("regime", "joint"))
        if self.run == "solve" and self.options.get("infinite"):
            planner_of(self.model, self.options.get("regime", "joint"))
        if "runs" in self.options:
            from optfish.engines.simulation.tally import check_runs

            check_runs(self.options["runs"], self.options.get("seed", 0))

    def event_warnings(self, *models: Model) -> list[str]:
        """If the study leaves out the events of any of these versions of the model."""
        finite = not is_infinite(self.model, self.options.get("horizon"), self.options.get("infinite"))
        calm = self.run in ("solve", "steady") or (self.run == "compare" and finite)
        if not calm and self.options.get("noise", True):
            return []
        return events_said_once(warning for model in models for warning in event_warnings(model))

    @property
    def profile_file(self) -> str | None:
        profile = self.options.get("profile")
        return str(profile) if isinstance(profile, str | os.PathLike) and Path(profile).suffix else None

    @property
    def rule_file(self) -> str | None:
        """A saved policy or path."""
        rule = self.options.get("rule")
        return rule if isinstance(rule, str) and is_solved_rule(self.model, rule) and Path(rule).suffix else None

    def with_profile_read(self) -> "Job":
        """So that an edit to the file during a sweep changes none of its points."""
        read = {"profile": load_profile(self.profile_file)} if self.profile_file else {}
        return dataclasses.replace(self, options={**self.options, **read})

    @functools.cached_property
    def _glossary(self) -> Glossary:
        return RUNS[self.run].glossary(self.model)

    def findings(self, row: Row) -> list[Finding]:
        return [] if "error" in row else single_numbers(RUNS[self.run].findings(row, self._glossary))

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

    def __call__(self, point: dict[str, float]) -> Row:
        """The point's status and findings. A failure is a row too."""
        try:
            with silenced(), on_command_line(self.job.command_line):
                model = at_point(self.job.model, point, self.job.scaled)
                row = {"status": Status.SOLVED} | self.answer(model, point)
                if left_out := self.job.event_warnings(model):
                    row["warnings"] = events_said_once([*row.get("warnings", ()), *left_out])
                return plain(row)
        except OptfishError as error:
            return {
                "status": status_of(error).value,
                "error": str(error),
                "reason": error.reason,
                "advice": error.advice,
            }

    def _compare(self, model: Model, point: dict[str, float]) -> Row:
        if is_infinite(model, self.options.get("horizon"), self.options.get("infinite")):
            found = compare(model, **self.options)
            return {key: getattr(found, key) for key in ("status", "regimes", "cooperation_gain", "warnings")}
        names = compared_regimes(model, self.options.get("regimes"))
        regimes: dict[str, Any] = {}
        solutions = {}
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
            raise within(f"regime {name}", error) from None
        row: dict[str, Any] = {"regimes": regimes, "cooperation_gain": cooperation_gain(regimes)}
        warnings = [f"{name}: {warning}" for name, found in regimes.items() for warning in found.pop("warnings", ())]
        warnings += ignored_options(infinite=False, grid=self.options.get("grid"))
        for regime in regimes.values():
            if "status" in regime:
                row["status"] = regime.pop("status")
        return row | ({"warnings": warnings} if warnings else {})

    def _solve(self, model: Model, point: dict[str, float]) -> Row:
        regime = self.options.get("regime", "joint")
        if self.options.get("infinite"):
            found = self.solver.result_for_ever(model, regime, self.options.get("horizon"))
            row = {key: getattr(found, key) for key in ("payoffs", "total", "summary", "warnings")}
            return row | {"error_estimate": found.certificate["error_estimate"]}
        return self._path(model, regime, self._solution(model, regime, point))

    def _solution(self, model: Model, regime: str, point: dict[str, float]) -> Solution | None:
        """From the nearest point that is solved. None for a path that needs no neighbour, such as a rule's."""
        if (
            regime in model.rules
            or (regime in model.regimes and model.regimes[regime].adjustment)
            or model.graph.control_values
        ):
            return None
        solved = self.solved.setdefault(regime, collections.deque(maxlen=REMEMBERED_POINTS))
        nearest = min(solved, key=lambda known: self._distance(known[0], point), default=(None, None))[1]
        solution = self.solver.solution(model, regime, self.options.get("horizon"), nearest)
        solved.appendleft((point, solution))
        return solution

    def _path(self, model: Model, regime: str, solution: Solution | None) -> Row:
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
            found["status"] = Status.APPROXIMATE
        if warnings := approximation_warnings(solution) + readout.accuracy.remarks()[1] + path_extrapolation(solution):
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

    def _policy(self, model: Model, point: dict[str, float]) -> Row:
        from optfish.studies.policy.study import policy

        result = policy(model, **self.options)
        return {"status": result.status, "points": result.points, "warnings": result.warnings}

    def _simulate(self, model: Model, point: dict[str, float]) -> Row:
        from optfish.studies.simulate.study import simulate

        result = simulate(model, **self.options)
        return {
            "summary": result.summary,
            "standard_errors": result.standard_errors,
            "standard_deviations": result.standard_deviations,
            "warnings": result.warnings,
        }

    def _steady(self, model: Model, point: dict[str, float]) -> Row:
        from optfish.studies.steady.study import steady_states

        result = steady_states(model, **self.options)
        return {
            "equilibria": [{key: each[key] for key in each if key != "cycle"} for each in map(dict, result.equilibria)],
            "reference_points": result.reference_points,
            "warnings": result.warnings,
        }
