"""How a value and its estimated error are put into words."""

import math
from collections.abc import Mapping
from typing import cast

from optfish.results.tables import rounded_error, show_number

MOST_DIGITS = 8


def error_phrase(whole: float, parts: Mapping[str, object]) -> str:
    """The error as a share, with the parts that count."""
    shares = cast(Mapping[str, float], parts)
    named = [f"{name.replace('_', ' ')} {part:.1g}" for name, part in shares.items() if part >= whole / 100 > 0]
    return f"{whole:.1g} of the value" + (f" ({', '.join(named)})" if named else "")


def with_error(value: float, error: float | None) -> str:
    """With digits down to the error's first, so that rounding does not add to it."""
    if error is None:
        return show_number(value)
    digits = 4
    if value and error > 0 and math.isfinite(value + error):
        digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1, 4), MOST_DIGITS)
    return f"{show_number(value, digits=digits)} +- {rounded_error(error)}"
