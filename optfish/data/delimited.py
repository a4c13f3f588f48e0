"""Text split into cells by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from optfish.data.cells import Cell, Row, check_size, is_missing, is_number, tidy
from optfish.data.header import SAMPLE_ROWS, split_rows, width
from optfish.errors import InputError

DELIMITERS = ("\t", ";", "|", ",", " ")


def read_delimited(text: str, place: str) -> tuple[list[Row], str]:
    """The rows, and the delimiter: the one that Excel's ``sep=`` line names, or that yields most numbers."""
    if "\0" in text:
        raise InputError(f"{place}: this is not a text file.", "Save it as CSV or xlsx")
    if declared := re.match(r'(?i)"?sep=(.)"?[;,\t]*(?=\n)', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(DELIMITERS, key=lambda candidate: _score(text, candidate))
    check_size(text.count("\n") + (0 if delimiter == " " else text.count(delimiter)), place)
    rows, count = [], 0
    for row in _rows(text, delimiter, place):
        check_size(count := count + len(row.cells), place)
        rows.append(row)
    return _over_row_names(rows, delimiter), delimiter


def _over_row_names(rows: list[Row], delimiter: str) -> list[Row]:
    """R writes no cell above its row names, so a header of ages or years would pass for a row of data."""
    first, *others = [row for row in rows if row.cells] or [Row(0, [])]
    if len(others) < 2 or any(len(row.cells) != len(first.cells) + 1 for row in others):
        return rows
    counted = delimiter != "," and all(row.cells[0] == str(number) for number, row in enumerate(others, 1))
    if counted or (len(first.cells) > 1 and all(re.fullmatch(r"X?\d+[+.]?", str(cell)) for cell in first.cells)):
        return [Row(first.line, ["", *first.cells]), *others]
    return rows


def _score(text: str, delimiter: str) -> tuple[int, int]:
    lines = text[:200_000].split("\n")[:SAMPLE_ROWS]
    try:
        rows = list(itertools.islice(_rows("\n".join(lines), delimiter, "", strict=False), SAMPLE_ROWS))
        parts = split_rows(_over_row_names(rows, delimiter))
    except InputError:
        return -1, 0
    counts = [(width(row), sum(is_number(cell) or is_missing(cell) for cell in row.cells)) for row in parts.body]
    room = width(parts.header) if parts.header else 0
    if delimiter == " ":
        # Spaces also pad cells and group digits, so they count only where they explain whole rows.
        return sum(numbers for cells, numbers in counts if cells - room in (0, 1) and room > 1), 0
    fitting = sum(numbers for cells, numbers in counts if cells <= room and room > 1)
    return fitting + (room > 1), room if room > 1 else sum(numbers for _, numbers in counts)


def _rows(text: str, delimiter: str, place: str, *, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        for line, content in enumerate(io.StringIO(text), 1):
            check_size(len(content) // 2, place)
            yield Row(line, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', re.sub(r"^\s*# +", "#", content))])
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if strict and any(re.search(rf"\n.*\d{re.escape(delimiter)}", cell) for cell in record):
                raise InputError(f"{place}, line {line}: a quotation mark is opened and not closed")
            cells: list[Cell] = [re.sub(r'^="(.*)"$', r"\1", tidy(cell)) for cell in record]
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{place}, line {line}: cannot be read as a table: {error}") from None
