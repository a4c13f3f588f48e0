"""How far a path's value may be from the true optimum's, part by part, and what a reader must be told of it."""

import math
from typing import cast

import numpy as np

from optfish.engines.nlp.certificates import PathCertificate, PathErrors
from optfish.engines.nlp.jumps import ADVICE, jumping_names
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.errors import NotSolvedError
from optfish.wording import argument

# A step that was kept on request earns a warning above this share of the value, and a note below it.
COSTLY_STEP = 0.01


class Accuracy:
    """``payoffs`` are those that are reported, which come from the exact model where the optimiser's was smoothed."""

    def __init__(self, solution: Solution, payoffs: np.ndarray) -> None:
        self.solution, self.payoffs = solution, payoffs
        self.problem = problem = solution.problem
        self.size = problem.value_size(solution.z, payoffs)
        self.amounts = {"solver": _solver_error(solution)}
        if solution.step_error:
            self.amounts["time_step"] = solution.step_error.value
        if problem.graph.has_kinks:
            # Smoothing misvalues the path by this gap, and misleads the optimiser by about as much.
            gap = float(np.abs(payoffs - problem.payoffs(solution.z)).sum())
            self.amounts["smoothing"] = 2 * gap + problem.rounding_error
        self.jumps = jumping_names(problem, solution.z)

    @property
    def share(self) -> float:
        return sum(self.amounts.values()) / self.size

    def certificate(self) -> PathCertificate:
        problem, step_error = self.problem, self.solution.step_error
        errors = {name: amount / self.size for name, amount in self.amounts.items()}
        # The value is flat at an optimum, so a control is known only to the square root of the value's error.
        first = problem.transcription.control_index[0]
        sizes = np.maximum(np.abs(self.solution.z[first]), problem.survey.sizes.controls)
        of_controls = sizes * np.sqrt(errors["solver"] + errors.get("smoothing", 0))
        of_controls = of_controls + (step_error.first_controls if step_error else 0)
        return {
            "error_estimate": sum(errors.values()),
            "errors": cast(PathErrors, errors),
            "value_error": sum(self.amounts.values()),
            "first_control_errors": dict(zip(problem.graph.controls.labels, of_controls.tolist(), strict=True)),
        }

    def require_unbeaten(self) -> None:
        record = self.solution.certificate.get("rival_plans", {})
        value = float(self.payoffs @ next(iter(self.solution.points)).weights)
        if record.get("value", -np.inf) > value + sum(self.amounts.values()) + 1e-6 * self.size:
            reason = (
                f"The optimiser's best path earns {value:.6g}, but a simple plan ({record['best']}) earns "
                f"{record['value']:.6g}, so that path is not the optimum."
            )
            if self.jumps:
                raise NotSolvedError(f"{reason} {self._jump_sentence()}", ADVICE)
            raise NotSolvedError(reason, f"Try {argument('starts', 10)}, a `guess` for the controls, or `policy`.")

    def _jump_sentence(self) -> str:
        return f"The equations jump at some value of {' or '.join(self.jumps)}, and an optimiser cannot see a jump."

    def remarks(self) -> tuple[list[str], list[str]]:
        """Notes on what was done, and warnings."""
        notes, warnings = list(self.solution.notes), []
        if self.jumps:
            warnings.append(
                f"{self._jump_sentence()} A better path may lie across one, which the stated error does not cover. "
                f"{ADVICE}"
            )
        if not (error := self.solution.step_error):
            return notes, warnings
        settings, timeline = self.problem.profile.paths, self.problem.timeline
        share, even = error.value / self.size, f"{timeline.steps_per_year} a year"
        if timeline.refined:
            notes.append(
                f"Even steps, {even}, were too long. The path has {timeline.steps:,} steps instead, the shortest "
                f"1/{1 / timeline.lengths.min():,.0f} of a year."
            )
        for year, control, amount in error.impulses[:3]:
            notes.append(
                f"In year {round(year, 2):g}, {self.problem.graph.controls.labels[control]} is an impulse: "
                f"about {_four_digits(amount)} at once, shown as a very high rate over one short step."
            )
        if self.solution.approximate:
            notes.append("The steps of an approximate equilibrium stay even, and their error is only roughly known.")
        elif error.rough:
            warnings.append(
                "The path could not be solved on steps short enough to test it, so the time step's error is only "
                "a rough guess. Try a shorter horizon."
            )
        elif share > settings.step_tolerance and settings.refine_steps:
            warnings.append(
                f"The time step's error is about {share:.2%} of the value, and could not be brought under "
                f"paths.step_tolerance ({settings.step_tolerance:g}). Try a shorter horizon, or bounds on the controls."
            )
        elif share > settings.step_tolerance:
            (warnings if share > COSTLY_STEP else notes).append(
                f"The steps were kept at {even}, which may cost {share:.2%} of the value. "
                "paths.refine_steps = true shortens them where that matters."
            )
        return notes, warnings


def _four_digits(amount: float) -> str:
    if not 1e-3 <= abs(amount) < 1e10:
        return f"{amount:.3g}"
    return f"{amount:{',' if abs(amount) >= 1e4 else ''}.{max(0, 3 - math.floor(math.log10(abs(amount))))}f}"


def _solver_error(solution: Solution) -> float:
    """What the optimiser may have left, and what a player could still gain. In money."""
    problem, certificate = solution.problem, solution.certificate
    size = problem.value_size(solution.z)
    error = problem.profile.paths.tolerance * size + max(certificate.get("gain", 0.0), 0.0)
    error += certificate.get("rival_plans", {}).get("timing_error", 0.0)
    for agent, point in solution.points.items():
        subproblem = problem.subproblem(agent)
        if "kkt_residual" in certificate:
            # The problem was edited, and only its own residual speaks for it.
            error += certificate["kkt_residual"] * size
        elif not solution.approximate:
            gain = certificate.get("deviation_gains", {}).get("+".join(agent.runs), 0.0)
            error += subproblem.kkt_gains(point).sum() + _duality_gap(subproblem, point)
            error += gain * max(abs(subproblem.objective(solution.z)), subproblem.payoff_size)
    return float(error)


def _duality_gap(subproblem: Subproblem, point: PrimalDualPoint) -> float:
    """Each multiplier times the distance from the limit that it prices."""
    problem, gap = subproblem.problem, 0.0
    assert point.multipliers is not None and point.bound_multipliers is not None
    for chosen, multipliers, values, lower, upper in (
        (subproblem.rows, point.multipliers, problem.rows(point.z), problem.row_lower, problem.row_upper),
        (subproblem.free, point.bound_multipliers, point.z, subproblem.lower, subproblem.upper),
    ):
        distance = np.minimum(np.abs(values - lower), np.abs(values - upper))[chosen]
        gap += float(np.abs(multipliers[chosen]) @ np.nan_to_num(distance, posinf=0))
    return gap
