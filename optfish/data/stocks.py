"""One stock, and one assessment of it, from a table that holds many."""

import dataclasses
from collections.abc import Sequence

from optfish.data.cells import Row, is_missing, is_number, is_text
from optfish.data.header import cell_at
from optfish.data.names import STOCK_COLUMNS, key, listed, words
from optfish.data.tables import DataSheet, as_label
from optfish.data.years import without_totals, year_column, year_of
from optfish.errors import InputError
from optfish.wording import spelled

_ASSESSMENT_KEYS = ("assessmentkey", "assessmentid", "assessid")
_ASSESSMENT_COLUMNS = (*_ASSESSMENT_KEYS, "assessmentyear", "purpose")
_DESCRIPTIONS = ("species", "speciesname", "stockdescription", "commonname")


def is_about(sheet: DataSheet, label: str, stock: str) -> bool:
    """Whether a table's label or file is named after the stock, perhaps by a code such as cap for capelin."""
    own = [word for text in (label, sheet.name, *sheet.labels(*_DESCRIPTIONS)) for word in words(text)]
    return all(any(word in (part, part[:3]) for word in own) for part in words(stock))


def choose_stocks(
    sheets: Sequence[DataSheet], stock: str | None, modelled: Sequence[str] = ()
) -> list[tuple[str, DataSheet]]:
    """Each table with its stock's label: that of ``stock``, or else of those among many that are ``modelled``."""
    split = [_by_stock(sheet) for sheet in sheets]
    if stock is not None:
        split = _named(split, stock)
    chosen = []
    for parts in split:
        kept = [
            (label, part)
            for label, part in parts.items()
            if len(parts) == 1 or any(is_about(part, label, name) for name in modelled)
        ]
        if parts and not kept:
            raise _choose(next(iter(parts.values())).place, "stocks", list(parts))
        if others := [label for label in parts if label not in dict(kept)]:
            kept[0] = kept[0][0], kept[0][1].noting(f"left out the stocks {listed(others)}")
        chosen += [(label, _one_assessment(part, label)) for label, part in kept]
    return chosen


def _choose(place: str, what: str, labels: list[str]) -> InputError:
    example = labels[0] if " " not in labels[0] else f'"{labels[0]}"'
    return InputError(
        f"{place}: holds {len(labels)} {what}: {listed(labels, 60)}.",
        f"Choose one, as in {spelled(f'stock={labels[0]!r}', f'--stock {example}')}",
    )


def stock_column(sheet: DataSheet) -> int | None:
    """A column called stock may also hold its size."""
    named = sheet.positions(*STOCK_COLUMNS)
    return next((at for at in named if _is_label(sheet, at) or key(sheet.heads[at]) == "stockid"), None)


def _by_stock(sheet: DataSheet) -> dict[str, DataSheet]:
    position = stock_column(sheet)
    if position is None:
        return {"": sheet}
    if (dated := year_column(sheet)) is not None:
        sheet = without_totals(sheet, dated)
    groups: dict[str, list[Row]] = {}
    spellings: dict[str, str] = {}
    label = ""
    for row in sheet.rows:
        # A spreadsheet's merged cell names the stock in its first row only.
        label = label if (cell := cell_at(row, position)) == "" else as_label(cell)
        groups.setdefault(spellings.setdefault(label.casefold(), label), []).append(row)
    return {label: dataclasses.replace(sheet, rows=rows) for label, rows in groups.items()}


def _is_label(sheet: DataSheet, position: int) -> bool:
    column = sheet.column(position)
    return sum(map(is_text, column)) > sum(map(is_number, column))


def _named(split: list[dict[str, DataSheet]], stock: str) -> list[dict[str, DataSheet]]:
    """By its label, by an assessment's key, by the name of its sheet, or by words that only its labels have."""
    every = [(label, part) for parts in split for label, part in parts.items()]
    labels = list(dict.fromkeys(label for label, _ in every if label))
    exact = [label for label in labels if label.casefold() == stock.casefold()]
    found = exact or [label for label in labels if key(label) == key(stock)]
    if not found and any(stock in part.labels(*_ASSESSMENT_KEYS) for _, part in every):
        return [
            {label: own for label, part in parts.items() if (own := _keyed(part, stock) if label else part).rows}
            for parts in split
        ]
    if not labels and words(stock) and any(is_about(part, "", stock) for _, part in every):
        return [{label: part for label, part in parts.items() if is_about(part, "", stock)} for parts in split]
    if not found and words(stock):
        found = list(dict.fromkeys(label for label, part in every if label and is_about(part, label, stock)))
    place = every[0][1].place
    if not found:
        has = f"It has {listed(labels, 60)}" if labels else "It has no column that names stocks"
        raise InputError(f"{place}: has no stock {stock!r}.", has)
    if len({label.casefold() for label in found}) > 1:
        raise _choose(place, f"stocks that {stock!r} could mean", found)
    return [{label: part for label, part in parts.items() if label in (*found, "")} for parts in split]


def _keyed(sheet: DataSheet, wanted: str) -> DataSheet:
    positions = sheet.positions(*_ASSESSMENT_KEYS)
    rows = [row for row in sheet.rows if any(as_label(cell_at(row, at)) == wanted for at in positions)]
    return dataclasses.replace(sheet, rows=rows)


def _one_assessment(sheet: DataSheet, stock: str) -> DataSheet:
    """Of several that cover the same years, the latest on which advice was based."""
    positions, dated = sheet.positions(*_ASSESSMENT_COLUMNS), year_column(sheet)
    groups = sheet.grouped(positions)
    if len(groups) < 2 or dated is None:
        return sheet
    if sum(len(set(part.column(dated))) for part in groups.values()) == len(set(sheet.column(dated))):
        return sheet

    def rank(part: DataSheet) -> tuple[bool, int]:
        years = [year_of(label) or 0 for label in part.labels("assessmentyear")]
        return "advice" in map(key, part.labels("purpose")), max(years, default=0)

    best, second, *_ = sorted(groups, key=lambda labels: rank(groups[labels]), reverse=True)
    if rank(groups[best]) == rank(groups[second]):
        raise _choose(sheet.place, f"assessments of {stock or 'the stock'}", [labels[0] for labels in groups])
    used, *others = (
        " ".join(label for label in labels if not is_missing(label)) for labels in dict.fromkeys([best, *groups])
    )
    return groups[best].noting(f"used the assessment {used} of {stock or 'the stock'}, and not {listed(others)}")
