"""Finds the tables of an age-structured assessment in a folder, an index file or a workbook."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

from optfish.data import lowestoft
from optfish.data.at_age import AGE_COLUMNS, AgeTable, age_table
from optfish.data.cells import MAX_FILE_BYTES, check_decimal
from optfish.data.formats import refuse_known_file
from optfish.data.layouts import SERIES_COLUMNS, VALUE_COLUMNS
from optfish.data.names import key, listed, words
from optfish.data.stocks import choose_stocks, stock_column
from optfish.data.tables import DataSheet, Source, read_sheet, read_sheets
from optfish.data.units import split_unit
from optfish.errors import InputError, unknown_name, within
from optfish.files import PathLike, read_text
from optfish.overwriting import glancing
from optfish.wording import argument, spelled

MAX_FILES = 500
_SUFFIXES = ("", ".txt", ".dat", ".csv", ".tsv", ".xlsx", ".low", ".vpa", ".prn")
# Landings and discards at age carry the same codes as the catch, and are not it.
_PARTS_OF_CATCH = ("lf", "lw", "dw", "ln", "dn", "lanum", "dinum", "wela", "wedi", "wlandings", "wdiscards", "latage")
# What follows one of these, as in discards.n, is not the stock's table.
_OTHER_TABLES = frozenset({"landings", "discards", "index", "survey", "cv", "sd", "se", "low", "high", "log"})
# SAM's summary has the spawning biomass and the mean F side by side.
_SUMMARIES = ("summary", "summarytable")
_AFTER_PREFIX = 100


@dataclasses.dataclass(frozen=True)
class Quantity:
    label: str
    names: str
    """Usual names of its file, the most usual first."""
    code: int | None = None
    """Its kind in a Lowestoft header."""


QUANTITIES = {
    "numbers": Quantity(
        "stock numbers at age", "N natage stock.n ntable numbers stock_numbers numbers_at_age n.age naa", 13
    ),
    "fishing_mortality": Quantity(
        "fishing mortality at age", "F fatage harvest faytable fishing_mortality f.age faa", 12
    ),
    "natural_mortality": Quantity("natural mortality", "natmor nm natmort M matage natural_mortality m.age", 5),
    "maturity": Quantity("maturity", "matprop mo maturity mat propmat mo_raw", 6),
    "stock_weights": Quantity(
        "weights in the stock", "west sw wstock stock.wt stock_weights weights stock_weight weight", 4
    ),
    "catch_weights": Quantity("weights in the catch", "weca cw wcatch catch.wt catch_weights catch_weight", 3),
    "catch_numbers": Quantity("catch in numbers", "canum cn catage catch.n catch_numbers", 2),
    "F_before_spawning": Quantity("share of F before spawning", "fprop pf propf harvest.spwn F_before_spawning", 7),
    "M_before_spawning": Quantity("share of M before spawning", "mprop pm propm m.spwn M_before_spawning", 8),
    "landings": Quantity("total landings", "caton landings", 1),
    "spawning_biomass": Quantity("published spawning biomass", "SSB spawning_biomass ssbtable"),
    "mean_F": Quantity("published mean F", "fbar mean_F fbartable"),
}
# These only check the others, so a fault in one of them need not stop an import.
_CHECKS = ("landings", "spawning_biomass", "mean_F")


@dataclasses.dataclass(frozen=True)
class Assessment:
    place: str
    name: str
    tables: dict[str, AgeTable]
    notes: list[str]


def read_assessment(
    path: PathLike | None,
    named: Mapping[str, Source] | None = None,
    *,
    decimal: str | None = None,
    stock: str | None = None,
) -> Assessment:
    """The tables at ``path`` by their usual names or Lowestoft codes. ``named`` gives or replaces some."""
    decimal = check_decimal(decimal)
    notes: list[str] = []
    readers: dict[str, Callable[[], AgeTable]] = {}
    named = dict(named or {})
    for quantity in named.keys() - QUANTITIES.keys():
        raise unknown_name("table", quantity, QUANTITIES)
    source = Path(path or "")
    folder = source if source.is_dir() else source.parent
    reader = _Reader(decimal, stock)
    if source.is_file():
        refuse_known_file(source)
    # One of the tables stands for its folder.
    is_apart = path is not None and not source.is_dir() and not (source.is_file() and _by_name(source.stem))
    if is_apart and source.suffix.lower() == ".xlsx":
        for sheet in read_sheets(source, decimal=decimal):
            if quantity_named := _by_name(sheet.name):
                readers[quantity_named[1]] = functools.partial(reader.table, sheet, quantity_named[1])
            elif not (together := reader.together(sheet, notes)):
                notes.append(f"{sheet.place} was not used, since its name is not that of a table.")
            else:
                readers = together | readers
    elif is_apart:
        readers = reader.together_in(source, notes)
    is_one_file = bool(readers) or (is_apart and source.suffix.lower() == ".xlsx")
    if path is not None and not is_one_file:
        present = _files(folder)
        files = _identify(present, _listed(source, notes) if is_apart else [], set(named), notes)
        readers = {quantity: functools.partial(reader.read, file, quantity) for quantity, file in files.items()}
        for file in present:
            is_spare = file not in files.values() and file.suffix.lower() in (".csv", ".tsv")
            if is_spare and "numbers" not in {*readers, *named}:
                readers = reader.together_in(file, notes) | readers
            if key(file.stem) in _SUMMARIES and file.suffix.lower() in _SUFFIXES:
                readers = {name: functools.partial(reader.read, file, name) for name in _CHECKS[1:]} | readers
        for file in present if "numbers" not in {*readers, *named} else ():
            if file.name.lower() == "report.sso" or file.suffix.lower() in (".rdat", ".rdata", ".rds", ".rda"):
                refuse_known_file(file)
    for quantity, given in named.items():
        beside = isinstance(given, str | Path) and not Path(given).exists() and (folder / given).exists()
        readers[quantity] = functools.partial(reader.read, folder / str(given) if beside else given, quantity)
    tables = {}
    for quantity in filter(readers.__contains__, QUANTITIES):
        try:
            tables[quantity] = readers[quantity]()
            notes += tables[quantity].notes
        except InputError as error:
            if quantity not in _CHECKS or quantity in named:
                raise
            notes.append(f"{within(f'Went on without the {QUANTITIES[quantity].label}', error)}.")
    if stock is not None and not reader.stocks:
        raise InputError(f"{path or 'the tables'}: no table has a column of stocks, so {argument('stock')} has no use")
    name = next(iter(reader.stocks)) if stock else source.stem if is_one_file else folder.resolve().name
    return Assessment(
        "the tables" if path is None else str(path),
        "assessment" if path is None else name,
        tables,
        list(dict.fromkeys(notes)),
    )


@dataclasses.dataclass(frozen=True)
class _Reader:
    decimal: str | None
    stock: str | None
    stocks: set[str] = dataclasses.field(default_factory=set)
    """The labels of those that were read."""

    def read(self, source: Source, quantity: str) -> AgeTable:
        if isinstance(source, str | Path) and Path(source).suffix.lower() != ".xlsx":
            refuse_known_file(Path(source))
            text = read_text(source, MAX_FILE_BYTES)
            if lowestoft.kind_code(text) is not None:
                return lowestoft.read_lowestoft(text, str(source), self.decimal)
            if Path(source).suffix.lower() not in (".csv", ".tsv") and "year" not in words(text[:2000]):
                try:
                    return self.table(read_sheet(source, decimal=self.decimal), quantity)
                except InputError:
                    return lowestoft.read_lowestoft(text, str(source), self.decimal)
        return self.table(read_sheet(source, decimal=self.decimal), quantity)

    def table(self, sheet: DataSheet, quantity: str) -> AgeTable:
        return age_table(self._of_stock(sheet), QUANTITIES[quantity].names.split())

    def together_in(self, file: Path, notes: list[str]) -> dict[str, Callable[[], AgeTable]]:
        if "age" not in key(read_text(file, MAX_FILE_BYTES)[:5000]):
            return {}
        try:
            sheet = read_sheet(file, decimal=self.decimal)
        except InputError:
            if file.suffix.lower() in (".csv", ".tsv"):
                raise
            return {}
        return self.together(sheet, notes)

    def together(self, sheet: DataSheet, notes: list[str]) -> dict[str, Callable[[], AgeTable]]:
        """The tables in one long one, which has a column that names them, as FLR's slot does, or a column for each."""
        if not sheet.positions(*AGE_COLUMNS):
            return {}
        sheet = self._of_stock(sheet)
        if named := [at for at in sheet.positions(*SERIES_COLUMNS) if not sheet.has_numbers(at)][:1]:
            parts = {label: part for (label,), part in sheet.settled().grouped(named).items()}
        else:
            values = {at: head for at, head in enumerate(sheet.heads) if _exactly(head)}
            parts = {
                head: dataclasses.replace(
                    sheet,
                    heads=["" if other in values and other != at else text for other, text in enumerate(sheet.heads)],
                )
                for at, head in values.items()
            }
        found: dict[str, Callable[[], AgeTable]] = {}
        unused = []
        for label, part in parts.items():
            quantity = _exactly(label)
            has_values = any(map(part.has_numbers, part.positions(*VALUE_COLUMNS) or range(len(part.heads))))
            if quantity is None or quantity in found or not has_values:
                unused.append(label)
            else:
                found[quantity] = functools.partial(age_table, part, QUANTITIES[quantity].names.split())
        if found and unused:
            notes.append(f"{sheet.place}: did not use {listed(unused)}.")
        return found

    def _of_stock(self, sheet: DataSheet) -> DataSheet:
        """A table that names no stock holds for any."""
        ((label, part),) = choose_stocks([sheet], self.stock if stock_column(sheet) is not None else None)
        self.stocks.update(filter(None, [label]))
        return part


def _exactly(name: str) -> str | None:
    """The quantity that a whole name, perhaps with a unit, stands for."""
    found = _by_name(split_unit(name)[0])
    return found[1] if found and found[0] < _AFTER_PREFIX else None


def _files(folder: Path) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    if len(files) > MAX_FILES:
        raise InputError(f"{folder}: holds more than the limit of {MAX_FILES} files")
    return files


def _listed(index: Path, notes: list[str]) -> list[Path]:
    """The files of an index, in any order and letter case."""
    names = lowestoft.listed_files(read_text(index, MAX_FILE_BYTES))
    if len(names) < 2:
        raise InputError(
            f"{index}: this is not an index file, which lists an assessment's files.",
            "Give their folder instead. For one table of catches with biomass or an index, use "
            + spelled("optfish.fit", "`optfish fit`"),
        )
    beside = {path.name.casefold(): path for path in _files(index.parent)}
    if absent := [name for name in names if name.casefold() not in beside]:
        notes.append(f"{index} lists files that are not there: {', '.join(absent)}.")
    return [beside[name.casefold()] for name in names if name.casefold() in beside]


def _by_name(stem: str) -> tuple[int, str] | None:
    """The quantity that a name stands for, whole or after a prefix as in ``cod_natage``, and how usual it is."""
    parts = words(stem)
    for start in range(len(parts)):
        if _OTHER_TABLES & set(parts[:start]):
            break
        for quantity, usual in QUANTITIES.items():
            names = [key(name) for name in usual.names.split()]
            if (ending := "".join(parts[start:])) in names:
                return _AFTER_PREFIX * start + names.index(ending), quantity
    return None


def _by_code(file: Path) -> tuple[int, str] | None:
    if key(file.stem) in _PARTS_OF_CATCH:
        return None
    try:
        with warnings.catch_warnings(action="ignore"), glancing():
            code = lowestoft.kind_code(read_text(file, MAX_FILE_BYTES))
    except InputError:
        return None
    return next(((10_000, name) for name, usual in QUANTITIES.items() if code and usual.code == code), None)


def _identify(files: list[Path], indexed: list[Path], settled: set[str], notes: list[str]) -> dict[str, Path]:
    """Each quantity's file: one that the index lists before one that it does not, and by name before by code."""
    candidates: dict[str, list[tuple[tuple[bool, int], Path]]] = {}
    for file in files:
        found = (_by_name(file.stem) if file.suffix.lower() in _SUFFIXES else None) or _by_code(file)
        if found and found[1] not in settled:
            candidates.setdefault(found[1], []).append(((file not in indexed, found[0]), file))
    chosen = {}
    for quantity, ranked in candidates.items():
        (rank, chosen[quantity]), *others = sorted(ranked)
        if others and others[0][0] == rank:
            raise InputError(
                f"both {chosen[quantity]} and {others[0][1]} could hold the {QUANTITIES[quantity].label}.",
                "Choose with " + spelled(f"tables={{{quantity!r}: FILE}}", f"--table {quantity}=FILE"),
            )
        if indexed and rank[0]:
            notes.append(f"Used {chosen[quantity]}, which the index does not list.")
    return chosen
