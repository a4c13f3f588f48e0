"""A table of named columns from CSV, TSV, xlsx, Standard Graphs XML or a pandas frame."""

from __future__ import annotations

import dataclasses
import functools
import os
import warnings
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from optfish.data import cells
from optfish.data.cells import MAX_FILE_BYTES, Cell, Row
from optfish.data.delimited import read_delimited
from optfish.data.header import cell_at, split_rows, width
from optfish.data.standard_graphs import read_standard_graphs
from optfish.data.workbooks import as_cell, read_workbook
from optfish.errors import InputError, unknown_name
from optfish.files import PathLike, decode, read_bytes

Source: TypeAlias = PathLike | pd.DataFrame
MAX_COLUMNS = 2000


@dataclasses.dataclass(frozen=True)
class DataSheet:
    """Cells under a header. A column is read as numbers only when it is asked for."""

    place: str
    name: str
    """The name of the file without its suffix, or of the workbook's sheet."""
    heads: list[str]
    rows: list[Row]
    title: str = ""
    row_word: str = "line"
    delimiter: str = ""
    decimal: str | None = None

    def at(self, line: int) -> str:
        return f"{self.place}, {self.row_word} {line}"

    def column(self, position: int) -> list[Cell]:
        return [cell_at(row, position) for row in self.rows]

    def numbers(self, position: int) -> np.ndarray:
        """NaN where a value is missing."""
        column = self.column(position)
        marks = {self.decimal} if self.decimal else cells.decimal_marks(column) or self._marks
        return np.array(
            [
                cells.to_number(cell, marks or self._usual_marks(cell), f"{self.at(row.line)}, {self.heads[position]}")
                for cell, row in zip(column, self.rows, strict=True)
            ]
        )

    @functools.cached_property
    def _marks(self) -> set[str]:
        return cells.decimal_marks(cell for row in self.rows for cell in row.cells)

    def _usual_marks(self, cell: Cell) -> set[str]:
        """With nothing else to go by, 1.234 has a decimal point, except where semicolons hint at another custom."""
        return set() if self.delimiter == ";" or "," in str(cell) else {"."}


def read_table(
    source: Source, *, text: bool = False, sheet: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """A header row of names, then numbers, as a frame of floats with NaN for each missing value.

    The frame's index holds each row's line in the file. With ``text``, a column that has no number in it, such as
    the names of scenarios, is kept as text rather than refused.
    """
    found = read_sheet(source, sheet=sheet, decimal=decimal)
    columns: dict[str, np.ndarray | list[Cell]] = {}
    for position, head in enumerate(found.heads):
        if head in columns:
            raise InputError(f"{found.place}: two columns are named {head!r}")
        if head:
            column = found.column(position)
            is_label = text and any(map(cells.is_text, column)) and not any(map(cells.is_number, column))
            columns[head] = column if is_label else found.numbers(position)
    return pd.DataFrame(columns, index=pd.Index([row.line for row in found.rows], name="line"))


def read_sheet(source: Source, *, sheet: str | None = None, decimal: str | None = None) -> DataSheet:
    """One table: of a workbook, the sheet that is named, or else the first with numbers."""
    first, *others = read_sheets(source, sheet=sheet, decimal=decimal)
    if others:
        names = ", ".join(other.name for other in others)
        warnings.warn(f"{first.place} was read, and not the other sheets: {names}.", stacklevel=2)
    return first


def read_sheets(source: Source, *, sheet: str | None = None, decimal: str | None = None) -> list[DataSheet]:
    """Every table of a source; only a workbook has more than one."""
    decimal = cells.check_decimal(decimal)
    if isinstance(source, pd.DataFrame):
        return [dataclasses.replace(_from_frame(source), decimal=decimal)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected the path of a file or a pandas DataFrame, not {type(source).__name__}")
    place, name = str(source), Path(source).stem
    content = read_bytes(source, MAX_FILE_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{place}: this is an old or password-protected Excel file.", "Save it as plain xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        sheets = _from_workbook(read_workbook(content, place), place, name, sheet)
    elif (text := decode(content, place)).lstrip().startswith("<"):
        header, *rows = read_standard_graphs(text, place)
        sheets = [DataSheet(place, name, list(map(str, header.cells)), rows, row_word="record")]
    else:
        rows, delimiter = read_delimited(text, place)
        sheets = [_from_rows(rows, place, name, "line", delimiter)]
    return [dataclasses.replace(found, decimal=decimal) for found in sheets]


def _from_workbook(book: dict[str, list[Row]], place: str, name: str, wanted: str | None) -> list[DataSheet]:
    if wanted is None:
        titles = [title for title, rows in book.items() if _has_table(rows)] or list(book)[:1]
    elif not (titles := [title for title in book if title.casefold() == wanted.casefold()]):
        raise unknown_name("sheet", wanted, book, place)
    if not titles:
        raise InputError(f"{place}: the workbook is empty")
    return [
        _from_rows(book[title], f"{place}, sheet {title}", title if len(titles) > 1 else name, "row")
        for title in titles
    ]


def _has_table(rows: list[Row]) -> bool:
    parts = split_rows(rows)
    return parts.header is not None and sum(any(map(cells.is_number, row.cells)) for row in parts.body) > 1


def _from_frame(frame: pd.DataFrame) -> DataSheet:
    place = "the frame"
    cells.check_size(frame.size, place)
    if any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = [Row(line, list(map(as_cell, row))) for line, row in enumerate(values, 1)]
    return DataSheet(place, "frame", [_head(as_cell(name)) for name in frame.columns], rows, row_word="row")


def _head(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else " ".join(cell.lstrip("#").split())[:200]


def _from_rows(rows: list[Row], place: str, name: str, row_word: str, delimiter: str = "") -> DataSheet:
    if max(map(width, rows), default=0) > MAX_COLUMNS:
        raise InputError(f"{place}: the table is wider than the limit of {MAX_COLUMNS} columns")
    titles, header, units, body = split_rows(rows)
    if not body:
        raise InputError(f"{place}: there are no rows of data")
    if header is None:
        raise InputError(f"{place}, {row_word} {body[0].line}: expected a row of column names above the numbers")
    heads = [_head(cell) for cell in header.cells[: width(header)]]
    if delimiter == " " and all(width(row) == len(heads) + 1 for row in body):
        heads.insert(0, "")  # R writes no name above its row names.
    for position, head in enumerate(heads if units else ()):
        if units and not cells.is_missing(unit := cell_at(units, position)):
            heads[position] = f"{head} ({str(unit).strip('()[]')})"
    for row in body:
        # Spaces cannot mark an empty cell, so a short row could have lost any of its values.
        if (delimiter and width(row) > len(header.cells) and width(row) > len(heads)) or (
            delimiter == " " and width(row) < len(heads)
        ):
            hint = "A decimal comma needs semicolons between cells" if delimiter == "," else "Write NA where missing"
            raise InputError(
                f"{place}, line {row.line}: the number of cells is {width(row)}, and of column names {len(heads)}.",
                hint,
            )
        if delimiter and len(heads) < width(row) and cells.is_number(row.cells[len(heads)]):
            raise InputError(f"{place}, line {row.line}: has a number beyond the last column name")
    title = " ".join(str(cell) for row in titles for cell in row.cells if cell != "")
    return DataSheet(place, name, heads, body, title=title, row_word=row_word, delimiter=delimiter)
