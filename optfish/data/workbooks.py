"""The sheets of an xlsx workbook as rows of cells."""

import datetime
import io
import numbers
import warnings
import zipfile
from typing import Any

from optfish.data.cells import Cell, Row, ShownAsPercentage, check_size, tidy
from optfish.errors import InputError

MAX_UNPACKED_BYTES = 100_000_000


def as_cell(value: object) -> Cell:
    if isinstance(value, ShownAsPercentage):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return "" if value is None else tidy(str(value))


def read_workbook(content: bytes, place: str) -> dict[str, list[Row]]:
    """The visible sheets that are not empty, by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile unpacks no more than an entry declares, so the declared sizes can be trusted.
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{place}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB")
            for entry in archive.infolist():
                if entry.filename.endswith((".xml", ".rels")) and b"<!ENTITY" in archive.read(entry):
                    raise InputError(f"{place}: XML with entity declarations is refused")
        values, formulas = (_sheets(content, place, computed) for computed in (True, False))
    except InputError:
        raise
    except Exception:  # openpyxl lets a dozen kinds of error through for a damaged file.
        raise InputError(
            f"{place}: this is not an xlsx workbook, or it is damaged.", "Save it as xlsx or CSV"
        ) from None
    for name, rows in values.items():
        for row, written in zip(rows, formulas[name], strict=True):
            # A formula that was never calculated stays text, so that it cannot pass for a missing value.
            row.cells[:] = [
                formula if cell is None else cell for cell, formula in zip(row.cells, written.cells, strict=True)
            ]
    sheets = {name: [Row(line, list(map(as_cell, cells))) for line, cells in rows] for name, rows in values.items()}
    return {name: rows for name, rows in sheets.items() if any(cell != "" for row in rows for cell in row.cells)}


def _sheets(content: bytes, place: str, computed: bool) -> dict[str, list[Row]]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    count = 0
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed, keep_links=False)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                sheets[sheet.title] = []
                for line, cells in enumerate(sheet.iter_rows(), 1):
                    check_size(count := count + len(cells) + 1, place)
                    sheets[sheet.title].append(Row(line, [_value(cell) for cell in cells]))
    return sheets


def _value(cell: Any) -> Any:
    """A formula whose saved result is empty text is an empty cell, not one that awaits calculation."""
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return ShownAsPercentage(cell.value)
    return "" if cell.value is None and cell.data_type == "str" else cell.value
