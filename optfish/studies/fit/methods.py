"""The ways to fit a model: with all the noise in the stocks, all of it in the indices, or some in each."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import casadi as ca
import numpy as np

from optfish.data.names import spans
from optfish.data.year_tables import Series
from optfish.engines.fitting.abundance import Index, index_likelihood
from optfish.engines.fitting.growth import expected_next, growth_likelihood, usable_steps
from optfish.engines.fitting.hidden_noise import shows_process_noise
from optfish.engines.fitting.likelihood import Estimate, Unknown, maximise
from optfish.engines.fitting.observed import Fishing, Observed, Stocks
from optfish.engines.fitting.priors import Prior
from optfish.engines.fitting.state_space import Beliefs, fit_state_space
from optfish.errors import InputError
from optfish.studies.fit.estimates import setting
from optfish.studies.fit.matching import Record
from optfish.studies.fit.priors import giving
from optfish.studies.fit.setup import Setup
from optfish.wording import argument, spelled

# Observations beyond the number of parameters, without which the noise cannot be judged.
SPARE_OBSERVATIONS = 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fitted:
    observed: Observed
    estimate: Estimate
    series: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]
    """Observed, fitted and residual values for each year of the fishing."""
    stocks: Stocks
    """Observed in a fit to biomass, and otherwise estimated."""
    first_year: int
    start: np.ndarray
    priors: Mapping[str, Prior] = dataclasses.field(default_factory=dict)
    hides_process_noise: bool = False
    """Whether the residuals show noise in the stocks, which the method left out."""


def to_biomass(setup: Setup, unknowns: Sequence[Unknown], record: Record) -> Fitted:
    years = _all_years(record.biomass.values())
    biomass, fishing = _columns(record.biomass.values(), years), _fishing(record, years)
    steps = usable_steps(biomass, fishing.amounts)
    stocks = biomass.shape[1]
    per_stock = -(-sum(not unknown.nuisance for unknown in unknowns) // stocks)
    _require(len(steps), per_stock + stocks - 1, "pairs of consecutive years with every biomass and catch")
    if skipped := sorted(set(years[:-1]) - set(years[steps])):
        record.notes.append(f"Left out the growth during {spans(skipped)}, for want of a biomass or a catch.")
    observed = Observed(setup.model, unknowns, fishing)
    likelihood, expected = growth_likelihood(observed, biomass, setup.correlations)
    estimate = maximise(likelihood, _advice(record))
    fitted = np.full_like(biomass, np.nan)
    fitted[steps + 1] = estimate.evaluate(expected)
    residuals = (biomass - fitted) / np.roll(biomass, 1, axis=0)
    series = {name: (biomass[:, at], fitted[:, at], residuals[:, at]) for at, name in enumerate(setup.model.states)}

    last = np.flatnonzero(np.isfinite(biomass).all(axis=1))[-1]
    step = observed.function(expected_next(setup.model))
    projected = estimate.evaluate(step(*observed.arguments(biomass[last], last))).ravel()
    # With the last year's catch known, the model takes over in the year after it.
    if np.isfinite(fishing.amounts[last]).all() and (projected > 0).all():
        first_year, start = int(years[last]) + 1, projected
    else:
        first_year, start = int(years[last]), biomass[last]
    known = Stocks.without_noise(biomass, np.zeros((*biomass.shape, len(unknowns))))
    return Fitted(observed=observed, estimate=estimate, series=series, stocks=known, first_year=first_year, start=start)


def to_indices(setup: Setup, unknowns: Sequence[Unknown], record: Record, timing: float) -> Fitted:
    observed, indices = _with_indices(setup, unknowns, record, timing)
    likelihood, path, expected = index_likelihood(observed, indices)
    estimate = maximise(likelihood, _advice(record))
    states = estimate.evaluate(path)
    slopes = estimate.evaluate(ca.jacobian(ca.vec(path.T), observed.symbols)).reshape(*states.shape, -1)
    noisy = shows_process_noise(observed, estimate, indices, states, expected)
    fitted = _along(observed, estimate, indices, Stocks.without_noise(states, slopes), estimate.evaluate(expected))
    return dataclasses.replace(fitted, hides_process_noise=noisy)


def with_both_noises(
    setup: Setup, unknowns: Sequence[Unknown], record: Record, timing: float, priors: Mapping[str, Prior]
) -> Fitted:
    observed, indices = _with_indices(setup, unknowns, record, timing)
    advice = f"Check the units, narrow a prior with {giving()}, or hold a parameter with {setting(NAME='VALUE')}."
    beliefs = Beliefs(priors, setup.start_ratios, setup.process_noise)
    found = fit_state_space(observed, indices, beliefs, " ".join([advice, *record.notes]))
    return dataclasses.replace(_along(observed, found.estimate, indices, found.stocks, found.fitted), priors=priors)


def _with_indices(
    setup: Setup, unknowns: Sequence[Unknown], record: Record, given_timing: float
) -> tuple[Observed, list[Index]]:
    """Over the years of the catches, and one more in which nothing is caught."""
    first = max(series.values.index[0] for series in record.fishing.values())
    last = min(series.values.index[-1] for series in record.fishing.values())
    years = np.arange(first, max(first, last) + 2)
    for series in record.fishing.values():
        if gaps := sorted(set(years[:-1]) - set(series.values.index)):
            raise InputError(
                f"{series.places.get(gaps[0], series.place)}: {series.column} is missing for {spans(gaps)}. A fit to "
                f"an index needs the catch of every year. {' '.join(series.doubts)}".strip(),
                f"Fill it in, with 0 if nothing was caught, or choose {argument('years')}",
            )
    fishing = _fishing(record, years)
    fishing.amounts[-1] = 0
    indices = []
    for (measured, series), (name, q, sd), absolute in zip(record.indices, setup.indices, record.absolute, strict=True):
        timing = 0.0 if absolute and not all(record.absolute) else given_timing
        if timing and series.timing is not None:
            record.notes.append(f"{argument('index_timing', timing)} replaces the times of {series.column}.")
        shares = np.full(len(years), timing)
        if not timing and series.timing is not None:
            shares = series.timing.reindex(years).fillna(series.timing.mean()).to_numpy()
        usable = series.values[series.values.index.isin(years[:-1] if shares[-1] else years)]
        if outside := sorted(set(series.values.index) - set(usable.index)):
            record.notes.append(f"Left out {series.column} for {spans(outside)}, since the catches do not reach there.")
        _require(len(usable), 1, f"years with {series.column} and catches")
        errors = None if series.errors is None else series.errors[usable.index].reindex(years).to_numpy()
        indices.append(Index(name, measured, usable.reindex(years).to_numpy(), q, sd, shares, errors))
    count = sum(int(np.isfinite(index.values).sum()) for index in indices)
    _require(count, sum(unknown.name not in setup.noise for unknown in unknowns), "years with an index and catches")
    return Observed(setup.model, unknowns, fishing), indices


def _along(
    observed: Observed, estimate: Estimate, indices: Sequence[Index], stocks: Stocks, fitted: np.ndarray
) -> Fitted:
    """The fit of an estimated history, whose last year has no catch after all."""
    observed.fishing.amounts[-1] = np.nan
    fitted[-1, [index.timing[-1] > 0 for index in indices]] = np.nan
    series_by_name = {
        index.name: (index.values, fitted[:, at], np.log(index.values / fitted[:, at]))
        for at, index in enumerate(indices)
    }
    return Fitted(
        observed=observed,
        estimate=estimate,
        series=series_by_name,
        stocks=stocks,
        first_year=int(observed.fishing.years[-1]),
        start=stocks.states[-1],
    )


def _all_years(series: Iterable[Series]) -> np.ndarray:
    years = [year for one in series for year in one.values.index]
    if max(years) - min(years) > 2 * len(years) + 500:
        raise InputError(f"the files' years, {spans(years)}, are too far apart to belong together")
    return np.arange(min(years), max(years) + 1)


def _columns(series: Iterable[Series], years: np.ndarray) -> np.ndarray:
    return np.column_stack([one.values.reindex(years).to_numpy() for one in series])


def _fishing(record: Record, years: np.ndarray) -> Fishing:
    return Fishing(years, _columns(record.fishing.values(), years), np.array(list(record.as_catch.values())))


def _require(count: int, parameters: int, what: str) -> None:
    if count < parameters + SPARE_OBSERVATIONS:
        raise InputError(f"the data have {count} {what}, and this fit needs at least {parameters + SPARE_OBSERVATIONS}")


def _advice(record: Record) -> str:
    hold, free = setting(NAME="VALUE"), spelled("free=['NAME']", "--free NAME")
    advice = f"Check the units, hold a parameter with {hold}, or start it elsewhere with {hold} and {free}."
    return " ".join([advice, *record.notes])
