"""Other programs' files: the tables that can be taken from them, and what to export from those that are not read."""

import re
from pathlib import Path

from optfish.data.cells import Cell, Row, is_missing
from optfish.data.header import cell_at
from optfish.data.names import key, words
from optfish.data.units import IN_TONNES, standard_unit
from optfish.errors import InputError

_BY_AGE = "as CSV files named natage, fatage, natmort, maturity and wstock, with years and ages as labels"
_BY_YEAR = "or the year, catch and index as one CSV table"
# What a file opens with, what it then is, and what to do.
_UNREAD = (
    (
        rb"(?s)#V3\.\d.*\n(Data_File|TIME_SERIES|NUMBERS_AT_AGE)",
        "a Stock Synthesis report, whose tables by age are not read",
        "Export the numbers at the start of the year, F, M, maturity and weights, with sexes and areas combined, "
        f"{_BY_AGE}. A fit can read the report's time series as it is",
    ),
    (rb"#V3\.\d", "a Stock Synthesis file", f"Fit to its Report.sso, or export the results {_BY_AGE}"),
    (
        rb"(?s)(\s*#[^\n]*\n)*\s*(structure\()?list\(",
        "an R list, such as the .rdat of ASAP or BAM",
        f"Open it in R with dget, and export its tables (in ASAP: N.age, F.age, M.age and so on) {_BY_AGE}",
    ),
    (rb"#\s*ASAP", "an ASAP input file", f"Export the results of the run {_BY_AGE}, {_BY_YEAR}"),
    (
        rb"RD[XA][23]\n|X\n\x00\x00\x00|\x1f\x8b|\xfd7zXZ|BZh\d1AY",
        "a compressed file or a saved R object (.RData or .rds)",
        "Unpack it, or export from R with write.csv: as.data.frame(stock) for FLR, ntable(fit) and faytable(fit) "
        f"with the biology for SAM, {_BY_YEAR}",
    ),
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected Excel file", "Save it as plain xlsx or CSV"),
    (rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", "Save it as xlsx or CSV"),
    (rb"%PDF-", "a PDF document", "Copy its table into a spreadsheet, and save that as xlsx or CSV"),
    (rb"\x89HDF|CDF[\x01\x02]|PAR1\x15|MATLAB \d", "a NetCDF, Parquet or MATLAB file", "Export its table as CSV"),
    (rb'\s*(\[\s*)?\{\s*"', "JSON", "Export its table as CSV"),
)
_OPENING_BYTES = 4000


def refuse_known_format(content: bytes, place: str) -> None:
    opening = content[:_OPENING_BYTES].removeprefix(b"\xef\xbb\xbf")
    for pattern, name, advice in _UNREAD:
        if re.match(pattern, opening):
            raise InputError(f"{place}: this is {name}.", advice)


def refuse_known_file(path: Path) -> None:
    """Only the opening is read, since such files can be huge."""
    try:
        with path.open("rb") as file:
            opening = file.read(_OPENING_BYTES)
    except OSError:
        return
    refuse_known_format(opening, str(path))


def report_time_series(content: bytes) -> bytes | None:
    """The TIME_SERIES table of a Stock Synthesis report, still on its own lines."""
    found = content.startswith(b"#V3") and re.search(rb"(?m)^Area +Yr +Era .*\n(?:\d+ .*\n?)+", content)
    return b"\n" * content.count(b"\n", 0, found.start()) + found[0] if found else None


def from_stock_smart(rows: list[Row]) -> list[Row]:
    """NOAA's Stock SMART describes each column in several rows. Those become a long table; other rows pass through."""
    about = {key(str(cell_at(row, 0))): row for row in rows[:20]}
    if not {"stockname", "parameter", "unit"} <= about.keys():
        return rows
    last = max(about[name].line for name in about.keys() & {"parameter", "description", "unit"})
    heads: list[Cell] = ["Stock", "Assessment year", "Year", "Series", "Value", "Unit"]
    long = [Row(last, heads)]
    for at in range(2, len(about["parameter"].cells)):
        stock, assessed, name, description, unit = (
            cell_at(about[label], at) if label in about else ""
            for label in ("stockname", "assessmentyear", "parameter", "description", "unit")
        )
        if name == "Abundance" and standard_unit(str(unit)) in IN_TONNES:
            name = "SSB" if {"spawning", "mature", "ssb", "female"} & set(words(str(description))) else "Biomass"
        long += [
            Row(row.line, [stock, assessed, cell_at(row, 1), name, cell_at(row, at), unit])
            for row in rows
            if row.line > last and not is_missing(cell_at(row, at))
        ]
    return long
