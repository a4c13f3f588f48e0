"""Backward induction, for a yearly model whose first state is the year (see ``clocked``).

The years that are never returned to are solved one by one, from the last to the first:

    V_t(x) = max over u of E[ payoff_t(x, u, w) + beta V_t+1(next_t(x, u, w)) ].

They start from the values of the *lasting* years, which are a problem over an infinite horizon of their own.

In a game each rival answers the slope of the others' values, so a ripple in those grows with every year. The controls
may therefore be chosen by smooth fits of next year's values, as in ``smooth_game``. The deviation test
has the last word.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import cast

import numpy as np

from optfish.engines.grid import iteration
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.deviation import certified
from optfish.engines.grid.feedback import BACKWARD, SMOOTH, methods_for
from optfish.engines.grid.game_methods import MOST_FITS
from optfish.engines.grid.grid_error import TELLING_NODES, difference
from optfish.engines.grid.iteration import GridIterate, LevelInTime, NotFiniteError, Scheme, value_scale
from optfish.engines.grid.smooth_game import CLOSE_FIT, EXACT_FIT, TERMS, Basis, fitting_level, project
from optfish.engines.grid.solution import Change, Solved, Solver
from optfish.engines.profiles import GridSettings
from optfish.errors import NotSolvedError
from optfish.native.interpolation import regrid
from optfish.progress import Report


@dataclasses.dataclass
class GameInTime:
    """Each year's equilibrium, given what the later years are worth to each player."""

    lasting_solver: Solver | None
    """None if the fishery ends, so that the lasting years are worth nothing."""
    free_shape: bool

    def solve(self, scheme: Scheme, grid: Grid, settings: GridSettings, report: Report, _: list[GridIterate]) -> Solved:
        lasting = None
        if self.lasting_solver:
            lasting = self.lasting_solver(scheme, grid.lasting(), settings, report, [])
            grid = dataclasses.replace(grid, axes=[grid.axes[0], *lasting.found.level.grid.axes[1:]])
        report(0.6, "backward induction")
        solved = self._search(_Induction(scheme, lasting, settings), grid)
        solved.certificate["method"] = BACKWARD
        if lasting:
            solved.certificate |= {"method": lasting.certificate["method"], "iterations": lasting.found.iterations}
            solved.warnings += lasting.warnings
            solved.finer_helps &= lasting.finer_helps
            solved.grid_error += _inherited(lasting, solved.found)
        return solved

    def _search(self, induction: "_Induction", grid: Grid) -> Solved:
        coarser = [level for level in grid.levels()[-2::-1] if level.fewest_nodes >= TELLING_NODES and grid.counts]
        failures: list[NotSolvedError] = []
        for level in [grid, *(coarser if self.free_shape else [])]:
            for basis in induction.bases(grid):
                try:
                    solved = induction.tested(level, basis)
                except NotFiniteError:
                    raise
                except NotSolvedError as error:
                    failures.append(error)
                    continue
                if level is not grid:
                    solved.finer_helps = False
                    solved.warnings.append(f"The equilibrium was found only on a coarser grid. {failures[0].reason}")
                return solved
        raise NotSolvedError(
            f"No feedback equilibrium was found by backward induction. {failures[0].reason}",
            "In some year and state there may be none without chance moves. Noise in the stocks, or a rising cost, "
            "can help.",
        )


@dataclasses.dataclass
class _Induction:
    scheme: Scheme
    lasting: Solved | None
    settings: GridSettings
    _fits: list[Basis] | None = None

    def bases(self, grid: Grid) -> Iterator[Basis | None]:
        """The most promising first. None stands for the values as they are."""
        ripples = bool(grid.counts) and methods_for(self.scheme, grid.lasting())[0] == SMOOTH
        yield from () if ripples else [None]
        if self._fits is None:
            self._fits = self._closest_fits(fitting_level(grid)) if grid.counts else []
        yield from self._fits
        yield from [None] if ripples else ()

    def _closest_fits(self, grid: Grid) -> list[Basis]:
        misfits = {}
        for transform, free_margins in itertools.product((np.log, np.sqrt), (False, True)):
            for terms in (each for each in TERMS if each <= max(grid.fewest_nodes / 2.5, TERMS[0])):
                basis = Basis(transform, free_margins, terms)
                values = self.run(grid, basis).values
                shares = np.abs(values - project(values, basis.projections(self.scheme, grid))) / value_scale(values)
                misfits[basis] = float(np.quantile(shares[:, : grid.passing_nodes], 0.8))
            if min(misfits.values()) < EXACT_FIT:
                break
        close = [basis for basis, misfit in misfits.items() if misfit < CLOSE_FIT]
        return sorted(close, key=lambda basis: max(misfits[basis], EXACT_FIT) * basis.terms)[:MOST_FITS]

    def tested(self, grid: Grid, basis: Basis | None) -> Solved:
        levels = [self.run(level, basis) for level in (grid.coarser(), grid)]
        solved = certified(self.scheme, levels, self.settings)
        # Many functions are nearly an equilibrium, so the next closest fit shows how sure this one is.
        for other in [each for each in self._fits or () if each != basis][:1] if basis else ():
            solved.grid_error += difference(self.run(grid.coarser(), other), levels[0]).moved(
                levels[0].level.grid, grid
            )
        return solved

    def run(self, grid: Grid, basis: Basis | None) -> GridIterate:
        scheme, tail = self.scheme, np.s_[:, grid.passing_nodes :]
        values = np.zeros((len(scheme.agents), grid.size))
        controls = np.full((scheme.model.graph.controls.size, grid.size), np.nan)
        orders = np.full(grid.size, self.settings.order, dtype=np.uint8)
        if self.lasting:
            found, axes = self.lasting.found, grid.lasting().axes
            values[tail] = regrid(found.values, found.level.grid.axes, axes)
            controls[tail] = regrid(found.controls, found.level.grid.axes, axes)
            if found.level.grid.shape == grid.lasting().shape:
                orders[grid.passing_nodes :] = found.orders
        current, smooth = GridIterate(scheme.on(grid), values, controls, orders, 0.0, 0.0), None
        if basis:
            smooth = functools.partial(project, matrices=basis.projections(scheme, grid)[1:])
        iteration.induct(scheme, current, np.ones(len(values), dtype=bool), smooth)
        np.nan_to_num(controls, copy=False)
        cast(LevelInTime, current.level).hold(controls)
        return current


def _inherited(lasting: Solved, found: GridIterate) -> Change:
    """The lasting years' error, and what the earlier years expect of it."""
    grid = found.level.grid
    error, passing = lasting.grid_error.moved(lasting.found.level.grid, grid.lasting()), grid.passing_nodes
    value, controls = np.pad(error.value, (passing, 0)), np.pad(error.controls, ((0, 0), (passing, 0)))
    return Change(cast(LevelInTime, found.level).carry_back(np.zeros(passing), value, 0), controls)
