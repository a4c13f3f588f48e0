"""A table of scenarios: a row for each, and a column for each parameter or starting stock that it changes."""

import dataclasses
import math
import re
import warnings

import numpy as np

from optfish.data.cells import MISSING_CODES, Row, ShownAsPercentage, is_missing, is_number, is_percentage, is_text
from optfish.data.header import cell_at, is_comment
from optfish.data.names import key, listed, spans
from optfish.data.tables import DataSheet, Source, as_label, read_sheet
from optfish.data.units import IN_TONNES, split_unit, standard_unit
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.studies.sweep.designs import Design, base_value, check_size

_LABEL_COLUMNS = ("scenario", "scenarios", "name", "label", "case", "run", "id")
_NOTE_COLUMNS = ("note", "notes", "comment", "comments", "description", "source", "remark", "remarks")


def from_table(model: Model, source: Source) -> Design:
    """An empty cell keeps the model's value, ``+10%`` changes it, and a column of text names the scenarios."""
    sheet = read_sheet(source)
    names, label, others = _columns(sheet, model)
    sheet = _scenario_rows(sheet, label)
    check_size(len(sheet.rows))
    notes = list(sheet.notes)
    if lines := spans(row.line for row in sheet.set_aside):
        notes.append(f"{sheet.place}: left out {sheet.row_word} {lines} (comments or notes).")
    if others:
        notes.append(f"{sheet.place}: did not use the columns {listed(others)}.")
    columns, scaled = {}, []
    for position, name in names.items():
        columns[name], is_factor = _values(sheet, position, model, name, notes)
        scaled += [name] * is_factor
    for note in notes:
        warnings.warn(note, stacklevel=2)
    points = [
        {name: float(values[at]) for name, values in columns.items() if not math.isnan(values[at])}
        for at in range(len(sheet.rows))
    ]
    labels = None
    if label is not None:
        labels = [as_label(cell_at(row, label)) or f"{sheet.row_word} {row.line}" for row in sheet.rows]
    return Design(list(columns), points, labels=labels, scaled=tuple(scaled))


def _columns(sheet: DataSheet, model: Model) -> tuple[dict[int, str], int | None, list[str]]:
    """What each column changes, the column of labels, and the heads of any others."""
    varied = [*model.parameters, *model.states]
    names: dict[int, str] = {}
    rest = []
    for position, head in enumerate(sheet.heads):
        name = _name_of(head, varied)
        if name in names.values():
            raise InputError(f"{sheet.place}: two columns are for {name}")
        if name:
            names[position] = name
        elif key(head) in _LABEL_COLUMNS or not all(map(is_missing, sheet.column(position))):
            rest.append(position)
    texts = [at for at in rest if any(is_text(cell) and not is_percentage(cell) for cell in sheet.column(at))]
    unnamed = [at for at in rest[:1] if at == 0 and not sheet.heads[at]]
    notes = sheet.positions(*_NOTE_COLUMNS)
    labels = [at for at in sheet.positions(*_LABEL_COLUMNS) if at in rest]
    label = next(iter(labels + [at for at in texts if at not in notes] + unnamed + texts), None)
    others = [at for at in rest if at != label]
    for at in others:
        has_values = any(is_number(cell) or is_percentage(cell) for cell in sheet.column(at))
        if has_values and at not in notes + labels + unnamed:
            raise unknown_name("parameter or state", sheet.heads[at], varied, f"{sheet.place}, in the header")
    if not names:
        raise InputError(f"{sheet.place}: no column is named for a parameter or a state.", f"They are {listed(varied)}")
    return names, label, [sheet.heads[at] or f"number {at + 1}" for at in others]


def _name_of(head: str, varied: list[str]) -> str | None:
    for text in (head, split_unit(head)[0]):
        alike = [name for name in varied if name == text] or [name for name in varied if key(name) == key(text)]
        if len(alike) == 1:
            return alike[0]
    return None


def _scenario_rows(sheet: DataSheet, label: int | None) -> DataSheet:
    """A row that changes nothing is a scenario too, and a label may start with #."""

    def is_scenario(row: Row) -> bool:
        if is_comment(row):
            has_value = any(is_number(cell) or is_percentage(cell) for cell in row.cells[1:])
            return label == 0 and (has_value or re.fullmatch(r"#\s?\d+", str(row.cells[0])) is not None)
        if all(map(is_missing, row.cells)):
            return label is None
        text = "" if label is None else str(cell_at(row, label))
        return bool(key(text)) and not re.match(r"(?i)\*|(notes?|sources?)\b", text)

    rows = sorted([*sheet.rows, *filter(is_scenario, sheet.set_aside)], key=lambda row: row.line)
    sheet = dataclasses.replace(
        sheet, rows=rows, set_aside=tuple(row for row in sheet.set_aside if not is_scenario(row))
    )
    if label is not None and len(rows) > 1 and key(str(cell_at(rows[-1], label))) in ("total", "sum"):
        note = f"{sheet.at(rows[-1].line)}: a row of totals is no scenario, and is left out."
        return dataclasses.replace(sheet, rows=rows[:-1], notes=(*sheet.notes, note))
    return sheet


def _values(sheet: DataSheet, position: int, model: Model, name: str, notes: list[str]) -> tuple[np.ndarray, bool]:
    """NaN where the model's value stays, and whether the values are factors on a list by age."""
    cells, head, base = sheet.column(position), sheet.heads[position], base_value(model, name)
    relative = np.array([is_percentage(cell) for cell in cells])
    for row, cell in zip(sheet.rows, cells, strict=True):
        if is_percentage(cell) and str(cell)[0].isdigit() and re.search("[1-9]", str(cell)):
            raise InputError(
                f"{sheet.at(row.line)}, {head}: {cell} could be a change or a value.",
                f"Write +{cell} for a change, or the value as a plain number",
            )
        if isinstance(cell, ShownAsPercentage):
            notes.append(
                f"{sheet.at(row.line)}: {name} is set to {cell:g}, which the cell shows as a percentage. For a change "
                "from the model's value, type it as text, as in '+10%."
            )
    bare = [str(cell)[:-1].strip() if percent else cell for cell, percent in zip(cells, relative, strict=True)]
    rows = [Row(row.line, [cell]) for row, cell in zip(sheet.rows, bare, strict=True)]
    try:
        values = dataclasses.replace(sheet.settled(), heads=[head], rows=rows).numbers(0)
    except InputError as error:
        raise InputError(error.reason, error.advice.partition(", or give")[0]) from None
    if (coded := np.isin(values, MISSING_CODES[3:]) & np.all(base >= 0)).any():
        notes.append(f"{sheet.place}: read {values[coded][0]:g} in {head} as missing, so the model's value stays.")
        values[coded] = np.nan
    values[~relative] *= _unit_factor(sheet, position, model.unit_of(name), name, notes)
    is_factor = bool(np.ndim(base) and relative.any())
    if is_factor and not np.isnan(values[~relative]).all():
        raise InputError(f"{sheet.place}: {name} is a list,", "so change it either by percentages or by numbers")
    values[relative] = [float(f"{(1 if is_factor else base) * (1 + change / 100):.15g}") for change in values[relative]]
    return values, is_factor


def _unit_factor(sheet: DataSheet, position: int, wanted: str, name: str, notes: list[str]) -> float:
    head = sheet.heads[position]
    unit = "" if key(head) == key(name) and "%" not in head else split_unit(head)[1] or "%" * ("%" in head)
    wanted = standard_unit(wanted) or wanted
    if not unit or unit == wanted or (key(unit) and key(unit) == key(wanted)):
        return 1.0
    if "%" in unit or key(unit) in ("percent", "pct"):
        raise InputError(
            f"{sheet.place}: {head} could hold changes or values.",
            f"Name the column {name}, and write +10% for a change or 0.1 for a value",
        )
    if unit in IN_TONNES and wanted in IN_TONNES:
        notes.append(f"{sheet.place}: {name} was converted from {unit} to {wanted}.")
        return IN_TONNES[unit] / IN_TONNES[wanted]
    has = f"has it in {wanted}" if wanted else "states no unit for it"
    notes.append(f"{sheet.place}: {name} is in {unit} and the model {has}; it was not converted.")
    return 1.0
