"""How a question came out, and the evidence for the answer."""

import enum
from collections.abc import Mapping

from optfish.errors import InputError, OptfishError

Certificate = Mapping[str, object]
"""The evidence that an answer is right. Each kind of result has a ``TypedDict`` that names its own keys."""


class Status(enum.StrEnum):
    """How a question came out. Each member is also the text that JSON shows.

    Attributes
    ----------
    SOLVED
        The answer passed its tests.
    APPROXIMATE
        The answer rests on an equilibrium from which a player could still gain, or on a search that a better
        policy may beat.
    CHECKS_FAILED
        A crosscheck found that two engines disagree.
    NOT_SOLVED, BAD_INPUT
        A point of a sweep failed, or a command did. A function raises an error instead.

    Examples
    --------
    >>> optfish.solve("sumaila1997", horizon=3).status is optfish.Status.SOLVED
    True
    >>> optfish.Status.SOLVED == "solved"
    True
    """

    SOLVED = "solved"
    APPROXIMATE = "approximate"
    CHECKS_FAILED = "checks failed"
    NOT_SOLVED = "not solved"
    BAD_INPUT = "bad input"

    def __repr__(self) -> str:
        return repr(self.value)


def status_of(error: OptfishError) -> Status:
    return Status.BAD_INPUT if isinstance(error, InputError) else Status.NOT_SOLVED
