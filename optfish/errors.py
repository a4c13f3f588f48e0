"""The two ways in which optfish says no: bad input, and a problem that was not solved."""

import difflib
from collections.abc import Iterable
from typing import Self, TypeVar


class OptfishError(Exception):
    """Base class of every error that optfish raises on purpose.

    Parameters
    ----------
    reason
        What went wrong, and where.
    advice
        What to try instead, if anything is known. The message is the reason and then the advice, with a semicolon
        between them if the advice starts in lower case and the reason has no closing punctuation.

    Examples
    --------
    >>> try:
    ...     optfish.load("sumaila")
    ... except optfish.OptfishError as error:
    ...     print(error.reason)
    unknown model 'sumaila'.
    """

    def __init__(self, reason: str = "", advice: str = "") -> None:
        is_clause = advice[:1].islower() and not reason.endswith(tuple(".,:;?!"))
        super().__init__(f"{reason}{';' if is_clause else ''} {advice}" if advice else reason)
        self.reason, self.advice = reason, advice

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.reason, self.advice)


Error = TypeVar("Error", bound=OptfishError)


def within(place: str, error: Error) -> Error:
    """The same error, said of a file, a key or a regime."""
    return type(error)(f"{place}: {error.reason}", error.advice)


class InputError(OptfishError, ValueError):
    """The model, a file or an option is wrong. The command line exits 2.

    Parameters
    ----------
    reason
        What is wrong, and where.
    advice
        What to write instead, if anything is known.

    Examples
    --------
    >>> try:
    ...     optfish.load("aanestad2009").with_parameters(discount_rat=0.1)
    ... except optfish.InputError as error:
    ...     print(error.advice)
    Did you mean 'discount_rate'?
    """


class NotSolvedError(OptfishError, RuntimeError):
    """The input was valid but no trustworthy answer was reached. The command line exits 1.

    Parameters
    ----------
    reason
        What the solver failed at, or which test its answer failed.
    advice
        What to try instead, if anything is known.

    Examples
    --------
    >>> error = optfish.NotSolvedError("no path keeps the constraints.", "Try a longer horizon.")
    >>> print(error)
    no path keeps the constraints. Try a longer horizon.
    """


def unknown_name(kind: str, name: str, valid: Iterable[str], place: str = "") -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    by_lower_case = {choice.lower(): choice for choice in valid}
    choices = list(by_lower_case.values())
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    advice = [f"Did you mean {by_lower_case[nearest[0]]!r}?"] if nearest else []
    if not choices:
        advice.append("There are none.")
    elif not nearest or len(choices) <= 8:
        advice.append(f"Choose from: {', '.join(choices[:40])}{', ...' if len(choices) > 40 else '.'}")
    error = InputError(f"unknown {kind} {name!r}.", " ".join(advice))
    return within(place, error) if place else error
