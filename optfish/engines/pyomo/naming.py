"""Adds components under the model's own names, and remembers them in a form that survives cloning and pickling."""

import re
from typing import Any

import pyomo.environ as pyo

from optfish.model.declaration import Model
from optfish.model.layout import Layout

Address = tuple[str, Any]
"""A component's name, and an index into it."""


def find(concrete: pyo.ConcreteModel, address: Address) -> Any:
    """None where the user has deleted it."""
    component, index = concrete.component(address[0]), address[1]
    return component[index] if component is not None and index in component else None


def address_of(entry: Any) -> Address:
    return entry.parent_component().local_name, entry.index()


def plain_name(text: str) -> str:
    return re.sub(r"\W", "_", text)


class Namer:
    """A name that Pyomo or an earlier component has taken gets an underscore at its end."""

    def __init__(self, concrete: pyo.ConcreteModel, model: Model) -> None:
        self.concrete, self._reserved = concrete, {*model.names}
        self._ages: dict[str, pyo.Set] = {}

    def add(self, name: str, component: Any, *, declared: bool = False) -> Any:
        """Parameters, states, controls and outputs are ``declared``, and have the first claim to their names."""
        name = plain_name(name)
        while hasattr(self.concrete, name) or (not declared and name in self._reserved):
            name += "_"
        self.concrete.add_component(name, component)
        return component

    def ages(self, layout: Layout, name: str, noun: str = "ages") -> list[pyo.Set]:
        """The set that indexes a list, or none for a single number."""
        if layout.is_scalar(name):
            return []
        if name not in self._ages:
            self._ages[name] = self.add(f"{name}_{noun}", pyo.Set(initialize=layout.ages(name).tolist()))
        return [self._ages[name]]


def age_indices(layout: Layout) -> list[tuple[int, ...]]:
    """What each entry of a layout adds to an index."""
    return [() if layout.is_scalar(name) else (age,) for name in layout for age in layout.ages(name).tolist()]
