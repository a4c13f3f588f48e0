"""Finds the tables of an age-structured assessment in a folder, an index file or a workbook."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

from optfish.data import lowestoft
from optfish.data.at_age import AgeTable, age_table
from optfish.data.cells import MAX_FILE_BYTES, check_decimal
from optfish.data.names import key, words
from optfish.data.tables import Source, read_sheet, read_sheets
from optfish.errors import InputError, unknown_name, within
from optfish.files import PathLike, read_text
from optfish.overwriting import glancing
from optfish.wording import spelled

MAX_FILES = 500
_SUFFIXES = ("", ".txt", ".dat", ".csv", ".tsv", ".xlsx", ".low", ".vpa", ".prn")
# Landings and discards at age carry the same codes as the catch, and are not it.
_PARTS_OF_CATCH = ("lf", "lw", "dw", "ln", "dn", "lanum", "dinum", "wela", "wedi", "wlandings", "wdiscards", "latage")


@dataclasses.dataclass(frozen=True)
class Quantity:
    label: str
    names: str
    """Usual names of its file, the most usual first."""
    code: int | None = None
    """Its kind in a Lowestoft header."""


QUANTITIES = {
    "numbers": Quantity("stock numbers at age", "N natage stock.n ntable numbers stock_numbers numbers_at_age", 13),
    "fishing_mortality": Quantity("fishing mortality at age", "F fatage harvest faytable fishing_mortality", 12),
    "natural_mortality": Quantity("natural mortality", "natmor nm natmort M matage natural_mortality", 5),
    "maturity": Quantity("maturity", "matprop mo maturity mat propmat mo_raw", 6),
    "stock_weights": Quantity("weights in the stock", "west sw wstock stock.wt stock_weights weights", 4),
    "catch_weights": Quantity("weights in the catch", "weca cw wcatch catch.wt catch_weights", 3),
    "catch_numbers": Quantity("catch in numbers", "canum cn catage catch.n catch_numbers", 2),
    "F_before_spawning": Quantity("share of F before spawning", "fprop pf propf harvest.spwn F_before_spawning", 7),
    "M_before_spawning": Quantity("share of M before spawning", "mprop pm propm m.spwn M_before_spawning", 8),
    "landings": Quantity("total landings", "caton landings", 1),
    "spawning_biomass": Quantity("published spawning biomass", "SSB spawning_biomass"),
    "mean_F": Quantity("published mean F", "fbar mean_F"),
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
    path: PathLike | None, named: Mapping[str, Source] | None = None, *, decimal: str | None = None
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
    is_workbook = source.suffix.lower() == ".xlsx" and not _by_name(source.stem)
    if is_workbook:
        for sheet in read_sheets(source, decimal=decimal):
            if quantity_named := _by_name(sheet.name):
                readers[quantity_named[1]] = functools.partial(age_table, sheet)
    elif path is not None:
        # One of the tables stands for its folder.
        is_index = not source.is_dir() and not (source.is_file() and _by_name(source.stem))
        listed = _listed(source, notes) if is_index else []
        files = _identify(_files(folder), listed, set(named), notes)
        readers = {quantity: functools.partial(_read, file, decimal) for quantity, file in files.items()}
    for quantity, given in named.items():
        beside = isinstance(given, str | Path) and not Path(given).exists() and (folder / given).exists()
        readers[quantity] = functools.partial(_read, folder / str(given) if beside else given, decimal)
    tables = {}
    for quantity in filter(readers.__contains__, QUANTITIES):
        try:
            tables[quantity] = readers[quantity]()
            notes += tables[quantity].notes
        except InputError as error:
            if quantity not in _CHECKS or quantity in named:
                raise
            notes.append(f"{within(f'Went on without the {QUANTITIES[quantity].label}', error)}.")
    name = source.stem if is_workbook else folder.resolve().name
    return Assessment(
        "the tables" if path is None else str(path), "assessment" if path is None else name, tables, notes
    )


def _read(source: Source, decimal: str | None) -> AgeTable:
    if isinstance(source, str | Path) and Path(source).suffix.lower() != ".xlsx":
        text = read_text(source, MAX_FILE_BYTES)
        if lowestoft.kind_code(text) is not None:
            return lowestoft.read_lowestoft(text, str(source), decimal)
        if Path(source).suffix.lower() not in (".csv", ".tsv") and "year" not in text[:2000].lower().split():
            try:
                return age_table(read_sheet(source, decimal=decimal))
            except InputError:
                return lowestoft.read_lowestoft(text, str(source), decimal)
    return age_table(read_sheet(source, decimal=decimal))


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
        for quantity, usual in QUANTITIES.items():
            names = [key(name) for name in usual.names.split()]
            if (ending := "".join(parts[start:])) in names:
                return 100 * start + names.index(ending), quantity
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


def _identify(files: list[Path], listed: list[Path], settled: set[str], notes: list[str]) -> dict[str, Path]:
    """Each quantity's file: one that the index lists before one that it does not, and by name before by code."""
    candidates: dict[str, list[tuple[tuple[bool, int], Path]]] = {}
    for file in files:
        found = (_by_name(file.stem) if file.suffix.lower() in _SUFFIXES else None) or _by_code(file)
        if found and found[1] not in settled:
            candidates.setdefault(found[1], []).append(((file not in listed, found[0]), file))
    chosen = {}
    for quantity, ranked in candidates.items():
        (rank, chosen[quantity]), *others = sorted(ranked)
        if others and others[0][0] == rank:
            raise InputError(
                f"both {chosen[quantity]} and {others[0][1]} could hold the {QUANTITIES[quantity].label}.",
                "Choose with " + spelled(f"tables={{{quantity!r}: FILE}}", f"--table {quantity}=FILE"),
            )
        if listed and rank[0]:
            notes.append(f"Used {chosen[quantity]}, which the index does not list.")
    return chosen
