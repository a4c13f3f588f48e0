"""The adjustment problem: reach a long-run target by a given year, with the most utility on the way."""

import dataclasses
from typing import Any

import casadi as ca
import numpy as np

from optfish.engines.steady.system import at_rest
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.model.numbers import value_of
from optfish.model.parts import Adjustment
from optfish.studies.solve.result import PathResult

LONG_RUN = "long run"


def adjustment_model(model: Model, adjustment: Adjustment, target: PathResult) -> Model:
    """An ordinary model whose joint optimum is the adjustment path. ``target`` is the long-run regime's own path."""
    years = target.data["year"].values
    last, target_year = adjustment.last_year, adjustment.target_year
    if not model.first_year <= last < model.first_year + model.horizon:
        raise InputError(
            f"an adjustment must end between year {model.first_year} and {model.first_year + model.horizon - 1}"
        )
    if target_year is not None and target_year not in years:
        raise InputError(f"the target year {target_year} is not on the path of the regime {adjustment.target}")
    # The steps may be uneven, so the middle is found by time.
    middle = years[years <= (years[0] + np.floor(years[-1]) + 1) / 2][-1]
    long_run = target.data.sel(year=middle if target_year is None else target_year)
    aversion, capped = (
        float(value_of(model, getattr(adjustment, key), f"adjustment.{key}")[0])
        for key in ("risk_aversion", "cap_controls")
    )
    if not aversion >= 0:
        raise InputError(f"risk aversion cannot be negative, not {aversion:g}")
    income = _Income(model, adjustment)
    changes: dict[str, Any] = {
        "horizon": model.horizon if adjustment.count_afterwards else last - model.first_year + 1,
        "regimes": dict.fromkeys(model.regimes),
        "constraints": _constraints(model, adjustment, long_run, capped=bool(capped)),
        "players": {name: {"payoff": 0.0, "terminal_value": 0.0} for name in model.players},
    }
    planner = changes["players"][next(iter(model.players))]
    planner["payoff"] = _Utility(income, aversion, _typical_income(model, income, long_run))
    return model.extend(**changes)


def long_run_controls(model: Model, adjusted: Model) -> np.ndarray:
    """The controls that the adjustment ends on, and that are kept afterwards."""
    return model.graph.controls.pack({name: adjusted.constraints[f"long_run_{name}"].min for name in model.controls})


def _constraints(model: Model, adjustment: Adjustment, long_run: Any, *, capped: bool) -> dict[str, Any]:
    last, constraints = adjustment.last_year, {}
    free_years = _free_years(model, last)
    for name in model.controls:
        level = long_run[name].values.tolist()
        constraints[f"long_run_{name}"] = {
            "value": name,
            "min": level,
            "max": level,
            "years": [last, last + model.horizon],
        }
        if capped and free_years[0] <= free_years[1]:
            constraints[f"cap_on_{name}"] = {"value": name, "max": level, "years": free_years}
    reach = (
        dict.fromkeys(filter(model.is_reported, model.states), LONG_RUN)
        if adjustment.reach is None
        else adjustment.reach
    )
    for name, wanted in reach.items():
        if name not in long_run or name not in (*model.states, *model.outputs):
            raise unknown_name(
                "state or output", name, filter(model.is_reported, (*model.states, *model.outputs)), "reach"
            )
        level = long_run[name].values.tolist() if wanted == LONG_RUN else wanted
        constraints[f"target_for_{name}"] = {"value": name, "min": level, "years": [last, last]}
    return constraints


def _free_years(model: Model, last: int) -> list[int]:
    """Opening years in which a constraint already fixes the harvest are not capped."""
    fixed = [part.years for part in model.constraints.values() if part.years and part.min == part.max]
    return [max([model.first_year, *(end + 1 for start, end in fixed if start <= model.first_year)]), last - 1]


@dataclasses.dataclass(frozen=True, eq=False)
class _Income:
    """The adjustment's own income, or else the players' total payoff."""

    model: Model
    adjustment: Adjustment

    def __call__(self, v: Any) -> Any:
        given = self.adjustment.income
        return sum(
            v(equation)
            for equation in ([player.payoff for player in self.model.players.values()] if given is None else [given])
        )


@dataclasses.dataclass(frozen=True)
class _Utility:
    """Constant relative risk aversion, scaled so that its slope at the long-run income is 1.

    Unscaled, a high aversion makes every payoff so small that an optimiser stops anywhere.
    """

    income: _Income
    aversion: float
    typical: float

    def __call__(self, v: Any) -> Any:
        if self.aversion == 0:
            return self.income(v)
        if not self.typical > 0:
            raise InputError("utility with risk aversion needs a positive income in the long run")
        relative, power = self.income(v) / self.typical, 1 - self.aversion
        return self.typical * (np.log(relative) if power == 0 else (relative**power - 1) / power)


def _typical_income(model: Model, income: _Income, long_run: Any) -> float:
    graph = model.graph
    function = ca.Function(
        "income", [graph.x, graph.u, graph.p, graph.year], [at_rest(model, graph.trace(income, "adjustment.income"))]
    )
    states, controls = (
        layout.pack({name: long_run[name].values for name in layout}) for layout in (graph.states, graph.controls)
    )
    year = float(long_run["year"])
    return float(function(states, controls, model.parameter_table([year])[0], year))
