"""Lowestoft (VPA) files: a title, a sex and a kind, the years, the ages, a layout, and then the values."""

import itertools
import re
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from optfish.data.at_age import ALL_AGES, MAX_AGES, AgeTable
from optfish.data.cells import Cell, Row, check_size, decimal_marks, is_text, to_number
from optfish.data.years import MAX_YEARS
from optfish.errors import InputError

BY_YEAR_AND_AGE, BY_AGE, CONSTANT, BY_YEAR = 1, 2, 3, 5
_HEADER_LENGTHS = (2, 2, 2, 1)


def kind_code(text: str) -> int | None:
    """The code on the second line that says what a file holds, or None if this is no Lowestoft file."""
    header = _header(text)
    return None if header is None else header[1][1]


def listed_files(text: str) -> list[str]:
    """The file names in an index file, without the folders of the machine on which it was written."""
    names = (PureWindowsPath(line[:300].strip().strip("\"',;").strip()).name for line in text.split("\n")[1:200])
    return [name for name in names if re.fullmatch(r".*[^\W\d].*\.[^\W\d]\w{0,3}|[^\W\d]\.\w{1,4}", name)]


def read_lowestoft(text: str, place: str, decimal: str | None = None) -> AgeTable:
    header = _header(text)
    if header is None:
        raise InputError(
            f"{place}, lines 1-5: expected a title, then lines with the sex and kind of file, the first and last "
            "year, the first and last age, and a layout code"
        )
    last_line, (_, kind, first_year, last_year, first_age, last_age, layout) = header
    if not 0 <= last_year - first_year < MAX_YEARS or not 0 <= last_age - first_age < MAX_AGES:
        raise InputError(
            f"{place}, lines {last_line - 2}-{last_line - 1}: the years {first_year}-{last_year} or the ages "
            f"{first_age}-{last_age} run backwards, or past the limits of {MAX_YEARS} years and {MAX_AGES} ages"
        )
    if layout not in (BY_YEAR_AND_AGE, BY_AGE, CONSTANT, BY_YEAR):
        raise InputError(f"{place}, line {last_line}: the layout code is {layout}, and 1, 2, 3 and 5 are known")
    years, ages = list(range(first_year, last_year + 1)), list(range(first_age, last_age + 1))
    height = len(years) if layout in (BY_YEAR_AND_AGE, BY_YEAR) else 1
    breadth = len(ages) if layout in (BY_YEAR_AND_AGE, BY_AGE) else 1
    rows, notes = _shaped(_value_rows(text, last_line, breadth, place), years[:height], breadth, place)
    written = [str(cell) for row in rows for cell in row.cells]
    usual = set() if any("," in cell for cell in written) else {"."}
    marks = {decimal} if decimal else decimal_marks(written) or usual
    values = np.array([[to_number(cell, marks, f"{place}, line {row.line}") for cell in row.cells] for row in rows])
    columns = [ALL_AGES] if layout == BY_YEAR else ages
    return AgeTable(
        pd.DataFrame(np.broadcast_to(values, (len(years), len(columns))).copy(), years, columns),
        place,
        " ".join(text.split("\n", last_line)[: last_line - (4 if kind else 3)]).strip(),
        {year: f"{place}, line {row.line}" for year, row in zip(years, itertools.cycle(rows))},
        notes=tuple(notes),
    )


def _header(text: str) -> tuple[int, list[int]] | None:
    """The line of the layout code, and the seven numbers up to it. Remarks may follow them on each line."""
    lines = [(number, line) for number, line in enumerate(text.split("\n", 30)[:30], 1) if line.strip(" \t,;")]
    leading = [
        re.findall(r"\d+", match[0]) if (match := re.match(r"[\s,;]*(?:\d{1,9}(?:[\s,;]+|$))+", line)) else []
        for line in (content[:300] for _, content in lines)
    ]
    for at in range(min(6, len(lines) - 3)):
        if tuple(map(len, leading[at : at + 4])) == _HEADER_LENGTHS:
            return lines[at + 3][0], [int(number) for numbers in leading[at : at + 4] for number in numbers]
    # Some files have a comment in place of the sex and the kind, which then count as 0.
    for at in range(1, min(7, len(lines) - 3)):
        if tuple(map(len, leading[at : at + 3])) == _HEADER_LENGTHS[1:] and not any(leading[1:at]):
            return lines[at + 2][0], [0, 0, *(int(number) for numbers in leading[at : at + 3] for number in numbers)]
    return None


def _value_rows(text: str, skipped: int, breadth: int, place: str) -> list[Row]:
    check_size(text.count("\n"), place)
    rows, count = [], 0
    for number, line in enumerate(text.split("\n")[skipped:], skipped + 1):
        check_size(len(line) // 2, place)
        line = re.split(r"[#!]", line, maxsplit=1)[0].strip(" \t,;")
        # Commas separate values only where nothing else does; otherwise they are decimal marks.
        bare_commas = breadth > 1 and not re.search(r"[\s;]", line)
        cells: list[Cell] = list(re.split(r"," if bare_commas else r",?[\s;]+", line))
        check_size(count := count + len(cells), place)
        if line:
            rows.append(Row(number, cells))
    while rows and is_text(rows[-1].cells[0]):
        rows.pop()
    return rows


def _shaped(rows: list[Row], years: list[int], breadth: int, place: str) -> tuple[list[Row], list[str]]:
    """One row of ``breadth`` cells for each year."""
    notes = []
    if breadth == 1 and len(rows) < len(years):
        rows = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    rows = _unwrapped(rows, breadth)
    if len(rows) < len(years):
        raise InputError(f"{place}: has {len(rows)} rows of values where its header declares {len(years)}")
    if extra := rows[len(years) :]:
        notes.append(
            f"{place}, line {extra[0].line}: left out {len(extra)} extra row{'s' if len(extra) > 1 else ''} beyond the "
            f"{len(years)} that the header declares."
        )
    rows = rows[: len(years)]
    if all(len(row.cells) > breadth and row.cells[0] == str(year) for row, year in zip(rows, years, strict=True)):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    lengths = [len(row.cells) - _remark_length(row.cells[breadth:]) for row in rows]
    if len(set(lengths)) == 1 and lengths[0] > breadth:
        notes.append(f"{place}: rows have {lengths[0]} values; used the first {breadth}, as the header declares.")
    else:
        for row, length in zip(rows, lengths, strict=True):
            if length != breadth:
                raise InputError(f"{place}, line {row.line}: has {length} values where the header declares {breadth}")
    return [Row(row.line, row.cells[:breadth]) for row in rows], notes


def _remark_length(cells: list[Cell]) -> int:
    return len(list(itertools.dropwhile(lambda cell: not is_text(cell), cells)))


def _unwrapped(rows: list[Row], breadth: int) -> list[Row]:
    """Old programs break each year's values over several lines, always in the same way."""
    lengths = [len(row.cells) for row in rows]
    totals = list(itertools.accumulate(lengths))
    step = totals.index(breadth) + 1 if breadth in totals else 1
    if step == 1 or lengths != lengths[:step] * (len(rows) // step):
        return rows
    groups = (rows[at : at + step] for at in range(0, len(rows), step))
    return [Row(group[0].line, [cell for row in group for cell in row.cells]) for group in groups]
