"""A finished fit as a result: its series, reference points, remarks and warnings."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
import xarray as xr

from optfish.data.names import spans
from optfish.data.year_tables import Series
from optfish.engines.fitting.yields import fleets_by_stock, sustainable_yield
from optfish.model.declaration import Model
from optfish.model.influence import noise_parameters
from optfish.studies.fit.estimates import (
    determination_warnings,
    payoff_note,
    residual_summary,
    runs_in_streaks,
    setting,
)
from optfish.studies.fit.fitted_model import fitted_model
from optfish.studies.fit.matching import Record
from optfish.studies.fit.methods import Fitted
from optfish.studies.fit.result import ColumnUsed, EstimatedPoint, FitResult
from optfish.studies.fit.setup import Setup
from optfish.wording import spelled


class FitSettings(TypedDict):
    """The options of a fit, as its result keeps them."""

    set: Mapping[str, object]
    free: Sequence[str]
    fix: Sequence[str]
    years: tuple[int, int] | None
    index_timing: float


def fit_result(setup: Setup, record: Record, fitted: Fitted, settings: FitSettings, *, ready: bool) -> FitResult:
    estimate, years = fitted.estimate, fitted.observed.fishing.years
    summaries = {name: residual_summary(years, residuals) for name, (*_, residuals) in fitted.series.items()}
    used = years[np.isfinite(np.column_stack([residuals for *_, residuals in fitted.series.values()])).any(axis=1)]
    model = fitted_model(setup, fitted, f"{years[0] if record.indices else used[0] - 1}-{used[-1]}")
    values = setup.model.parameter_values
    held = [name for name in (*settings["set"], *settings["fix"]) if isinstance(values[name], float)]
    points, without_msy = _reference_points(fitted)
    warnings = [*dict.fromkeys(record.notes), *_scale_warnings(setup.model, record, ready)]
    warnings += determination_warnings(
        estimate, f"If other evidence gives a value, hold it with {setting(NAME='VALUE')}."
    )
    if streaky := [name for name, summary in summaries.items() if runs_in_streaks(summary)]:
        warnings.append(
            f"The residuals of {', '.join(streaky)} run in streaks: the model misses something, and the intervals "
            "are too narrow."
        )
    return FitResult(
        data=_dataset(setup, record, fitted),
        model=model,
        method=record.method,
        parameters=estimate.by_name | {name: values[name] for name in held if name not in estimate.names},
        standard_errors=dict(zip(estimate.names, estimate.standard_errors.tolist(), strict=True)),
        intervals=dict(zip(estimate.names, estimate.intervals.tolist(), strict=True)),
        log_likelihood=estimate.evaluate(estimate.likelihood.log_density).item(),
        reference_points=points,
        residual_summary=summaries,
        columns=[_column(role, series) for role, series in _roles(setup, record).items()],
        first_year=fitted.first_year,
        start={name: value.tolist() for name, value in model.graph.states.unpack(fitted.start).items()},
        units={name: model.unit_of(name) for name in model.states},
        payoff_note=payoff_note(settings["set"]) if ready else "Its payoffs are those of the model that was given.",
        remarks=_remarks(setup, fitted, model) + without_msy + list(dict.fromkeys(record.remarks)),
        certificate=estimate.certificate,
        settings=dict(settings),
        warnings=warnings,
    )


def _roles(setup: Setup, record: Record) -> dict[str, Series]:
    indices = {name: series for (name, *_), (_, series) in zip(setup.indices, record.indices, strict=True)}
    return record.biomass | indices | _fishing_roles(setup.model, record)


def _fishing_roles(model: Model, record: Record) -> dict[str, Series]:
    return {
        str(model.controls[name].catch) if record.as_catch[name] else name: series
        for name, series in record.fishing.items()
    }


def _column(role: str, series: Series) -> ColumnUsed:
    years = spans(series.values.index)
    unit = (f"{series.converted_from}, converted to " if series.converted_from else "") + (series.unit or "not stated")
    return {
        "as": role,
        "column": series.column,
        "unit": unit,
        "years": years,
        "file": series.place,
    }


def _reference_points(fitted: Fitted) -> tuple[dict[str, dict[str, EstimatedPoint]], list[str]]:
    """Each stock's MSY, and why some have none."""
    model, typical = fitted.observed.model, np.nanmean(fitted.states, axis=0)
    if model.graph.states.size > len(model.states):
        return {}, [f"For the MSY of a model by age, run {spelled('steady_states', '`optfish steady`')} on it."]
    found, remarks = {}, []
    for stock, fleets in fleets_by_stock(fitted.observed, fitted.estimate, typical).items():
        if fleets is None:
            remarks.append(f"There is no MSY for {stock}: a fleet lands it together with another stock.")
        elif points := sustainable_yield(fitted.observed, fitted.estimate, stock, fleets, typical):
            unit = model.unit_of(stock)
            units = {"MSY": unit and f"{unit} a year", "B_MSY": unit, "F_MSY": "catch / biomass"}
            found[stock] = {
                name: EstimatedPoint(value=value, standard_error=error, unit=units[name])
                for name, (value, error) in points.items()
            }
        else:
            remarks.append(f"There is no MSY for {stock}: its growth has no peak near the sizes seen.")
    return found, remarks


def _remarks(setup: Setup, fitted: Fitted, model: Model) -> list[str]:
    remarks, graph = [], model.graph
    if setup.indices:
        first = graph.states.unpack(fitted.states[0])
        starts = [
            " = ".join([name, *([state.initial] if isinstance(state.initial, str) else []), f"{first[name]:.4g}"])
            for name, state in setup.model.states.items()
            if graph.states.is_scalar(name)
        ]
        if starts:
            remarks.append(f"The fit starts in {fitted.observed.fishing.years[0]} from {', '.join(starts)}.")
        noise = dict.fromkeys(name for state in model.states for name in noise_parameters(model, state))
        kept = ", ".join(f"{name} stays at {model.parameter_vector[graph.parameters[name]][0]:g}" for name in noise)
        remarks.append(
            f"All noise is put down to the index, so the stock's own is not estimated{kept and f': {kept}'}."
        )
    elif unsized := [name for name in model.states if not noise_parameters(model, name)]:
        remarks.append(f"The noise of {', '.join(unsized)} has no parameter, so it was taken as declared.")
    if setup.correlations and graph.discrete:
        remarks.append("The correlations are not in the fitted model, since yearly shocks are independent.")
    return remarks


def _scale_warnings(model: Model, record: Record, ready: bool) -> list[str]:
    """A model's prices, costs and ranges only make sense in its own unit."""
    starts = model.graph.states.unpack(model.initial_state)
    return [
        f"{series.column} is typically {series.values.median():.3g}, and {model.name} starts {name} at "
        f"{starts[name]:.3g}. If their units differ, its prices and ranges no longer fit: "
        f"use {spelled('units', '--unit')}."
        for name, series in record.biomass.items()
        if not ready and starts[name] > 0 and not 1 / 200 < series.values.median() / starts[name] < 200
    ]


def _dataset(setup: Setup, record: Record, fitted: Fitted) -> xr.Dataset:
    model, fishing, roles = setup.model, fitted.observed.fishing, _roles(setup, record)
    arrays: dict[str, object] = {"year": fishing.years}

    def add(name: str, values: np.ndarray, *, role: str, series: str, unit: str) -> None:
        arrays[name] = ("year", values, {"units": unit, "role": role, "series": series})

    for name, (observed, expected, residuals) in fitted.series.items():
        add(f"observed {name}", observed, role="observed", series=name, unit=roles[name].unit)
        add(f"fitted {name}", expected, role="fitted", series=name, unit=roles[name].unit)
        add(f"residual of {name}", residuals, role="residual", series=name, unit="")
    for name, values in model.graph.states.unpack(fitted.states).items():
        if record.indices and values.ndim == 1:
            add(f"estimated {name}", values, role="state", series=name, unit=model.unit_of(name))
    for (name, series), amounts in zip(_fishing_roles(model, record).items(), fishing.amounts.T, strict=True):
        add(f"observed {name}", amounts, role="catch", series=name, unit=series.unit)
    estimate, dims = fitted.estimate, ("parameter", "other parameter")
    covariance = np.where(np.outer(estimate.determined, estimate.determined), estimate.covariance, np.nan)
    arrays |= dict.fromkeys(dims, estimate.names) | {
        "covariance": (dims, covariance, {"units": "", "role": "covariance"})
    }
    return xr.Dataset(arrays)
