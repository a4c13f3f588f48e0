"""Matches the columns of users' tables to the stocks and controls of a model."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from optfish.data.columns import NOT_A_CATCH
from optfish.data.indices import index_columns
from optfish.data.names import key, spans, words
from optfish.data.series import columns_found, named_series, usual_series
from optfish.data.units import IN_TONNES, standard_unit
from optfish.data.year_tables import Series, YearTable, unused_columns
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.model.influence import controls_of
from optfish.studies.fit.result import METHODS, FitMethod
from optfish.wording import argument, spelled

Columns = Mapping[str, str | Sequence[str]]
# Catch over biomass lies between these in any fishery, and outside them when the units are a thousand apart.
LEAST_RATIO, MOST_RATIO = 0.002, 8.0
_MISSING_HINT = "If it marks a missing value, write NA or leave it empty"


@dataclasses.dataclass(frozen=True, kw_only=True)
class DataChoices:
    """What the user says about the data: columns and units by role, and the years to use."""

    columns: Columns
    units: Mapping[str, str]
    years: range | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    """What the data say about a model."""

    method: FitMethod
    biomass: dict[str, Series]
    """By state."""
    fishing: dict[str, Series]
    """By control."""
    as_catch: dict[str, bool]
    indices: list[tuple[str, Series]]
    """Each with the state or output that it measures."""
    absolute: list[bool]
    """For each index, whether it is the biomass itself, and so needs no catchability."""
    notes: list[str]
    """Doubts, which become warnings."""
    remarks: list[str]
    """How the data were read, and what was not used."""


def _naming(role: str, column: str = "NAME") -> str:
    """How the reader names a role's column."""
    return spelled(f"columns={{{role!r}: {column!r}}}", f"--column {role}={column}")


class Matcher:
    def __init__(self, tables: list[YearTable], model: Model, choices: DataChoices) -> None:
        self.tables, self.model, self.years = tables, model, choices.years
        self.notes: list[str] = []
        self.stocks = [name for name in model.states if model.graph.states.is_scalar(name)]
        self.measured = self.stocks + [name for name in model.outputs if model.graph.outputs.is_scalar(name)]
        self.index_roles = {f"{name}_index" for name in self.measured}
        in_columns, in_units = spelled("columns", "--column ROLE=..."), spelled("units", "--unit ROLE=...")
        self.columns = {self._role(role, in_columns): name for role, name in choices.columns.items()}
        self.units = {self._role(role, in_units): standard_unit(unit) or unit for role, unit in choices.units.items()}

    def record(self, method: str | None) -> Record:
        if method not in (None, *METHODS):
            raise unknown_name("method", str(method), METHODS)
        if method is None and self.index_roles & self.columns.keys():
            method = "index"
        fishing = {name: self._fishing(name) for name in self.model.controls}
        stocks = [] if method == "index" else self.stocks
        if method == "state-space" and self.index_roles & self.columns.keys():
            stocks = [name for name in stocks if name in self.columns]
        biomass = {name: series for name in stocks if (series := self._biomass(name))}
        lacking = [name for name in self.model.states if name not in biomass]
        indices = self._indices(fishing) if method == "state-space" or (lacking and method != "biomass") else []
        if method == "state-space":
            biomass = self._absolute(biomass, [series for _, series in indices])
        elif indices:
            biomass = {}
        if lacking and not indices and not (method == "state-space" and biomass):
            raise self._nothing_to_fit(lacking, None if method == "state-space" else method)
        if not lacking and method is None and any(index_columns(table, "") for table in self.tables):
            self.notes.append(
                "The data have both biomass and an index. Fitted to biomass; "
                f"{argument('method', 'index')} does the other."
            )
        used = [*(series for _, series in indices), *biomass.values()]
        used += [series for series, _ in fishing.values()]
        self.notes += [doubt for series in used for doubt in series.doubts]
        self.notes += [note for table in self.tables for note in table.sheet.all_notes]
        record = Record(
            method="state-space" if method == "state-space" else "index" if indices else "biomass",
            biomass=biomass,
            fishing={name: series for name, (series, _) in fishing.items()},
            as_catch={name: as_catch for name, (_, as_catch) in fishing.items()},
            indices=indices,
            absolute=[False] * len(indices),
            notes=self.notes,
            remarks=[remark for series in used for remark in series.remarks] + unused_columns(self.tables, used),
        )
        self._reconcile_units(record)
        if method == "state-space":
            record.indices.extend(record.biomass.items())
            record.absolute.extend([True] * len(record.biomass))
        return record

    def _absolute(self, biomass: dict[str, Series], indices: list[Series]) -> dict[str, Series]:
        """A column counts once: as an index, if it could be either."""
        taken = {(series.place, series.column) for series in indices}
        return {name: series for name, series in biomass.items() if (series.place, series.column) not in taken}

    def _role(self, role: str, option: str) -> str:
        """A role by the model's own name for it."""
        model = self.model
        roles = {name: name for name in ("year", *self.stocks, *model.controls)}
        roles |= {part.catch: part.catch for part in model.controls.values() if part.catch}
        roles |= {f"{name}_index": f"{name}_index" for name in self.measured}
        if len(model.controls) == 1:
            ((name, control),) = model.controls.items()
            roles.setdefault("catch", control.catch or name)
        if len(self.stocks) == 1:
            roles.setdefault("biomass", self.stocks[0])
        if whole := self._whole_stock() or self._only_fished():
            roles["index"] = f"{whole}_index"
        found = roles.get(role) or {key(name): meant for name, meant in roles.items()}.get(key(role))
        if found is None:
            of_outputs = {*model.outputs, *(f"{name}_index" for name in model.outputs)} - {"catch"}
            shown = [name for name in roles if name not in of_outputs]
            raise unknown_name("role", role, shown, option)
        return found

    def _whole_stock(self) -> str | None:
        """What a plain index measures."""
        if len(self.model.states) == 1 and self.stocks:
            return self.stocks[0]
        return "biomass" if "biomass" in self.measured else None

    def _only_fished(self) -> str | None:
        fished = [name for name in self.stocks if controls_of(self.model, name)]
        return fished[0] if len(fished) == 1 else None

    def _named(self, role: str) -> list[Series]:
        given = self.columns.get(role, ())
        names = [given] if isinstance(given, str) else list(given)
        if len(names) > 1 and role not in self.index_roles:
            raise InputError(
                f"{spelled(f'columns[{role!r}]', f'--column {role}')}: name one column,",
                f"or add several as {'+'.join(names)}",
            )
        return [named_series(self.tables, name, index=role in self.index_roles) for name in names]

    def _same_name(self, name: str) -> list[Series]:
        present = any(key(name) == key(head) for table in self.tables for head in table.names.values())
        return [named_series(self.tables, name)] if present else []

    def _usual(self, role: str, stock: str) -> list[Series]:
        """Columns with the stock's name in theirs, or plain ones in the tables that are about the stock."""
        alone = len(self.model.states) == 1 or stock == self._whole_stock()
        own = [table for table in self.tables if self._subject(table) == stock]
        if alone and not (own and all(table.stock for table in self.tables)):
            own = self.tables
        plain = usual_series(own, role, "", self.notes) if alone else []
        return plain or usual_series(self.tables, role, stock, self.notes) or usual_series(own, role, "", self.notes)

    def _subject(self, table: YearTable) -> str | None:
        about = [stock for stock in self.stocks if table.is_about(stock)]
        return about[0] if len(about) == 1 else None

    def _prepared(self, series: Series, role: str, zero: str = "") -> Series:
        values = series.values if self.years is None else series.values[series.values.index.isin(self.years)]
        series = dataclasses.replace(series, values=values, unit=self.units.get(role, series.unit))
        if values.empty:
            raise InputError(
                f"{series.place}: {series.column} has no values in {spans(self.years or ()) or 'any year'}"
            )
        series.refuse(values < 0, f"It cannot be negative. {_MISSING_HINT}")
        if zero:
            series.refuse(values == 0, f"{zero}. {_MISSING_HINT}")
        return series

    def _biomass(self, stock: str) -> Series | None:
        found = self._named(stock) or self._usual("biomass", stock) or self._same_name(stock)
        return self._prepared(found[0], stock, "Growth cannot be measured from an empty stock") if found else None

    def _indices(self, fishing: Mapping[str, tuple[Series, bool]]) -> list[tuple[str, Series]]:
        found = [(name, series) for name in self.measured for series in self._named(f"{name}_index")]
        whole = self._whole_stock()
        found = found or [(name, s) for name in ([whole] if whole else self.stocks) for s in self._usual("index", name)]
        if not found and not whole and (fished := self._only_fished()):
            others = [name for name in self.stocks if name != fished]
            unclaimed = [table for table in self.tables if self._subject(table) not in others]
            found = [(fished, series) for series in usual_series(unclaimed, "index", "", self.notes)]
            self.notes += [
                f"{series.column} was taken as an index of {fished}, the state that is fished. If it measures "
                f"another, give {_naming('STATE_index', series.column)}."
                for _, series in found
            ]
        if not found and whole and len(fishing) == 1 and (efforts := self._usual("effort", whole)):
            ((catch, _),), effort = fishing.values(), self._prepared(efforts[0], "effort")
            if catch.column != effort.column:
                rates = (catch.values / effort.values[effort.values > 0]).dropna()
                column = f"{catch.column} / {effort.column}"
                sources = catch.sources | effort.sources
                found = [(whole, dataclasses.replace(catch, values=rates, column=column, unit="", sources=sources))]
        return [(name, self._prepared(s, f"{name}_index", "An index of zero has no logarithm")) for name, s in found]

    def _fishing(self, name: str) -> tuple[Series, bool]:
        """A control's series, and whether that is the control's catch rather than the control."""
        model, output = self.model, self.model.controls[name].catch
        if found := self._named(name):
            return self._prepared(found[0], name), False
        fished = [stock for stock in model.states if name in controls_of(model, stock)]
        stock = fished[0] if len(fished) == 1 else self._whole_stock()
        alone = len(model.controls) == 1 or (len(fished) == 1 and controls_of(model, fished[0]) == [name])
        found = self._named(output or name)
        if not found and stock and alone and (output or not NOT_A_CATCH & set(words(name))):
            own_name = [] if key(output or name) == "catch" else self._same_name(output or name)
            found = own_name or self._usual("catch", stock if stock in self.stocks else self._whole_stock() or stock)
        if found := found or self._same_name(output or name):
            return self._prepared(found[0], output or name), output is not None
        if found := self._same_name(name):
            return self._prepared(found[0], name), False
        raise InputError(
            f"found no column for {output or name}: {columns_found(self.tables)}.",
            f"Name it with {_naming(output or name)}"
            + (f", or give the {argument('model')} that these columns belong to" if len(model.states) == 1 else ""),
        )

    def _nothing_to_fit(self, lacking: list[str], method: str | None) -> InputError:
        role = "index" if self._whole_stock() else "STOCK_index"
        biomass = "biomass" if lacking == ["biomass"] else f"the biomass of {', '.join(lacking)}"
        wanted = {
            "biomass": (biomass, _naming(lacking[0])),
            "index": ("an abundance index", _naming(role)),
        }
        if method != "index" and set(lacking) - set(self.stocks):
            method = "index"
            wanted["index"] = (
                "an abundance index, which is all that a model by age can be fitted to",
                wanted["index"][1],
            )
        what, how = (
            " or ".join(parts) for parts in zip(*([wanted[method]] if method else wanted.values()), strict=True)
        )
        reason = " ".join([f"found no column for {what}: {columns_found(self.tables)}.", *dict.fromkeys(self.notes)])
        return InputError(reason, f"Name it with {how}")

    def _unit_of(self, name: str) -> str:
        return standard_unit(self.model.unit_of(name)) or ""

    def _reconcile_units(self, record: Record) -> None:
        """Weights go into the model's units, and where it has none, a catch goes into that of its stock."""
        record.biomass.update({name: series.in_unit(self._unit_of(name)) for name, series in record.biomass.items()})
        for name, series in record.fishing.items():
            output = self.model.controls[name].catch
            if not record.as_catch[name] and (output or NOT_A_CATCH & set(words(name))):
                continue
            fished = [record.biomass[stock] for stock in record.biomass if name in controls_of(self.model, stock)]
            stock_unit = fished[0].unit if fished else self._unit_of(self._whole_stock() or "")
            record.fishing[name] = series.in_unit(self._unit_of(output or name) or stock_unit)
            if len(fished) == 1:
                stated = fished[0].converted_from or fished[0].unit
                if series.unit != stated and {series.unit, stated} <= IN_TONNES.keys():
                    self.notes.append(
                        f"The units differ: {series.column} is in {series.unit} and {fished[0].column} in {stated}. "
                        f"Both were taken to {fished[0].unit}."
                    )
                elif series.unit and stated and series.unit != stated:
                    self.notes.append(
                        f"The units differ and were not converted: {series.column} is in {series.unit} and "
                        f"{fished[0].column} in {stated}."
                    )
                self._check_ratio(record.fishing[name], fished[0], output or name)

    def _check_ratio(self, catch: Series, biomass: Series, role: str) -> None:
        ratios = (catch.values / biomass.values).dropna()
        ratio = float(np.median(ratios[ratios > 0])) if (ratios > 0).any() else 1.0
        stock = "biomass" if len(self.stocks) == 1 else "STOCK"
        reason = (
            f"{catch.place}: {catch.column} is typically {ratio:.3g} times {biomass.column}, so their units may be a "
            "thousand apart."
        )
        own, other = ("t", "kt") if ratio > 1 else ("kt", "t")
        both = spelled(
            f"units={{{role!r}: {own!r}, {stock!r}: {other!r}}}", f"--unit {role}={own} --unit {stock}={other}"
        )
        advice = f"State both, as in {both}, or in the column names: catch ({own})"
        if ratio > MOST_RATIO:
            raise InputError(reason, advice)
        if ratio < LEAST_RATIO:
            self.notes.append(f"{reason} {advice}.")
