"""Finds the header of a table among titles, unit rows and notes."""

import itertools
import re
from typing import NamedTuple

from optfish.data.cells import Cell, Row, is_missing, is_number, is_percentage, is_text, readings
from optfish.data.units import standard_unit

SAMPLE_ROWS = 200


class TableSections(NamedTuple):
    titles: list[Row]
    header: Row | None
    units: Row | None
    body: list[Row]
    set_aside: list[Row]
    """Comments and notes below the header, and rows without a value."""


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def cell_at(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def width(row: Row) -> int:
    return max((column + 1 for column, cell in enumerate(row.cells) if cell != ""), default=0)


def split_rows(rows: list[Row]) -> TableSections:
    """The header is the fullest of the rows above the first that has a number in the first column of numbers."""
    rows = [row for row in rows if filled(row)]
    sample = rows[:SAMPLE_ROWS]
    widest = max((len(filled(row)) for row in sample), default=0)
    full = [row for row in sample if len(filled(row)) >= min(widest, 2)]
    column = next((at for at in range(max(map(width, full), default=0)) if _holds_numbers(full, at)), None)
    if (fullest := next((row for row in full if 2 * len(filled(row)) > widest), None)) and _lists_years(fullest):
        above = sample[: sample.index(fullest) + 1]
    elif column is None:
        above = sample[: sample.index(full[0]) + 1] if full else []
    else:
        above = list(itertools.takewhile(lambda row: row not in full or not _is_value(cell_at(row, column)), sample))
    candidates = [row for row in above if not _holds_units(row)] or above
    if not candidates:
        return TableSections([], None, None, rows, [])
    header = max(candidates, key=lambda row: (_names(row), sum(map(is_text, row.cells)), row.line))
    at = rows.index(header)
    units = next((row for row in above[at + 1 : at + 2] if _holds_units(row)), None)
    below = [row for row in rows[at + 1 :] if row is not units and row.cells != header.cells]
    body = [row for row in below if not is_comment(row)]
    body = [row for row in body if len(filled(header)) == 1 or not all(map(is_missing, row.cells))]
    while len(filled(header)) > 1 and body and len(filled(body[-1])) == 1 and is_text(filled(body[-1])[0]):
        body.pop()
    kept = set(map(id, body))
    return TableSections(rows[:at], header, units, body, [row for row in below if id(row) not in kept])


def _names(row: Row) -> float:
    """A header may be written as a comment, but loses to an ordinary row that is as full."""
    return sum(not is_missing(cell) for cell in row.cells) + (row.cells[0] == "") - 0.5 * is_comment(row)


def _holds_numbers(rows: list[Row], column: int) -> bool:
    cells = [cell_at(row, column) for row in rows]
    return 0 < sum(map(_is_value, cells)) >= sum(is_text(cell) and not is_percentage(cell) for cell in cells)


def _lists_years(row: Row) -> bool:
    years = [max(found.values()) for found in map(readings, row.cells) if found]
    steps = {later - earlier for earlier, later in itertools.pairwise(years)}
    return len(years) > 2 and 1500 < years[0] < 2500 and (all(0 < step <= 5 for step in steps) or steps == {-1})


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_percentage(cell)


def is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith(("#", "//")) and not is_missing(row.cells[0])


def _holds_units(row: Row) -> bool:
    cells = [str(cell) for cell in filled(row) if not is_number(cell) and not is_missing(cell)]
    units = [cell for cell in cells if standard_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|[^/]+(/| per ).+", cell)]
    return not any(map(_is_value, row.cells)) and 0 < 2 * len(units) >= len(cells)
