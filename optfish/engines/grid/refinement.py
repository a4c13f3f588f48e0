"""Solves a grid problem, measures every source of error, and cuts those that are large until the answer holds."""

import dataclasses

import numpy as np

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.climbing import MOST_SCAN_POINTS
from optfish.engines.grid.evidence import Evidence
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.grid.memory import fits_in_memory
from optfish.engines.grid.solution import Solver
from optfish.engines.grid.widening import WIDER
from optfish.engines.profiles import GridSettings
from optfish.errors import InputError, NotSolvedError, within
from optfish.progress import Report
from optfish.wording import argument

MOST_ROUNDS = 9
# Above this share of the value, an error that could not be pinned down is a failure.
SERIOUS = 0.02
# Nodes times their cost that a grid may grow to: for an error above the tolerance, and for a serious one.
AFFORDABLE, WORTH_WAITING_FOR = 450_000, 6_000_000
MOST_NODES_ON_AN_AXIS, MOST_REACH, WIDEST_TRIAL = 7000, 1e12, 4096.0


@dataclasses.dataclass
class GridRefinement:
    """``starts`` has a row for each state at which the answer must hold."""

    solver: Solver
    settings: GridSettings
    starts: np.ndarray
    free_axes: np.ndarray
    """Those whose range may be widened."""
    free_shape: bool
    """Whether nodes may be added."""
    may_refine: bool
    report: Report
    cut: dict[str, float] = dataclasses.field(default_factory=dict)
    """For each part that was cut, the share of the value that it first had."""

    def solve(self, scheme: Scheme, grid: Grid) -> Evidence:
        evidence = self._examine(scheme, grid, WIDER, [])
        for _ in range(MOST_ROUNDS):
            remedy = self._remedies(evidence, scheme, grid)
            if not remedy.parts:
                break
            try:
                coarser = evidence.solved.levels if remedy.parts == ["grid"] else []
                following = self._examine(remedy.scheme, remedy.grid, remedy.trial_width, coarser)
            except NotSolvedError:
                break
            self.cut = {part: evidence.share(part) for part in remedy.parts} | self.cut
            evidence, scheme, grid = following, remedy.scheme, remedy.grid
        self._require_sound(evidence)
        if not self.free_axes.all():
            self._measure_kept_ranges(evidence, scheme, grid)
        return evidence

    def _examine(self, scheme: Scheme, grid: Grid, trial_width: float, coarser: list[GridIterate]) -> Evidence:
        solved = self.solver(scheme, grid, self.settings, self.report, coarser)
        self.report(0.8, "measuring the error")
        return Evidence(solved, self.settings, self.starts, self.free_axes, trial_width)

    def _remedies(self, evidence: Evidence, scheme: Scheme, grid: Grid) -> "_Remedy":
        remedy, resolution, tolerance = _Remedy(scheme, grid), scheme.resolution, self.settings.error_tolerance
        if evidence.box_trial and evidence.matters("box"):
            box = evidence.box_trial.needed_box(self.starts)
            remedy.parts.append("box")
            remedy.grid = grid.widened(box) if self.free_shape else grid.over(box, grid.shape)
            if not fits_in_memory(scheme, remedy.grid):
                remedy.grid = grid.over(box, grid.shape)
            if (np.ptp(box, axis=1) > 0.9 * evidence.box_trial.factor * np.ptp(grid.box, axis=1)).any():
                remedy.trial_width = min(evidence.box_trial.factor**2, WIDEST_TRIAL)
            # The other parts may only be symptoms of the box.
            return remedy
        finer = scheme.with_finer_shocks()
        # More nodes for the shocks are slow, and wasted beside a far larger error of the grid.
        dwarfed = evidence.share("grid") > max(10 * evidence.share("shocks"), SERIOUS)
        if finer and evidence.matters("shocks") and not dwarfed and finer.node_cost * grid.size <= WORTH_WAITING_FOR:
            remedy.parts.append("shocks")
            resolution = finer.resolution
        if (evidence.cap_matters or evidence.missed_better_controls) and resolution.reach < MOST_REACH:
            remedy.parts += ["time_step"] if evidence.cap_matters else []
            resolution = dataclasses.replace(resolution, reach=100 * resolution.reach)
        if evidence.missed_better_controls and resolution.scan_points < MOST_SCAN_POINTS / 8:
            remedy.parts.append("scan")
            resolution = dataclasses.replace(resolution, scan_points=8 * resolution.scan_points)
        remedy.scheme = scheme.with_resolution(resolution)
        if not remedy.parts and self.may_refine and evidence.solved.levels and evidence.share("grid") > tolerance:
            budget, remedy.grid = WORTH_WAITING_FOR if evidence.share("grid") > SERIOUS else AFFORDABLE, grid.finer()
            # A passing year is solved once, where a lasting one takes several iterations.
            work = scheme.node_cost * (remedy.grid.size - 0.8 * remedy.grid.passing_nodes)
            affordable = work <= budget and fits_in_memory(scheme, remedy.grid)
            remedy.parts += (
                ["grid"] if affordable and max(remedy.grid.counts, default=np.inf) <= MOST_NODES_ON_AN_AXIS else []
            )
        return remedy

    def _require_sound(self, evidence: Evidence) -> None:
        if evidence.cap_share > SERIOUS:
            raise NotSolvedError(
                f"The payoff has no maximum: {evidence.capped_control!r} grows without limit.",
                "Give it an upper bound or a rising cost.",
            )
        if evidence.share("box") > SERIOUS and evidence.matters("box"):
            raise NotSolvedError(
                f"The edges of the box change the value by {evidence.share('box'):.0%}, and no wider box was found in "
                "which they do not. The value may be infinite, as when a stock grows for ever faster than the discount "
                "rate.",
                "Check the equations for large states, or give the states `bounds`.",
            )
        if evidence.surprise > SERIOUS:
            raise NotSolvedError(
                f"The policy fails its test: simulated in the exact model, it shows the value to be off by about "
                f"{evidence.surprise:.0%}, far more than the grid does.",
                f"Try a finer {argument('grid')}, or a narrower `range`."
                if evidence.solved.finer_helps
                else "Try a narrower `range`.",
            )

    def _measure_kept_ranges(self, evidence: Evidence, scheme: Scheme, grid: Grid) -> None:
        """Where a range that must be kept matters, the whole problem is solved again without it."""
        evidence.measure_box(np.ones_like(self.free_axes), WIDER)
        if not evidence.box_trial or evidence.share("box") < self.settings.error_tolerance / 10:
            return
        free = dataclasses.replace(self, free_axes=np.ones_like(self.free_axes), free_shape=True, cut={})
        try:
            unboxed = free.solve(scheme, grid.widened(evidence.box_trial.needed_box(self.starts)))
        except InputError:
            # The wider grid is more than the solver takes. Nobody asked for it, so the trial's estimate stands.
            return
        except NotSolvedError as error:
            if evidence.share("box") > SERIOUS:
                raise within("The range that was given matters, and beyond it", error) from None
        else:
            evidence.compare_with(unboxed)


@dataclasses.dataclass
class _Remedy:
    scheme: Scheme
    grid: Grid
    trial_width: float = WIDER
    parts: list[str] = dataclasses.field(default_factory=list)
