"""Each fished stock's reference points, and where it has stood against them."""

import dataclasses

import numpy as np

from optfish.engines.fitting.yields import (
    POINTS,
    YearlyStatus,
    fished_stocks,
    log_interval,
    sustainable_yield,
    yearly_status,
)
from optfish.studies.fit.methods import Fitted
from optfish.studies.fit.result import EstimatedPoint, StockStatus


@dataclasses.dataclass(frozen=True)
class Standing:
    points: dict[str, EstimatedPoint]
    yearly: YearlyStatus
    latest: StockStatus


def standings(fitted: Fitted) -> tuple[dict[str, Standing | None], list[str]]:
    """By fished stock, with None for one without an MSY; and why it has none."""
    observed, estimate, typical = fitted.observed, fitted.estimate, np.nanmean(fitted.stocks.states, axis=0)
    found: dict[str, Standing | None] = {}
    remarks = []
    for stock in fished_stocks(observed, estimate, typical):
        found[stock.name] = None
        if stock.fleets is None:
            remarks.append(f"There is no MSY for {stock.name}: a fleet lands it together with another stock.")
        elif peak := sustainable_yield(observed, estimate, stock, typical):
            units = stock.unit and f"{stock.unit} a year", stock.unit, "catch / biomass"
            points = {
                name: EstimatedPoint(
                    value=value,
                    standard_error=error,
                    unit=unit,
                    interval=log_interval(value, error / value, estimate.quantile),
                )
                for name, value, error, unit in zip(
                    POINTS, peak.values.tolist(), map(estimate.error_of, peak.gradients), units, strict=True
                )
            }
            yearly = yearly_status(observed, estimate, stock, fitted.stocks, peak)
            found[stock.name] = Standing(points, yearly, _latest(observed.fishing.years, yearly))
        else:
            remarks.append(f"There is no MSY for {stock.name}: its growth has no peak near the sizes seen.")
    return found, remarks


def _latest(years: np.ndarray, yearly: YearlyStatus) -> StockStatus:
    with_biomass, with_catch = (
        np.flatnonzero(np.isfinite(each[:, 0]))[-1] for each in (yearly.biomass, yearly.fishing)
    )
    (biomass, *biomass_interval), (fishing, *fishing_interval) = (
        yearly.biomass[with_biomass].tolist(),
        yearly.fishing[with_catch].tolist(),
    )
    return StockStatus(
        year=int(years[with_biomass]),
        B_over_B_MSY=biomass,
        B_over_B_MSY_interval=biomass_interval,
        fishing_year=int(years[with_catch]),
        F_over_F_MSY=fishing,
        F_over_F_MSY_interval=fishing_interval,
        overfished=biomass < 1,
        overfishing=fishing > 1,
    )
