"""A history's stocks and catches, in a model's names and units."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from optfish.data.columns import NOT_A_CATCH
from optfish.data.names import key, spans, words
from optfish.data.series import columns_found, named_series, usual_series
from optfish.data.tables import Source
from optfish.data.units import IN_TONNES, standard_unit
from optfish.data.year_tables import Series, YearTable, read_year_tables, unused_columns
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.influence import controls_of

LEAST_YEARS = 3
# A stock this many times larger or smaller than the model's start is probably in another unit.
FAR_APART = 200


@dataclasses.dataclass(frozen=True)
class Observations:
    years: NDArray[np.int64]
    values: dict[str, NDArray[np.float64]]
    """Each state, and each control or its catch."""
    notes: list[str]


def read_history(source: Source, model: Model, *, stock: str | None, decimal: str | None) -> Observations:
    tables = read_year_tables([source], decimal=decimal, stock=stock, modelled=list(model.states))
    notes = [note for table in tables for note in table.sheet.all_notes]
    found = _Finder(tables, model, notes).series()
    notes += [doubt for series in found.values() for doubt in series.doubts]
    years = _common_years(found, notes)
    notes += unused_columns(tables, list(found.values()))
    values = {name: series.values[years].to_numpy() for name, series in found.items()}
    return Observations(years, values, list(dict.fromkeys(notes)))


@dataclasses.dataclass(frozen=True)
class _Finder:
    tables: list[YearTable]
    model: Model
    notes: list[str]

    def series(self) -> dict[str, Series]:
        model, found = self.model, {}
        for state, label in zip(model.graph.states.names, model.graph.states.labels, strict=True):
            series = self._own(label, state) or (self._usual("biomass", state) if label == state else None)
            found[label] = self._checked(series, label, state, "")
        starts = dict(zip(found, model.initial_state, strict=True))
        for name, series in found.items():
            if starts[name] > 0 and not 1 / FAR_APART < series.values.median() / starts[name] < FAR_APART:
                self.notes.append(
                    f"{series.column} is typically {series.values.median():.3g}, and the model starts {name} at "
                    f"{starts[name]:.3g}. If their units differ, state them in the model and in the column's name."
                )
        for control, label in zip(model.graph.controls.names, model.graph.controls.labels, strict=True):
            output = model.controls[control].catch
            fished = [state for state in model.states if control in controls_of(model, state)]
            is_catch = bool(output) or not NOT_A_CATCH & set(words(control))
            unit = found[fished[0]].unit if is_catch and len(fished) == 1 and fished[0] in found else ""
            if (series := self._own(label, control)) or not is_catch:
                found[label] = self._checked(series, label, control, "" if output else unit)
                continue
            series = self._own(output, control) if output else None
            if series is None and len(fished) == 1 and controls_of(model, fished[0]) == [label]:
                series = self._usual("catch", fished[0])
            found[output or label] = self._checked(series, output or label, output or control, unit)
        return found

    def _signed(self, name: str) -> bool:
        part = self.model.states.get(name) or self.model.controls.get(name)
        low = part.bounds[0] if part and part.bounds else 0
        return not isinstance(low, int | float) or low < 0

    def _own(self, label: str, name: str) -> Series | None:
        found = [
            (table, at)
            for table in self.tables
            for at, bare in table.names.items()
            if key(label) in (key(bare), key(table.sheet.heads[at])) and table.sheet.has_numbers(at)
        ]
        found = [(table, at) for table, at in found if table.names[at] == label] or found
        if len(found) > 1:
            return named_series(self.tables, label)
        return found[0][0].series(found[0][1], signed=self._signed(name)) if found else None

    def _usual(self, role: str, state: str) -> Series | None:
        alone = len(self.model.states) == 1
        about = [table for table in self.tables if alone or table.is_about(state)]
        found = usual_series(self.tables, role, state, self.notes) or usual_series(about, role, "", self.notes)
        if found:
            self.notes.append(f"{found[0].place}: took {found[0].column} for the {role} of {state}.")
        return found[0] if found else None

    def _checked(self, series: Series | None, label: str, name: str, otherwise: str) -> Series:
        """In the model's unit, or if it has none, in the unit ``otherwise``."""
        if series is None or series.values.empty:
            raise InputError(
                f"found no column {label!r}: {columns_found(self.tables)}.",
                "A history needs the year, each state, and each control or its catch",
            )
        if not self._signed(name):
            series.refuse(series.values < 0, "It cannot be negative")
        stated = self.model.unit_of(name)
        unit = standard_unit(stated) or stated or otherwise
        if series.unit in IN_TONNES and unit in IN_TONNES and series.unit != unit:
            self.notes.append(f"{series.place}: {series.column} was converted from {series.unit} to {unit}.")
        elif label == name and series.unit and unit and key(series.unit) != key(unit):
            self.notes.append(
                f"{series.place}: {series.column} is in {series.unit} and the model in {unit}; it was not converted."
            )
        return series.in_unit(unit)


def _common_years(found: dict[str, Series], notes: list[str]) -> NDArray[np.int64]:
    first = max(series.values.index[0] for series in found.values())
    last = min(series.values.index[-1] for series in found.values())
    years = np.arange(first, last + 1)
    for series in found.values():
        if gaps := sorted(set(years) - set(series.values.index)):
            if gaps[0] in series.places:
                cause = f"{series.places[gaps[0]]}: {series.column} is missing in {spans(gaps)}."
            else:
                following = min(year for year in series.places if year > gaps[0])
                cause = f"{series.place}: {gaps[0] - 1} is followed by {following}."
            raise InputError(" ".join([cause, *series.doubts]), "A history can have no gaps")
    place = next(iter(found.values())).place
    if len(years) < LEAST_YEARS:
        raise InputError(" ".join([f"{place}: needs three or more years with every stock and catch.", *notes]))
    if outside := {year for series in found.values() for year in series.places} - set(years):
        notes.append(f"{place}: left out {spans(outside)}, for want of a stock or a catch.")
    return years
