"""Which columns are indices of abundance, by their values too, and the errors and times that go with each.

A coefficient of variation gives the log-scale error ``sqrt(log(1 + CV^2))``, and 95% limits ``log(high / low) / 3.92``.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from optfish.data.cells import is_text
from optfish.data.columns import INDEX_WORDS, Detail, detail_of, name_words, role_of
from optfish.data.names import key, spans, words
from optfish.data.year_tables import Series, YearTable
from optfish.data.years import share_of_year
from optfish.errors import InputError
from optfish.wording import spelled

# The relative errors that surveys and catch rates have.
LEAST_ERROR, MOST_ERROR = 0.01, 1.5
MAX_INDICES = 60
_WIDTH_OF_95 = 3.92


def index_columns(table: YearTable, stock: str) -> list[int]:
    """Those named as indices; or every column of a file that is so named, since fleets may head them."""
    named = sorted({*table.usual("index", stock), *([] if stock else _named_like_details(table))})
    roles = {role_of(head) for head in table.names.values()}
    if stock or not INDEX_WORDS & set(words(table.sheet.name)) or roles - {None, "index"}:
        return named
    plain = [at for at, name in table.names.items() if table.sheet.has_numbers(at) and detail_of(name)[0] is None]
    details = len(plain) < sum(map(table.sheet.has_numbers, table.names))
    return named if named and (details or table.errors is None) else plain


def _named_like_details(table: YearTable) -> list[int]:
    """cpue_N and cpue_SE are areas beside cpue_S or cpue_NW, and cpue_std alone is a standardised index."""
    parts = {at: name_words(name) for at, name in table.names.items() if table.sheet.has_numbers(at)}
    plain = [parts[at] for at in table.usual("index")]
    areas = [own[:-1] for own in plain if own[-1] in ("s", "e", "w", "ne", "nw", "sw") and own[:-1] not in plain]
    return [
        at
        for at, own in parts.items()
        if INDEX_WORDS & set(own) and ((own[-1] in ("n", "se") and own[:-1] in areas) or ("std" in own and not plain))
    ]


def usual_indices(tables: Sequence[YearTable], stock: str, notes: list[str]) -> list[Series]:
    columns = [(table, at) for table in tables for at in index_columns(table, stock)]
    if len(columns) > MAX_INDICES:
        raise InputError(
            f"{tables[0].sheet.place}: {len(columns)} columns could be indices, and the limit is {MAX_INDICES}.",
            f"Name those to use with {spelled('columns', '--column index=NAME')}",
        )
    found = [index_series(*column) for column in columns]
    reasons = {at: reason for at, series in enumerate(found) if (reason := _not_abundance(series.values))}
    for at, other in itertools.permutations(range(len(found)), 2):
        if other not in reasons and _may_be_error(found[at], found[other]):
            reasons.setdefault(at, f"may be the error of {found[other].column} in {found[other].place}")
    for low, at, high in itertools.permutations(range(len(found) if len(found) < 10 else 0), 3):
        if _are_limits(found[low].values, found[at].values, found[high].values):
            reasons |= dict.fromkeys((low, high), f"is a confidence limit of {found[at].column}")
    for at, reason in reasons.items():
        column = found[at].column
        notes.append(
            f"{found[at].place}: {column} was not taken for an index, since it {reason}. If it is one, name every "
            f"index with {spelled('columns', '--column index=NAME')}."
        )
    return [series for at, series in enumerate(found) if at not in reasons]


def _not_abundance(values: pd.Series) -> str:
    if len(values) < 4:
        return ""
    years, steps = values.index.to_numpy(), np.diff(values)
    if (steps == 0).all():
        return "never changes"
    if ((np.abs(steps) == 1).all() and len(set(steps)) == 1) or (steps == np.diff(years)).all():
        return "counts the rows or the years"
    # As a year, as 20010615, as 200106, and as a spreadsheet's days since 1900.
    as_years = (values, values / 1e4, values / 100, 1900 + values / 365.25)
    return "holds dates" if years[0] > 1500 and any((abs(dates - years) < 2).all() for dates in as_years) else ""


def _may_be_error(series: Series, index: Series) -> bool:
    """Named after the index and in the same years; and a small share of it, or below 1 without following it."""
    own, other = words(series.column), words(index.column)
    extends = own[: len(other)] == other and not "".join(own[len(other) :]).isdigit()
    if not extends or len(series.values) < 4 or not series.values.index.equals(index.values.index):
        return False
    if series.values.min() <= 0 or index.values.min() <= 0:
        return False
    logs, index_logs = np.log(series.values), np.log(index.values)
    if logs.std() > 0 and index_logs.std() > 0 and logs.corr(index_logs) > 0.6:
        return own != other and bool((series.values / index.values).between(LEAST_ERROR, 0.5).all())
    return bool(series.values.max() < 1 and (index.values.max() >= 1 or series.values.median() < index.values.median()))


def _are_limits(low: pd.Series, middle: pd.Series, high: pd.Series) -> bool:
    table = pd.concat([low, middle, high], axis="columns").dropna().to_numpy()
    if len(table) < 4 or not (np.diff(table) > 0).all():
        return False
    low, middle, high = table.T
    if (abs((low + high) / 2 - middle) < 0.02 * (middle - low)).all():
        return True
    return bool(low.min() > 0 and (abs(np.log(low * high / middle**2)) < 0.02 * np.log(high / low)).all())


def index_series(table: YearTable, position: int) -> Series:
    """A column as an index, with its errors and its timing if the table has them."""
    series = table.series(position)
    details = {kind: table.series(at) for kind, at in _details(table, position).items()}
    if table.errors:
        for at, name in table.errors.names.items():
            if key(name) == key(series.column):
                kind = Detail.CV if detail_of(table.errors.sheet.name)[0] is Detail.CV else Detail.ERROR
                details[kind] = table.errors.series(at)
    return _with_errors(_with_timing(series, table, details), details)


def _details(table: YearTable, position: int) -> dict[Detail, int]:
    """The columns named after this one, and those with a bare name such as ``cv`` that go with it."""
    heads = table.sheet.heads
    kinds = {at: detail_of(heads[at]) for at in table.names if table.sheet.has_numbers(at)}
    indices = table.usual("index")
    # cpue_se, se_north and cv2 may all be about the column cpue north 2.
    own = [word for word in name_words(heads[position]) if word not in INDEX_WORDS]
    subjects = {kinds.get(position, (None, ""))[1], "".join(own)} - {""}
    found: dict[Detail, int] = {}
    for at, (kind, about) in kinds.items():
        if kind in (None, Detail.OTHER) or at == position or sum(map(is_text, table.sheet.column(at))):
            continue
        before = max((other for other in kinds if other < at and kinds[other][0] is None), default=None)
        is_time = kind in (Detail.MONTH, Detail.TIMING)
        alone = set(indices) <= {position} and (is_time or before is None or role_of(heads[before]) in (None, "effort"))
        generic = not about or (
            about in INDEX_WORDS and (is_time or name_words(heads[position])[:1] != [about] or alone)
        )
        generic = generic or (about in INDEX_WORDS and set(indices) <= {position} and kind is not Detail.ERROR)
        if kind and (about in subjects or (generic and (before == position or alone))):
            found[kind] = at
    return found


def _with_timing(series: Series, table: YearTable, details: dict[Detail, Series]) -> Series:
    years, clock = series.values.index, table.sheet.heads[table.year_position]
    shares = [share_of_year(cell, dates=table.own_times) for cell in table.sheet.column(table.year_position)]
    timing, sources = pd.Series(shares, table.years).reindex(years), series.sources
    for kind, low, high in ((Detail.MONTH, 1, 12), (Detail.TIMING, 0, 1)):
        if (given := details.get(kind)) and not timing.any():
            given.refuse(~given.values.between(low, high), f"It must be from {low} to {high}")
            timing = ((given.values - 0.5) / 12 if kind is Detail.MONTH else given.values).reindex(years)
            clock, sources = given.column, sources | given.sources
    if not timing.any():
        own = (f"{series.column} has its years from {clock}, and no time within them.",) if table.own_times else ()
        return dataclasses.replace(series, remarks=own)
    remark = f"{series.column} is dated by {clock}: on average {timing.mean():.2g} of the year has gone."
    if timing.isna().any():
        remark += f" That stands in for {spans(years[timing.isna()])}, where the time is missing or unclear."
    return dataclasses.replace(series, timing=timing.fillna(timing.mean()), sources=sources, remarks=(remark,))


def _with_errors(series: Series, details: dict[Detail, Series]) -> Series:
    index = series.values.where(series.values > 0)
    if given := details.get(Detail.CV):
        percent = given.values.median() > MOST_ERROR
        used, how = [given], "a CV in per cent" if percent else "a CV"
        errors = _from_cv(given.values / (100 if percent else 1))
    elif given := details.get(Detail.ERROR) or details.get(Detail.VARIANCE):
        given.refuse(given.values < 0, "An error cannot be negative")
        used, spread = [given], given.values if Detail.ERROR in details else np.sqrt(given.values)
        if "log" in key(given.column) or _on_log_scale(spread, index, apart=given.place != series.place):
            how, errors = "an error on the log scale", spread
        else:
            how, errors = "an error in the index's own unit", _from_cv(spread / index)
    elif given := details.get(Detail.FACTOR):
        # SPiCT's factors are relative, so they get the size of a usual error.
        used, how, errors = [given], "a factor on the error", 0.2 * given.values
    elif (low := details.get(Detail.LOW)) and (high := details.get(Detail.HIGH)):
        if (low.values.reindex(index.index) > index).any() or (high.values.reindex(index.index) < index).any():
            return series
        used, how = [low, high], "95% limits"
        errors = np.log(high.values / low.values.where(low.values > 0)) / _WIDTH_OF_95
    else:
        return series
    for column in used[-1:]:
        column.refuse(column.values < 0, "It cannot be negative")
    errors = errors.where(errors > 0).reindex(index.index)
    if errors.isna().all():
        return series
    names = " and ".join(column.column for column in used) + (f" of {used[0].place}" * (used[0].place != series.place))
    remark = f"{series.column} is weighted by {names}, read as {how}."
    if errors.isna().any():
        remark += f" {spans(errors.index[errors.isna()])} had none, and got the largest."
    return dataclasses.replace(
        series,
        errors=errors.fillna(errors.max()),
        sources=series.sources.union(*(column.sources for column in used)),
        remarks=(*series.remarks, remark),
    )


def _from_cv(cv: pd.Series) -> pd.Series:
    return np.sqrt(np.log1p(cv**2))


def _on_log_scale(spread: pd.Series, index: pd.Series, *, apart: bool) -> bool:
    """By which is plausible. If both do: yes for a file apart, as in JABBA, or else the steadier."""
    spread = spread.where(spread > 0)
    as_log, as_own = (LEAST_ERROR <= errors.median() <= MOST_ERROR for errors in (spread, spread / index))
    if as_log != as_own:
        return as_log
    return apart or bool(np.log(spread).std() <= np.log(spread / index).std())
