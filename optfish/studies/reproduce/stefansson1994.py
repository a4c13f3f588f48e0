"""Stefánsson et al. (1994): the optimal paths of Table 5.1, and the catch control law of sections 6 and 7."""

import math
from collections.abc import Mapping

import numpy as np

from optfish.studies.reproduce.verdicts import ClaimCheck, all_of, falling, little, rising
from optfish.studies.reproduce.workbench import Sections, Workbench
from optfish.studies.simulate.result import QUANTILES, Simulation
from optfish.studies.solve.result import PathResult
from optfish.studies.solve.study import solve
from optfish.studies.steady.curves import steady_curve

CRITERIA: dict[str, tuple[str, dict[str, float]]] = {
    "cod profit": ("cod-profit", {}),
    "all profit": ("joint", {}),
    "value added": ("value-added", {}),
    "utility 2": ("utility", {"risk_aversion": 2}),
    "utility 6": ("utility", {"risk_aversion": 6}),
}
ADJUSTMENTS = ("value added", "utility 2", "utility 6")
FIRST_YEAR, ADJUSTED_YEAR, LAST_YEAR = 1994, 2005, 2023
FLOORS = (140, 165, 190, 220)
# The paper gives no amplitude for its cyclic recruitment.
RECRUITMENT_CYCLE = 0.3
SERIES = {
    "spawning stock": "spawning_biomass",
    "exploitable biomass": "exploitable_biomass",
    "fishable biomass": "fishable_biomass",
    "capelin catch": "capelin_catch",
    "shrimp catch": "shrimp_catch",
}
MEASURES = {
    "revenue": "pv_revenue",
    "profit": "pv_profit",
    "value added": "pv_value_added",
    "green GDP": "green_value_added",
}
Cases = Mapping[str, Mapping[str, float]]


def compute(bench: Workbench) -> Sections:
    model = bench.model
    perpetuity = 1 + 1 / model.parameter_values["discount_rate"]
    paths = {
        label: _path_figures(solve(model.with_parameters(**changes), regime, profile=bench.profile), perpetuity)
        for label, (regime, changes) in CRITERIA.items()
    }
    yield "Table 5.1", {row: {label: paths[label][row] for label in paths} for row in paths["all profit"]}

    floors = {floor: bench.simulate(model.with_parameters(minimum_catch=floor)) for floor in FLOORS}
    base = floors[model.parameter_values["minimum_catch"]]
    yield "Table 6.1", _distributions(base)
    risks = {f"floor {floor}": _risk_figures(result) for floor, result in floors.items()}
    deviations = {label: _risk_figures(result) for label, result in _deviations(bench).items()}
    yield "Table 7.1", risks | deviations
    yield "Figure 7.1", risks

    curve = steady_curve(model, {"F": np.arange(0.1, 0.6, 0.02).tolist()}).data
    at_best = curve.isel(F=int(np.nanargmax(curve["total payoff"].values)))
    yield (
        "Text",
        {
            "most profitable steady F": at_best["F"],
            "spawning stock at that F (kt)": at_best["spawning_biomass"],
            "rise in the cod's value by 2023 (billion IKR)": paths["all profit"][f"cod present value {LAST_YEAR}"]
            - paths["all profit"][f"cod present value {FIRST_YEAR}"],
            "median spawning stock in 1997 (kt)": base.data["quantiles of spawning_biomass"].sel(
                year=1997, quantile=0.5
            ),
        },
    )
    shares = steady_curve(model, {"autumn_share": [0, 1]}, hold={"F": float(at_best["F"])}).data["total payoff"].values
    autumn = {"autumn_share": little("change from none to all", shares[1] / shares[0] - 1)}
    yield "Findings", _path_findings(paths) | autumn | _risk_findings(risks, deviations, _risk_figures(base))


def _path_figures(path: PathResult, perpetuity: float) -> dict[str, float]:
    def at(name: str, year: int) -> float:
        return float(path.data[name].sel(year=year))

    figures = {f"cod catch {year}": at("cod_catch", year) for year in range(FIRST_YEAR, LAST_YEAR + 1)}
    for year in (FIRST_YEAR, LAST_YEAR):
        figures |= {f"{label} {year}": at(name, year) for label, name in SERIES.items()}
        figures[f"effort {year}"] = 100 * at("cod_effort", year)
    return figures | {
        f"cod present value {FIRST_YEAR}": path.summary["pv_profit_cod"],
        f"total present value {FIRST_YEAR}": path.summary["pv_profit"],
        f"cod present value {LAST_YEAR}": perpetuity * at("cod_profit", LAST_YEAR),
        f"total present value {LAST_YEAR}": perpetuity * at("profit", LAST_YEAR),
    }


def _distributions(base: Simulation) -> dict[str, dict[str, float]]:
    rows = {}
    for fish, suffix in (("all", ""), ("cod", "_cod"), ("capelin", "_capelin"), ("shrimp", "_shrimp")):
        for measure, statistic in MEASURES.items():
            if (name := statistic + suffix) in base.summary:
                samples = base.data["statistics by run"].sel(statistic=name).values
                quantiles = {f"{share:.0%}": np.quantile(samples, share) for share in QUANTILES}
                rows[f"{fish} {measure}"] = quantiles | {
                    "mean": base.summary[name],
                    "sd": base.standard_deviations[name],
                }
    return rows


def _deviations(bench: Workbench) -> dict[str, Simulation]:
    slope = bench.model.parameter_values["recruitment_slope"]
    changes: dict[str, dict[str, float]] = {
        "last year's weight 0.25": {"quota_inertia": 0.25},
        "last year's weight 0.75": {"quota_inertia": 0.75},
        "no density dependence": {"crowding_strength": 0},
        "recruitment 10% higher": {"recruitment_slope": 1.1 * slope},
        "recruitment 10% lower": {"recruitment_slope": 0.9 * slope},
        "cyclic recruitment": {"recruitment_cycle": RECRUITMENT_CYCLE},
        "independent errors": {"independent_errors": 1},
    }
    results = {label: bench.simulate(bench.model.with_parameters(**change)) for label, change in changes.items()}
    return results | {"fishable biomass rule": bench.simulate(bench.model, "fishable")}


def _risk_figures(result: Simulation) -> dict[str, float]:
    """Columns A to M of Table 7.1. A year is undefined if no run has the event."""
    summary, spreads = result.summary, result.standard_deviations
    return {
        "collapse (%)": 100 * summary["collapse_probability"],
        "year of collapse": summary.get("collapse_year", math.nan),
        "recovery (%)": 100 * summary["recovery_probability"],
        "year of recovery": summary.get("recovery_year", math.nan),
        "spawning stock": summary["mean_spawning_biomass"],
        "cod catch": summary["mean_cod_catch"],
        "change in catch": summary["cod_catch_change"],
        "capelin catch": summary["mean_capelin_catch"],
        "shrimp catch": summary["mean_shrimp_catch"],
        "profit": summary["pv_profit"],
        "sd of profit": spreads["pv_profit"],
        "value added": summary["pv_value_added"],
        "sd of value added": spreads["pv_value_added"],
    }


def _path_findings(paths: Cases) -> dict[str, ClaimCheck]:
    def catches(label: str, first: int, last: int) -> list[float]:
        return [paths[label][f"cod catch {year}"] for year in range(first, last + 1)]

    joint = paths["all profit"]
    return {
        "cut_at_once": all_of(*(falling(label, *catches(label, FIRST_YEAR, FIRST_YEAR + 1)) for label in paths)),
        "steady_rise": all_of(
            *(rising(f"{label}, from 2001", *catches(label, 2001, ADJUSTED_YEAR)) for label in ADJUSTMENTS)
        ),
        "prey_catches": all_of(
            *(
                falling(row, joint[f"{row} {FIRST_YEAR}"], joint[f"{row} {LAST_YEAR}"])
                for row in ("capelin catch", "shrimp catch")
            )
        ),
        "capelin_loss": falling(
            "cod and all", *(joint[f"{whose} present value {FIRST_YEAR}"] for whose in ("cod", "total"))
        ),
        "smaller_stock": falling(
            "kt in 2023", *(paths[label][f"spawning stock {LAST_YEAR}"] for label in ("cod profit", "all profit"))
        ),
    }


def _risk_findings(risks: Cases, deviations: Cases, base: Mapping[str, float]) -> dict[str, ClaimCheck]:
    def by_floor(column: str) -> list[float]:
        return [row[column] for row in risks.values()]

    def changes(labels: list[str], columns: tuple[str, ...]) -> list[float]:
        return [deviations[label][column] / base[column] - 1 for label in labels for column in columns]

    outcomes = ("spawning stock", "cod catch", "profit", "value added")
    weights = ["last year's weight 0.25", "last year's weight 0.75"]
    collapse, recovery = by_floor("collapse (%)"), by_floor("recovery (%)")
    return {
        "lower_floor": all_of(rising("collapse (%) by floor", *collapse), falling("profit", *by_floor("profit"))),
        "mirror": little(
            "the sum departs from 100% by",
            *((one + other) / 100 - 1 for one, other in zip(collapse, recovery, strict=True)),
        ),
        "only_floor": falling(
            "most points of collapse added by a floor of 190 and by another change",
            risks["floor 190"]["collapse (%)"] - base["collapse (%)"],
            max(row["collapse (%)"] for row in deviations.values()) - base["collapse (%)"],
        ),
        "smoothing": all_of(
            falling("change in catch", *(deviations[label]["change in catch"] for label in weights)),
            little("stock, catch and values change by", *changes(weights, outcomes)),
        ),
        "fishable": little("stock, catch and values change by", *changes(["fishable biomass rule"], outcomes)),
    }
