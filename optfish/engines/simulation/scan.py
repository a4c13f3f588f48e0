"""The long run of a yearly model under many settings of one rule, which all meet the same futures.

    x' = following(x, setting, draw),    for every run, year and setting.

The settings lie side by side in the lanes of the work array (see ``lanes``), so a year's draws and parameters serve all
of them at once. Each year of each run takes its parameters from one row of a table, and each run may have its own
values for some of them. Only the last years are kept.
"""

import dataclasses
from collections.abc import Hashable

import casadi as ca
import numpy as np

from optfish.model.declaration import Model
from optfish.model.numbers import parameter_resolver
from optfish.native.kernels import Kernel, call
from optfish.native.lanes import LANES
from optfish.native.routines import Routines
from optfish.native.threads import over_nodes


@dataclasses.dataclass(frozen=True)
class RuledYear:
    """One year under the rule, in the graph's symbols and two columns of its own."""

    name: Hashable
    """Tells it from the same graph's other rules."""
    settings: ca.SX
    errors: ca.SX
    """Random inputs besides the model's shocks."""
    following: ca.SX
    series: ca.SX


@dataclasses.dataclass(frozen=True)
class Futures:
    draws: np.ndarray
    """Indexed by run, year and input: the model's shocks, and then the rule's errors."""
    parameters: np.ndarray
    """Rows of ``given_parameters``."""
    rows: np.ndarray
    """The row of each run and year."""
    own: dict[str, np.ndarray]
    """The parameters that have a value for each run."""
    year: float
    """What the equations take for `year`."""


@Kernel
def _follow(
    routines: np.ndarray,
    start: np.ndarray,
    work: np.ndarray,
    constants: np.ndarray,
    draws: np.ndarray,
    rows: np.ndarray,
    own: np.ndarray,
    out: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """The slots hold the states, the draws, the run's own parameters, the series and the settings, in that order."""
    years, kept = draws.shape[1], out.shape[3]
    own_slot = len(start) + draws.shape[2]
    series_slot = own_slot + own.shape[1]
    for run in range(first, stop):
        for block in range(len(work)):
            for lane in range(LANES):
                for state in range(len(start)):
                    work[block, state, lane] = start[state]
                for entry in range(own.shape[1]):
                    work[block, own_slot + entry, lane] = own[run, entry]
        for year in range(years):
            late = year >= years - kept
            for block in range(len(work)):
                for entry in range(draws.shape[2]):
                    for lane in range(LANES):
                        work[block, len(start) + entry, lane] = draws[run, year, entry]
                call(routines[1] if late else routines[0], work[block], constants[rows[run, year]])
            if late:
                for series in range(len(out)):
                    for block in range(len(work)):
                        for lane in range(LANES):
                            value = work[block, series_slot + series, lane]
                            out[series, block * LANES + lane, run, year - years + kept] = value


class Scanner:
    def __init__(self, model: Model, rule: RuledYear, futures: Futures, start: np.ndarray, kept_years: int) -> None:
        self.start, self.futures, self.kept_years = start, futures, kept_years
        graph, runs = model.graph, len(futures.rows)
        drawn = [graph.parameters[name].start for name in futures.own]
        zeros = [at for at in np.flatnonzero((futures.parameters == 0).all(axis=0)).tolist() if at not in drawn]
        resolver = parameter_resolver(model)
        self.own = np.ascontiguousarray(np.reshape(list(futures.own.values()), (len(drawn), runs)).T, dtype=float)
        self.series = rule.series.numel()
        self.first_setting = len(self.start) + futures.draws.shape[2] + len(drawn) + self.series
        self.routines = graph.cached(
            ("scan", rule.name, resolver, tuple(drawn), tuple(zeros)), lambda: self._compile(model, rule, drawn, zeros)
        )
        self.constants = self.routines.constants(futures.parameters, np.full(len(futures.parameters), futures.year))

    def _compile(self, model: Model, rule: RuledYear, drawn: list[int], zeros: list[int]) -> Routines:
        """Parameters that are 0 are written in as such, which removes all that they multiply."""
        graph = model.graph
        given, own = ca.SX.sym("given", graph.p.numel()), ca.SX.sym("own", len(drawn))
        used = ca.SX(given)
        for at, value in (*zip(drawn, ca.vertsplit(own), strict=False), *((at, 0) for at in zeros)):
            used[at] = value
        parameters = parameter_resolver(model)(used, graph.year)
        following, series = ca.cse(ca.substitute([rule.following, rule.series], [graph.p], [parameters]))
        inputs = {0: ca.vertcat(graph.x, graph.w, rule.errors, own), self.first_setting: rule.settings}
        outputs = [{0: following}, {0: following, self.first_setting - self.series: series}]
        return Routines(inputs, ca.vertcat(given, graph.year), outputs, LANES)

    def run(self, settings: np.ndarray, runs: int | None = None) -> np.ndarray:
        """``settings`` has a row for each. The result is indexed by series, setting, run and kept year."""
        futures, count = self.futures, len(settings)
        runs, blocks = min(runs or len(futures.rows), len(futures.rows)), -(-count // LANES)
        filled = np.resize(settings, (blocks, LANES, settings.shape[1])).transpose(0, 2, 1)
        out = np.empty((self.series, blocks * LANES, runs, self.kept_years), dtype=np.float32)

        def follow(first: int, stop: int) -> None:
            work = np.concatenate([np.zeros((blocks, self.first_setting, LANES)), filled], axis=1)
            arrays = self.constants, futures.draws, futures.rows, self.own, out
            _follow(self.routines.addresses, self.start, np.ascontiguousarray(work), *arrays, first, stop)

        over_nodes(follow, runs, least=100)
        return out[:, :count]
