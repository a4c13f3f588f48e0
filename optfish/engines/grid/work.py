"""A limit on work, so that a search gives up at the same point on a slow machine as on a fast one.

The schemes count what they do, in units of about one interpolation of a value along one axis. Ten million of them take
roughly a second.
"""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator

from optfish.errors import NotSolvedError
from optfish.progress import still_working


class AllowanceSpentError(NotSolvedError):
    """An allowance was used up."""


@dataclasses.dataclass
class Allowance:
    limit: float
    spent: float = 0.0


_allowance: contextvars.ContextVar[Allowance | None] = contextvars.ContextVar("allowance", default=None)


@contextlib.contextmanager
def within_allowance(allowance: Allowance) -> Iterator[None]:
    token = _allowance.set(allowance)
    try:
        yield
    finally:
        _allowance.reset(token)


def spend(work: float) -> None:
    if allowance := _allowance.get():
        allowance.spent += work
        if allowance.spent > allowance.limit:
            raise AllowanceSpentError("It reached its limit of work.")
        still_working("")
