"""A finished fit as a result: its series, reference points, remarks and warnings."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

import numpy as np
import xarray as xr

from optfish.data.names import spans
from optfish.data.year_tables import Series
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
from optfish.studies.fit.priors import Priors, giving, prior_warnings, priors_used
from optfish.studies.fit.result import STATUS_MEASURES, ColumnUsed, FitResult
from optfish.studies.fit.setup import Setup
from optfish.studies.fit.status import Standing, standings
from optfish.wording import argument, spelled

# A likelihood that is off by more than a factor of e^2 could change which values the data accept.
MOST_LAPLACE_ERROR = 2.0


class FitSettings(TypedDict):
    """The options of a fit, as its result keeps them."""

    set: Mapping[str, object]
    free: Sequence[str]
    fix: Sequence[str]
    years: tuple[int, int] | None
    index_timing: float
    priors: NotRequired[Priors]


def fit_result(setup: Setup, record: Record, fitted: Fitted, settings: FitSettings, *, ready: bool) -> FitResult:
    estimate, years = fitted.estimate, fitted.observed.fishing.years
    summaries = {name: residual_summary(years, residuals) for name, (*_, residuals) in fitted.series.items()}
    used = years[np.isfinite(np.column_stack([residuals for *_, residuals in fitted.series.values()])).any(axis=1)]
    model = fitted_model(setup, fitted, f"{years[0] if record.indices else used[0] - 1}-{used[-1]}")
    values = setup.model.parameter_values
    held = [name for name in (*settings["set"], *settings["fix"]) if isinstance(values[name], float)]
    by_stock, without_msy = standings(fitted)
    known = {stock: standing for stock, standing in by_stock.items() if standing}
    intervals = {stock: standing.points["MSY"]["interval"] for stock, standing in known.items()}
    statuses = {stock: standing.latest for stock, standing in known.items()}
    priors = priors_used(fitted.priors, settings.get("priors", ()), setup.model)
    warnings = [*dict.fromkeys(record.notes), *_scale_warnings(setup.model, record, ready)]
    remedy = f"give it a prior with {giving()}" if priors else f"hold it with {setting(NAME='VALUE')}"
    warnings += determination_warnings(estimate, f"If other evidence gives a value, {remedy}.")
    warnings += prior_warnings(estimate, fitted.priors, priors) + _method_warnings(fitted)
    if exact := [stock for stock, standing in known.items() if standing.points["MSY"]["standard_error"] == 0]:
        warnings.append(
            f"Nothing that decides the MSY of {', '.join(exact)} was estimated, so its interval has no width. Name "
            f"the parameters of growth with {argument('free')}."
        )
    if streaky := [name for name, summary in summaries.items() if runs_in_streaks(summary)]:
        warnings.append(
            f"The residuals of {', '.join(streaky)} run in streaks: the model misses something, and the intervals "
            "are too narrow."
        )
    return FitResult(
        data=_dataset(setup, record, fitted, known),
        model=model,
        method=record.method,
        parameters=estimate.by_name | {name: values[name] for name in held if name not in estimate.names},
        standard_errors=dict(zip(estimate.names, estimate.standard_errors.tolist(), strict=True)),
        intervals=dict(zip(estimate.names, estimate.intervals.tolist(), strict=True)),
        log_likelihood=estimate.evaluate(estimate.likelihood.log_density).item(),
        reference_points={stock: standing.points for stock, standing in known.items()},
        msy_interval=intervals if len(by_stock) > 1 else next(iter(intervals.values()), None),
        stock_status=statuses if len(by_stock) > 1 else next(iter(statuses.values()), None),
        priors=priors or None,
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


def _method_warnings(fitted: Fitted) -> list[str]:
    warnings = []
    if fitted.hides_process_noise:
        warnings.append(
            "The residuals show process noise, which this fit assumes away: its intervals are too narrow, and its "
            f"estimates may be off. Use {argument('method', 'state-space')}."
        )
    if abs(error := fitted.estimate.certificate.get("laplace_error", 0)) > MOST_LAPLACE_ERROR:
        warnings.append(
            f"Laplace's approximation is poor here: sampling puts the log-likelihood {error:+.1f} away from it. Take "
            "the estimates and their intervals as rough."
        )
    return warnings


def _remarks(setup: Setup, fitted: Fitted, model: Model) -> list[str]:
    remarks, graph = [], model.graph
    if setup.indices:
        first = graph.states.unpack(fitted.stocks.states[0])
        starts = [
            " = ".join([name, *_start_formula(setup, name), f"{first[name]:.4g}"])
            for name in setup.model.states
            if graph.states.is_scalar(name)
        ]
        if starts:
            remarks.append(f"The fit starts in {fitted.observed.fishing.years[0]} from {', '.join(starts)}.")
    if fitted.priors:
        if once := [name for name, shock in model.shocks.items() if shock.drawn == "once"]:
            remarks.append(f"Shocks that are drawn only once were taken without noise: {', '.join(once)}.")
        if not setup.process_noise:
            remarks.append("The process noise has no parameter of its own, so it was taken as declared.")
    elif setup.indices:
        noise = dict.fromkeys(name for state in model.states for name in noise_parameters(model, state))
        kept = ", ".join(f"{name} stays at {model.parameter_vector[graph.parameters[name]][0]:g}" for name in noise)
        remarks.append(
            f"All noise is put down to the index, so the stock's own is not estimated{kept and f': {kept}'}. "
            f"The intervals assume no process noise; {argument('method', 'state-space')} allows for it."
        )
    elif unsized := [name for name in model.states if not noise_parameters(model, name)]:
        remarks.append(f"The noise of {', '.join(unsized)} has no parameter, so it was taken as declared.")
    if setup.correlations and graph.discrete:
        remarks.append("The correlations are not in the fitted model, since yearly shocks are independent.")
    return remarks


def _start_formula(setup: Setup, state: str) -> list[str]:
    initial = setup.model.states[state].initial
    if ratio := setup.start_ratios.get(state):
        return [f"{ratio} times its `initial`"]
    return [initial] if isinstance(initial, str) else []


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


def _dataset(setup: Setup, record: Record, fitted: Fitted, by_stock: Mapping[str, Standing]) -> xr.Dataset:
    model, fishing, roles = setup.model, fitted.observed.fishing, _roles(setup, record)
    arrays: dict[str, object] = {"year": fishing.years}

    def add(name: str, values: np.ndarray, *, role: str, series: str, unit: str) -> None:
        arrays[name] = ("year", values, {"units": unit, "role": role, "series": series})

    for name, (observed, expected, residuals) in fitted.series.items():
        add(f"observed {name}", observed, role="observed", series=name, unit=roles[name].unit)
        add(f"fitted {name}", expected, role="fitted", series=name, unit=roles[name].unit)
        add(f"residual of {name}", residuals, role="residual", series=name, unit="")
    for name, values in model.graph.states.unpack(fitted.stocks.states).items():
        if record.indices and values.ndim == 1:
            add(f"estimated {name}", values, role="state", series=name, unit=model.unit_of(name))
    for (name, series), amounts in zip(_fishing_roles(model, record).items(), fishing.amounts.T, strict=True):
        add(f"observed {name}", amounts, role="catch", series=name, unit=series.unit)
    for stock, standing in by_stock.items():
        for measure, columns in zip(STATUS_MEASURES, (standing.yearly.biomass, standing.yearly.fishing), strict=True):
            for end, values in zip(("", "lowest ", "highest "), columns.T, strict=True):
                add(f"{end}{measure} of {stock}", values, role="status", series=stock, unit="")
    estimate, dims = fitted.estimate, ("parameter", "other parameter")
    covariance = np.where(np.outer(estimate.determined, estimate.determined), estimate.covariance, np.nan)
    arrays |= dict.fromkeys(dims, estimate.names) | {
        "covariance": (dims, covariance, {"units": "", "role": "covariance"})
    }
    return xr.Dataset(arrays)
