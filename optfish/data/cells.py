"""One cell of a table: a number however it is spelt, a missing value, or text."""

import math
import re
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from optfish.errors import InputError
from optfish.wording import argument

# A number comes from a spreadsheet or a frame and is exact; text still has to be read.
Cell = str | float
MAX_FILE_BYTES = 20_000_000
MAX_CELLS = 2_000_000
# Old programs mark a missing value with one of these.
MISSING_CODES = (-1, -9, -99, -999, -9999, -99999)

_MISSING = frozenset(
    {
        "",
        *["na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "-", "--", ".", "..", "...", "?", "_", ":"],
    }
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
# Full-width digits and signs, as East Asian keyboards type them.
_SIGNS |= {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}


def _spelling(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<group>[{groups}])\d{{3}}(?:(?P=group)\d{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ", '"), ",": _spelling(",", ". '")}


class Row(NamedTuple):
    line: int
    cells: list[Cell]


class ShownAsPercentage(float):
    """A spreadsheet's 0.1 that its user sees as 10%."""


def tidy(text: str) -> str:
    return text.replace("\u200b", "").replace("\ufeff", "").replace("\xa0", " ").strip()


def is_missing(cell: Cell) -> bool:
    return math.isnan(cell) if isinstance(cell, float) else cell.translate(_SIGNS).lower() in _MISSING


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number."""
    if isinstance(cell, float):
        return {} if math.isnan(cell) else dict.fromkeys(_SPELLINGS, cell)
    text = cell.translate(_SIGNS).removeprefix("'")
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.endswith("%") and is_number(cell[:-1].strip())


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell leaves in no doubt, as 15,9 does and 1,234 does not."""
    spelt = {cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)}
    return {mark for found in map(readings, spelt) if len(found) == 1 for mark in found}


def points_may_group(cells: Iterable[Cell]) -> bool:
    """Whether numbers such as 1.303 lie nearer to the plain ones beside them, such as 901, if read as 1303."""
    found = [readings(cell) for cell in cells]
    doubtful = [abs(values["."]) for values in found if len(set(values.values())) > 1]
    plain = [abs(value) for values in found if len(set(values.values())) == 1 and (value := max(values.values()))]
    return bool(doubtful and plain) and statistics.median(plain) > math.sqrt(1000) * statistics.median(doubtful)


def check_decimal(decimal: str | None) -> str | None:
    marks = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
    if decimal not in marks:
        raise InputError(f"the decimal mark is 'point' or 'comma', not {decimal!r}")
    return marks[decimal]


def to_number(cell: Cell, marks: set[str], place: str) -> float:
    """NaN for a missing value. ``marks`` are the decimal marks in use around the cell."""
    if is_missing(cell):
        return math.nan
    found = readings(cell)
    if len(set(found.values())) > 1:
        if len(marks) != 1:
            raise InputError(
                f"{place}: {cell!r} could be {found['.']:g} or {found[',']:g}.",
                "Save the numbers with a decimal point and no thousands separator, "
                f"or give {argument('decimal', 'point')} or {argument('decimal', 'comma')}",
            )
        found = {mark: found[mark] for mark in marks}
    value = next(iter(found.values()), math.inf)
    if math.isinf(value):
        raise InputError(f"{place}: {cell!r:.60} is not a number.", "For a missing value write NA or leave it empty")
    return value


def check_size(cells: int, place: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{place}: the table is larger than the limit of {MAX_CELLS:,} cells")
