"""Which figures each kind of result has. The first that applies is its default."""

from collections.abc import Callable
from typing import Any, NamedTuple

from optfish.output.figures import (
    observations,
    paths,
    payoffs,
    phase,
    sensitivities,
    simulations,
    surfaces,
    sweeps,
    verdicts,
)
from optfish.output.figures.sheet import Sheet
from optfish.output.results.comparison import LOSS


class Drawing(NamedTuple):
    draw: Callable[[Any, Sheet], None]
    caption: str
    applies: Callable[[Any], Any] = lambda result: True
    in_report: bool = True
    repeats: str = ""
    """A report that has the figure of this kind can do without this one."""


def _has_years(result: Any) -> bool:
    return "year" in result.data.dims


def _has_states(least: int) -> Callable[[Any], bool]:
    return lambda result: len(surfaces.grid_states(result)) >= least


def _has_axes(least: int) -> Callable[[Any], bool]:
    return lambda result: len(sweeps.grid_axes(result)) >= least


def _is_random(result: Any) -> bool:
    return result.details["runs"] > 1


def _has_two_series(result: Any) -> bool:
    return len(paths.scalar_series(result.data)) > 1


_PATHS = Drawing(
    paths.paths,
    "Stocks, catches and controls by year.",
    lambda result: _has_years(result) and paths.scalar_series(result.data),
)
_AGES = Drawing(
    paths.ages, "Numbers, weights and other series by age.", lambda result: paths.series_by_age(result.data)
)
_TRAJECTORY = Drawing(
    phase.trajectory,
    "One series against another, year after year.",
    lambda result: _has_years(result) and _has_two_series(result),
)
_APPROACH = Drawing(phase.approach, "Stocks by year from several starts, without noise.", phase.has_orbits)
_MAP = Drawing(surfaces.maps, "The controls and the value over two stocks.", _has_states(2))
_SURFACE = Drawing(surfaces.surfaces, "The controls and the value as surfaces over two stocks.", _has_states(2))
_SLICES = Drawing(surfaces.slices, "The controls and the value along one stock.", _has_states(1))
_FINDING_MAP = Drawing(sweeps.maps, "Findings over two of the varied names.", _has_axes(2))
_FINDING_LINES = Drawing(sweeps.curves, "Findings along a varied name.", _has_axes(1))
_RESIDUALS = Drawing(observations.residuals, "What the fit leaves unexplained, by year.")
_HISTORY = Drawing(observations.history, "The stock and its fishery in the past.", observations.past_series)


def _on_request(drawing: Drawing) -> Drawing:
    return drawing._replace(in_report=False)


FIGURES: dict[str, dict[str, Drawing]] = {
    "path": {
        "paths": _PATHS,
        "ages": _AGES,
        "shadow-prices": Drawing(
            paths.shadow_prices,
            "What one more unit of each stock is worth.",
            lambda result: paths.scalar_series(result.data, "shadow price"),
        ),
        "phase": _on_request(_TRAJECTORY),
    },
    "comparison": {
        "overview": Drawing(payoffs.overview, "Payoffs, stocks and catches under each regime.", _PATHS.applies),
        "payoffs": Drawing(payoffs.payoffs, "Each player's present value under each regime.", repeats="overview"),
        "paths": _PATHS._replace(repeats="overview"),
        "ages": _AGES,
        "phase": _on_request(_TRAJECTORY),
        "loss": Drawing(
            surfaces.loss, "The joint value less the Nash total, at each state.", lambda result: LOSS in result.data
        ),
        "slices": _SLICES,
        "map": _on_request(_MAP),
        "surface": _on_request(_SURFACE),
    },
    "cooperation": {
        "splits": Drawing(payoffs.splits, "Each player's share, without cooperation and under each split."),
        "frontier": Drawing(
            payoffs.pareto_frontier,
            "The Pareto frontier, and the splits that side payments reach.",
            lambda result: len(result.details["joint"]) > 1,
        ),
        "taxes": Drawing(paths.taxes, "Taxes that lead the players to the joint optimum.", _has_years),
    },
    "policy": {
        "map": _MAP,
        "surface": _SURFACE,
        "slices": _SLICES,
        "phase": Drawing(
            phase.policy_portrait,
            "Paths under the policy from several starts, without noise.",
            lambda result: len(result.states) > 1 and phase.has_orbits(result),
        ),
        "paths": _APPROACH,
    },
    "simulation": {
        "fan": Drawing(
            simulations.fans,
            "The spread of the runs in each year.",
            lambda result: _is_random(result) and _PATHS.applies(result),
        ),
        "risk": Drawing(simulations.risk_curves, "The chance that a run does no better than each value.", _is_random),
        "paths": _PATHS._replace(
            caption="Stocks, catches and controls by year, as means over the runs.", repeats="fan"
        ),
        "phase": _on_request(_TRAJECTORY),
    },
    "steady states": {
        "phase": Drawing(phase.equilibria, "Where the fishery can come to rest.", _has_two_series),
        "paths": _APPROACH,
        "ages": _AGES,
    },
    "steady curve": {"map": _FINDING_MAP, "lines": _FINDING_LINES},
    "equations": {"lines": _FINDING_LINES, "map": _FINDING_MAP},
    "sweep": {
        "map": _FINDING_MAP,
        "lines": _FINDING_LINES,
        "risk": Drawing(
            sweeps.risk_curves,
            "Risks along a varied name.",
            lambda result: sweeps.grid_axes(result) and sweeps.risks(result),
        ),
        "tornado": Drawing(sweeps.tornado, "The swing from changing each name alone.", sweeps.is_one_at_a_time),
        "scenarios": Drawing(
            sweeps.scenarios, "One finding in each scenario.", sweeps.has_few_scenarios, repeats="tornado"
        ),
        "scatter": Drawing(
            sweeps.scatter,
            "One finding against each varied name.",
            lambda result: "point" in result.data.dims,
            repeats="tornado",
        ),
    },
    "local sensitivity": {"tornado": Drawing(sensitivities.elasticities, "The largest elasticities.")},
    "global sensitivity": {"indices": Drawing(sensitivities.indices, "Each input's indices, with 95% intervals.")},
    "break-even": {"lines": Drawing(sensitivities.break_even, "The finding at each value that was tried.")},
    "tuning": {"frontier": Drawing(simulations.value_against_risk, "Each candidate rule's value against its risk.")},
    "hindcast": {
        "paths": Drawing(
            observations.hindcast, "What happened, the advice at the actual stocks, and a replay under the policy."
        )
    },
    "fit": {
        "fit": Drawing(observations.fits, "Observed and fitted series."),
        "residuals": _RESIDUALS,
        "history": _HISTORY,
    },
    "assessment": {
        "history": _HISTORY,
        "recruitment": Drawing(observations.recruitment, "Recruits against their parents, with the fitted curve."),
        "residuals": _RESIDUALS,
        "ages": Drawing(observations.biology, "The biology and the starting numbers, by age."),
    },
    "crosscheck": {
        "gaps": Drawing(verdicts.gaps, "Each check's gap beside its tolerance.", lambda result: result.checks)
    },
    "reproduction": {
        "verdicts": Drawing(verdicts.counts, "The verdicts on each paper's figures.", lambda result: result.rows)
    },
}


def drawings_of(result: Any) -> dict[str, Drawing]:
    return {name: drawing for name, drawing in FIGURES.get(result.kind, {}).items() if drawing.applies(result)}
