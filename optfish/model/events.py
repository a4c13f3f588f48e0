"""Events: things that happen by chance, and make the states jump."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from optfish.errors import InputError
from optfish.model.inputs import Equation, EquationLike
from optfish.model.parts import Part
from optfish.model.validation import FrozenMapping


class Event(Part):
    """Something that may happen, such as a collapse or a change of regime. Events are independent of each other.

    Parameters
    ----------
    chance
        In a yearly model, the probability that it happens in a year. In continuous time, its rate a year. It may
        depend on the states and the controls.
    sets
        The new value of each state that it changes. In a yearly model a state's name here means the value that the
        year's step gives. Events that happen together are applied in the order in which they are declared.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Event(chance="0.1 * (1 - stock / K)", sets={"stock": "0.25 * stock"}).sets
    {'stock': '0.25 * stock'}
    """

    chance: Equation
    sets: FrozenMapping[str, Equation]

    if TYPE_CHECKING:

        def __init__(self, *, chance: EquationLike, sets: Mapping[str, EquationLike], note: str = ...) -> None: ...

    @model_validator(mode="after")
    def _check_sets(self) -> Self:
        if not self.sets:
            raise InputError("`sets` is empty", 'name a state and its new value, as in sets = { stock = "0" }')
        return self
