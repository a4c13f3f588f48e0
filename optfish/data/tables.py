"""A table of named columns from CSV, TSV, xlsx, Standard Graphs XML or a pandas frame."""

from __future__ import annotations

import dataclasses
import functools
import os
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from optfish.data import cells
from optfish.data.cells import MAX_FILE_BYTES, Cell, Row
from optfish.data.delimited import read_delimited
from optfish.data.formats import from_stock_smart, refuse_known_format, report_time_series
from optfish.data.header import cell_at, filled, split_rows, width
from optfish.data.names import STOCK_COLUMNS, key, spans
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
    known_marks: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    """What was left out, added up or chosen on the way from the file."""
    set_aside: tuple[Row, ...] = ()
    """Comments and notes below the header."""
    faults: Mapping[int, InputError] = dataclasses.field(default_factory=dict)
    """By line. In a table of many stocks, they matter only to the stock that has them."""

    def at(self, line: int) -> str:
        return f"{self.place}, {self.row_word} {line}"

    def column(self, position: int) -> list[Cell]:
        return [cell_at(row, position) for row in self.rows]

    def positions(self, *names: str) -> list[int]:
        """The columns with these keys, in the order of the keys."""
        keys = [key(head) for head in self.heads]
        return [at for name in names for at, found in enumerate(keys) if found == name]

    def labels(self, *names: str) -> list[str]:
        """The different things that the columns with these keys say."""
        found = (cell for at in self.positions(*names) for cell in self.column(at))
        return [as_label(cell) for cell in dict.fromkeys(found) if not cells.is_missing(cell)]

    def grouped(self, positions: Sequence[int]) -> dict[tuple[str, ...], DataSheet]:
        """The rows by their labels in these columns. A label's first spelling stands for its others."""
        groups: dict[tuple[str, ...], list[Row]] = {}
        spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
        for row in self.rows:
            texts = (unicodedata.normalize("NFKC", as_label(cell_at(row, at))) for at in positions)
            labels = tuple(re.sub(r"^(\d+)[.,]0*$", r"\1", text) for text in texts)
            plain = tuple(label.casefold().rstrip(".") for label in labels)
            groups.setdefault(spellings.setdefault(plain, labels), []).append(row)
        return {labels: dataclasses.replace(self, rows=rows) for labels, rows in groups.items()}

    def noting(self, note: str) -> DataSheet:
        return dataclasses.replace(self, notes=(*self.notes, f"{self.place}: {note}."))

    def without(self, rows: Sequence[Row], what: str) -> DataSheet:
        if not rows:
            return self
        gone = set(map(id, rows))
        rest = dataclasses.replace(self, rows=[row for row in self.rows if id(row) not in gone])
        if not rest.rows:
            raise InputError(f"{self.place}: there are no rows of data, only {what}")
        return rest.noting(f"left out {self.row_word} {spans(row.line for row in rows)} ({what})")

    @property
    def all_notes(self) -> list[str]:
        """The notes, and one for the rows set aside that could have been data."""
        lines = [
            row.line
            for row in self.set_aside
            if any(map(cells.is_number, row.cells)) or re.match(r"[#/\s]*\d", str(filled(row)[0]))
        ]
        aside = f"{self.place}: left out {self.row_word} {spans(lines)} (comments or notes)."
        return [*self.notes, aside] if lines else list(self.notes)

    def check_rows(self) -> None:
        for row in self.rows if self.faults else ():
            if row.line in self.faults:
                raise self.faults[row.line]

    def has_numbers(self, position: int) -> bool:
        return any(map(cells.is_number, self.column(position)))

    def numbers(self, position: int) -> np.ndarray:
        """NaN where a value is missing."""
        self.check_rows()
        column = self.column(position)
        marks = {self.decimal} if self.decimal else cells.decimal_marks(column) or self._marks
        # With nothing else to go by, 1.234 has a decimal point, unless semicolons or its neighbours hint otherwise.
        usual = set() if marks or self.delimiter == ";" or cells.points_may_group(column) else {"."}
        return np.array(
            [
                cells.to_number(
                    cell,
                    marks or (set() if "," in str(cell) else usual),
                    f"{self.at(row.line)}, {self.heads[position]}",
                )
                for cell, row in zip(column, self.rows, strict=True)
            ]
        )

    def guesses_point(self, position: int) -> bool:
        """Whether nothing in the table tells this column's 1.234 from 1234."""
        doubtful = any(len(set(cells.readings(cell).values())) > 1 for cell in self.column(position))
        return doubtful and not self.decimal and self.delimiter != "," and not self._marks

    def settled(self) -> DataSheet:
        """With the decimal mark that the whole table shows, for parts of it that may not show one."""
        return dataclasses.replace(self, known_marks=frozenset(self._marks))

    @functools.cached_property
    def _marks(self) -> set[str]:
        return set(self.known_marks) or cells.decimal_marks(cell for row in self.rows for cell in row.cells)


def as_label(cell: Cell) -> str:
    return f"{cell:.12g}" if isinstance(cell, float) else cell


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
    content = report_time_series(content) or content
    refuse_known_format(content, place)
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
    parts = split_rows(from_stock_smart(rows))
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
    titles, header, units, body, set_aside = split_rows(from_stock_smart(rows))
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
    faults = {}
    for row in body:
        # Spaces cannot mark an empty cell, so a short row could have lost any of its values.
        if (delimiter and width(row) > len(header.cells) and width(row) > len(heads)) or (
            delimiter == " " and width(row) < len(heads)
        ):
            hint = "A decimal comma needs semicolons between cells" if delimiter == "," else "Write NA where missing"
            faults[row.line] = InputError(
                f"{place}, line {row.line}: the number of cells is {width(row)}, and of column names {len(heads)}.",
                hint,
            )
        elif delimiter and any(map(cells.is_number, row.cells[len(heads) :])):
            faults[row.line] = InputError(f"{place}, line {row.line}: has a number beyond the last column name")
    heads += [""] * (0 if delimiter else max(map(width, body)) - len(heads))
    title = " ".join(str(cell) for row in titles for cell in row.cells if cell != "")
    sheet = DataSheet(place, name, heads, body, title, row_word, delimiter, set_aside=tuple(set_aside), faults=faults)
    if 2 * len(faults) > len(body) or not sheet.positions(*STOCK_COLUMNS):
        sheet.check_rows()
    return sheet
