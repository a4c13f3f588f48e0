"""The two ways in which optfish says no: bad input, and a problem that was not solved."""

import difflib
from collections.abc import Iterable


class OptfishError(Exception):
    """Base class of every error that optfish raises on purpose."""


class InputError(OptfishError, ValueError):
    """The model, a file or an option is wrong. The command line exits 2."""


class NotSolvedError(OptfishError, RuntimeError):
    """The input was valid but no trustworthy answer was reached. The command line exits 1."""


def unknown_name(kind: str, name: str, valid: Iterable[str], place: str = "") -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    by_lower_case = {choice.lower(): choice for choice in valid}
    choices = list(by_lower_case.values())
    message = f"unknown {kind} {name!r}."
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"
    if not choices:
        message += " There are none."
    elif not nearest or len(choices) <= 8:
        message += f" Choose from: {', '.join(choices[:40])}{', ...' if len(choices) > 40 else '.'}"
    return InputError(f"{place}: {message}" if place else message)
