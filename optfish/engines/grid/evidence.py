"""A solved grid's error, part by part. At each node,

    error = grid + box + shocks + time step.

The first comes from coarser levels (see ``grid_error``). Each of the others is a margin times the change that a wider
box, more shock nodes or a shorter step makes (see ``probe``). What ``outside_test`` finds beyond their sum is added.
"""

import dataclasses

import numpy as np

from optfish.engines.grid.grid_error import difference
from optfish.engines.grid.outside_test import Verdict, examine
from optfish.engines.grid.probe import Probe, probe_levels
from optfish.engines.grid.solution import Change, Solved
from optfish.engines.grid.widening import BoxTrial
from optfish.engines.profiles import GridSettings
from optfish.errors import NotSolvedError
from optfish.native.interpolation import interpolate, regrid

PARTS = ("grid", "box", "shocks", "time_step")
# A finer or wider trial has some error left of its own, so the change that it shows is not all there is.
MARGIN = 2.0
# Where a shock can wipe out a stock the value has a cusp, and twice the nodes leave over half of the error.
SHOCKS_MARGIN = 3.0
MOST_TESTED_STARTS = 4


class Evidence:
    """Shares are of the value at the worst of the ``starts``, or of a typical value where that is near zero."""

    def __init__(
        self, solved: Solved, settings: GridSettings, starts: np.ndarray, free_axes: np.ndarray, trial_width: float
    ) -> None:
        self.solved, self.settings, self.starts = solved, settings, starts
        self.grid = grid = solved.found.level.grid
        self.sizes = np.abs(solved.found.values).sum(axis=0)
        self.typical = float(np.median(self.sizes[:: grid.size // 1000 + 1])) or 1.0
        self.scales = np.maximum(self.at_starts(self.sizes), self.typical / 10)
        self.parts: dict[str, Change] = {"grid": solved.grid_error}
        self.warnings: list[str] = []
        self._probes = [Probe(solved, probe_levels(grid)[0], settings)]
        self._measure_steps()
        self.box_trial: BoxTrial | None = None
        self.measure_box(free_axes, trial_width)
        self.verdicts: dict[int, Verdict] = {}
        self.surprise, self.missed_better_controls = 0.0, False
        if solved.optimal:
            for index in np.unique(np.linspace(0, len(starts) - 1, MOST_TESTED_STARTS).astype(int)).tolist():
                self.verdicts[index] = examine(solved.scheme, solved.found, starts[index])
                self._heed(index)

    def at_starts(self, by_node: np.ndarray) -> np.ndarray:
        return interpolate(by_node, self.grid.lattice, self.starts)[0]

    def _share_of(self, change: Change | None) -> float:
        return float((self.at_starts(change.value) / self.scales).max()) if change else 0.0

    def share(self, part: str) -> float:
        return self._share_of(self.parts.get(part))

    def matters(self, part: str) -> bool:
        """Whether cutting the part would noticeably cut an error that is not already negligible."""
        return self.share(part) > self._noticeable or (part in self.parts and self._moves_controls(self.parts[part]))

    def _moves_controls(self, change: Change) -> bool:
        """At a planner's optimum the value hardly feels a change that the controls do."""
        controls = self.solved.found.controls
        moved, blur, sizes = (
            interpolate(rows, self.grid.lattice, self.starts)
            for rows in (change.controls, self.parts["grid"].controls, np.abs(controls))
        )
        sizes = np.maximum(sizes, np.abs(controls).mean(axis=1, keepdims=True) / 10)
        noticeable = np.maximum(2 * blur, self.settings.error_tolerance * sizes)
        return len(self.solved.scheme.agents) == 1 and bool((moved > noticeable).any())

    @property
    def _noticeable(self) -> float:
        return max(self.settings.error_tolerance / 10, min(self.share("grid") / 3, self.settings.error_tolerance))

    @property
    def cap_matters(self) -> bool:
        return self.cap_share > self._noticeable

    @property
    def total(self) -> Change:
        first, *others = self.parts.values()
        return sum(others, first)

    def _measure_steps(self) -> None:
        """The shocks' nodes, and the time step. A cap on a control is one too: it makes a jump take time."""
        scheme, probe = self.solved.scheme, self._probes[0]
        resolution = scheme.resolution
        uncapped = scheme.with_resolution(dataclasses.replace(resolution, reach=100 * resolution.reach))
        self.parts["time_step"] = cap = probe.trial(uncapped).change.times(MARGIN)
        self.cap_share = self._share_of(cap)
        self.capped_control = scheme.model.graph.controls.labels[int(cap.controls.max(axis=1).argmax())]
        if finer := scheme.with_finer_shocks():
            self.parts["shocks"] = probe.trial(finer).change.times(SHOCKS_MARGIN)
        if halved := scheme.with_half_the_step():
            # Half the step has half the error.
            self.parts["time_step"] += probe.trial(halved).change.times(2 * MARGIN)

    def measure_box(self, free_axes: np.ndarray, trial_width: float) -> None:
        """A very coarse grid can overstate the effect, so one that seems to matter is measured again."""
        for index, level in enumerate(probe_levels(self.grid)):
            if index == len(self._probes):
                self._probes.append(Probe(self.solved, level, self.settings))
            try:
                self.box_trial = BoxTrial.of(self._probes[index], free_axes, trial_width)
            except NotSolvedError as error:
                self.warnings = [
                    f"The error leaves out the box's edges, since nothing beyond them is solvable. {error}"
                ]
                return
            if self.box_trial:
                self.parts["box"] = self.box_trial.trial.change.times(MARGIN)
            if not self.matters("box"):
                return

    def compare_with(self, unboxed: "Evidence") -> None:
        """The box's part is the difference from a solution whose box does not matter, and that one's own error."""
        own = unboxed.total
        rows = regrid(np.vstack([own.value, own.controls]), unboxed.grid.axes, self.grid.axes)
        self.parts["box"] = difference(unboxed.solved.found, self.solved.found) + Change(rows[0], rows[1:])

    def _heed(self, index: int) -> None:
        """What the outside test finds beyond the measured parts is added to them."""
        verdict, scale, tolerance = self.verdicts[index], self.scales[index], self.settings.error_tolerance
        if verdict.unexplained_shocks > 0:
            self._add("shocks", MARGIN * verdict.unexplained_shocks / scale)
        stated, found = self.at_starts(self.total.value)[index], abs(verdict.gap + verdict.gain)
        certain = found - 3 * verdict.standard_error
        if min(verdict.gain, 2 * (verdict.gap + verdict.gain)) > max(2 * stated, tolerance * scale):
            self.missed_better_controls, certain = True, found
        if certain > 3 * stated:
            self.surprise = max(self.surprise, certain / scale)
        # A planner's best policy may go where this one does not, and gain more there than the scan could see.
        needed = found + 2 * verdict.standard_error if len(self.solved.scheme.agents) > 1 else MARGIN * found
        if certain > 0 and needed > stated:
            self._add("grid", (needed - stated) / scale)

    def _add(self, part: str, share: float) -> None:
        more = Change(share * np.maximum(self.sizes, self.typical / 10), np.zeros_like(self.solved.found.controls))
        self.parts[part] = self.parts[part] + more if part in self.parts else more
