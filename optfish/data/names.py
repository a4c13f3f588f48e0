"""Names of columns and files, compared without regard to case, punctuation or a unit."""

import re
from collections.abc import Iterable

STOCK_COLUMNS = (
    *("stockkeylabel", "fishstock", "stock", "stockid", "stockname", "stockcode", "stocklong"),
    *("species", "speciesname"),
)
_FILLERS = frozenset({"of", "in", "the"})


def key(name: str) -> str:
    return "".join(re.findall(r"[^\W_]+", name.casefold()))


def words(name: str) -> list[str]:
    """``Catch of cod``, ``CatchCod`` and ``catch_cod`` all give catch, cod."""
    # SPiCT's names, such as timeI1, come in any case.
    name = re.sub(r"(?i)^(time|obs|stdevfac)([cie]\d*)$", r"\1 \2", name)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d)", " ", name)
    return [word for word in re.findall(r"[^\W_]+", spaced.casefold()) if word not in _FILLERS]


def listed(names: Iterable[str], most: int = 20) -> str:
    shown = [name[:60] for name in names if name]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def spans(numbers: Iterable[int]) -> str:
    """Years or ages in short: ``1980-1983, 1990``."""
    runs: list[list[int]] = []
    for number in sorted({int(number) for number in numbers}):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    shown = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")
