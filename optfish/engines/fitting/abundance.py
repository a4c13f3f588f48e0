"""The observation-error likelihood of abundance indices (Polacheck, Hilborn and Punt 1993).

The stock follows the model without noise, from its start and under the observed catches. All the error is in the
indices: index j measures a state or an output ``B_j``, with a catchability ``q_j``, and

    e_jt = log(index_jt) - log(q_j B_jt)

is normal with the standard deviation ``sd_j s_jt``, independently of all others. ``s_jt`` is the observation's stated
error over the root mean square of its index's, or 1 if none is stated. Over the years that each index has,

    log L = - sum_j sum_t [ e_jt^2 / (2 sd_j^2 s_jt^2) + log(2 pi sd_j^2 s_jt^2) / 2 ].

``B_jt`` is taken at the survey, on the straight line from one year's state to the next. The states have the shape
(years, states), and the fitted indices (years, indices).
"""

import dataclasses
from collections.abc import Sequence

import casadi as ca
import numpy as np

from optfish.engines.fitting.likelihood import Likelihood, normal_log_density
from optfish.engines.fitting.observed import Observed
from optfish.engines.fitting.process import plain_step
from optfish.model.graph import Graph
from optfish.model.numbers import initial_expression


@dataclasses.dataclass(frozen=True)
class Index:
    name: str
    measures: str
    """A state or an output."""
    values: np.ndarray
    """One for each year of the fishing; NaN where missing."""
    catchability: str
    sd: str
    timing: np.ndarray
    """For each year, the share of it that has gone at the survey."""
    errors: np.ndarray | None = None
    """For each year, the stated standard error of the index's log; NaN where the index is missing."""

    @property
    def relative_errors(self) -> np.ndarray:
        return np.ones(len(self.values)) if self.errors is None else self.errors / np.sqrt(np.nanmean(self.errors**2))


def first_state(observed: Observed) -> ca.SX:
    graph, year = observed.model.graph, observed.fishing.years[0]
    start = observed.function(graph.without_noise(initial_expression(observed.model)))
    return start(0, 0, observed.parameters(year), year)


def measured_index(graph: Graph, index: Index) -> ca.SX:
    """``q B``, in the graph's symbols."""
    q, measured = (graph.trace(name, name) for name in (index.catchability, index.measures))
    return graph.without_noise(graph.without_next(q * measured))


def index_likelihood(observed: Observed, indices: Sequence[Index]) -> tuple[Likelihood, ca.SX, ca.SX]:
    """The likelihood, the states and the fitted indices, each a row a year.

    Every year of the fishing but the last needs its catches.
    """
    graph, years = observed.model.graph, observed.fishing.years
    advance, states = observed.function(plain_step(graph)), [first_state(observed)]
    for row in range(len(years) - 1):
        states.append(advance(*observed.arguments(states[-1], row)))

    arguments = [observed.arguments(state, row)[1:] for row, state in enumerate(states)]

    def at_surveys(index: Index) -> ca.SX:
        measure = observed.function(measured_index(graph, index))
        steps = zip(states, [*states[1:], states[-1]], index.timing.tolist(), arguments, strict=True)
        return ca.vertcat(*(measure(now + share * (later - now), *rest) for now, later, share, rest in steps))

    fitted = ca.horzcat(*map(at_surveys, indices))
    path = ca.horzcat(*states).T
    # A stock that the catches would have emptied has no likelihood, even after the last index.
    stocks = [path[:, graph.states[name]] for name in graph.states if graph.states.is_scalar(name)]
    impossible = ca.if_else(ca.mmin(ca.vertcat(1, *stocks)) > 0, 0, np.nan)
    total, guides = impossible, []
    for column, index in enumerate(indices):
        rows = np.flatnonzero(np.isfinite(index.values)).tolist()
        residuals = np.log(index.values[rows]) - ca.log(fitted[rows, column])
        scales, sd = index.relative_errors[rows], observed.parameters(years[0])[graph.parameters[index.sd]]
        total += normal_log_density(residuals / scales, sd) - np.log(scales).sum()
        # The best q makes the weighted mean residual zero, so the first guess need not search for it.
        profiled = any(unknown.name == index.catchability and unknown.nuisance for unknown in observed.unknowns)
        mean = ca.sum1(residuals / scales**2) / np.sum(scales**-2.0)
        guides.append((residuals - profiled * mean) / scales + impossible)
    noise = sum(index.sd in observed.by_name for index in indices)
    return Likelihood(observed.unknowns, observed.symbols, total, ca.vertcat(*guides), noise), path, fitted
