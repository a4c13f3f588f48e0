"""A model's parameters as mutable Params, and a user's edits to them as a model again."""

import dataclasses
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optfish.engines.nlp.problem import Problem
from optfish.engines.pyomo.expressions import PyomoFormulas
from optfish.engines.pyomo.naming import Address, Namer, address_of, age_indices, find
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.parts import is_numeric


@dataclasses.dataclass(frozen=True)
class ParameterEntry:
    address: Address
    column: int
    step: int | None
    """None where one value holds in every year."""
    derived: bool = False


def derived_parameters(model: Model) -> tuple[str, ...]:
    return tuple(name for name, part in model.parameters.items() if not is_numeric(part.value) and not part.by_year)


def yearly_parameters(problem: Problem) -> tuple[str, ...]:
    table, layout = problem.timeline.parameters, problem.graph.parameters
    return tuple(name for name in layout if (table[:, layout[name]] != table[0, layout[name]]).any())


class Parameters:
    """A parameter is added when an equation first uses it, so that every Param on the model has an effect."""

    def __init__(self, problem: Problem, namer: Namer, times: pyo.Set) -> None:
        self.problem, self.namer, self.times = problem, namer, times
        self.layout = problem.graph.parameters
        self.entries: list[ParameterEntry] = []
        self._derived, self._yearly = derived_parameters(problem.model), yearly_parameters(problem)
        self._ages = age_indices(self.layout)
        self._values: dict[tuple[int, int | None], Any] = {}

    def at(self, column: int, step: int) -> Any:
        name = self.layout.names[column]
        key = column, step if name in self._yearly else None
        if key not in self._values:
            self._add(name)
        return self._values[key]

    def _add(self, name: str) -> None:
        graph, timeline = self.problem.graph, self.problem.timeline
        yearly, derived = name in self._yearly, name in self._derived
        sets = ([self.times] if yearly else []) + self.namer.ages(self.layout, name, "entries")
        columns = range(self.layout.size)[self.layout[name]]
        part = self.problem.model.parameters[name]
        kind = pyo.Expression(*sets) if derived else pyo.Param(*sets, mutable=True, within=pyo.Reals)
        component = self.namer.add(name, kind, declared=True)
        component.doc = part.unit or None
        if derived:
            traced = graph.trace(part.value, f"parameters.{name}", self.layout.lengths[name], allowed="")
            formulas = PyomoFormulas([graph.p, graph.year], [traced])
        for step, year in enumerate(self.times) if yearly else [(None, None)]:
            values = self.write(formulas, step or 0)[0] if derived else timeline.parameters[step or 0, columns].tolist()
            for column, value in zip(columns, values, strict=True):
                index = ((year, *self._ages[column]) if yearly else self._ages[column]) or None
                component[index] = value
                # A bound may not hold a named Expression, so equations get a derived parameter's formula itself.
                self._values[column, step] = value if derived else component[index]
                self.entries.append(ParameterEntry(address_of(component[index]), column, step, derived))

    def write(self, formulas: PyomoFormulas, step: int) -> list[list[Any]]:
        """PyomoFormulas of the parameters and the year alone."""
        year = float(self.problem.timeline.parameter_years[step])
        return formulas.write(lambda argument, entry: year if argument else self.at(entry, step))


def edited_model(model: Model, years: np.ndarray, concrete: pyo.ConcreteModel, entries: list[ParameterEntry]) -> Model:
    """The model with the values that the Params now have."""
    layout, before = model.graph.parameters, model.parameter_table(years)
    table = before.copy()
    for entry in entries:
        if not entry.derived:
            table[slice(None) if entry.step is None else entry.step, entry.column] = _value(concrete, entry)
    for name in layout:
        values = layout.unpack(table)[name]
        if (values == layout.unpack(before)[name]).all():
            continue
        changes = np.flatnonzero(np.diff(table[:, layout[name]], axis=0).any(axis=1)) + 1
        if (years[changes] % 1).any():
            raise InputError(f"the Param {name} changes within a year; it may change only at the start of one")
        model = model.with_parameters(**{name: values[0].tolist()})
        model = model.with_parameters(**{name: {int(years[step]): values[step].tolist() for step in changes}})
    table = model.parameter_table(years)
    for entry in entries:
        expected = table[slice(None) if entry.step is None else entry.step, entry.column]
        if entry.derived and not np.allclose(_value(concrete, entry), expected, rtol=1e-9, atol=0):
            name = layout.names[entry.column]
            raise InputError(
                f"{name} follows from other parameters, so it cannot be set on the Pyomo model.",
                f"Give to_pyomo a model made by with_parameters({name}=...)",
            )
    return model


def _value(concrete: pyo.ConcreteModel, entry: ParameterEntry) -> float:
    if (found := find(concrete, entry.address)) is None:
        raise InputError(f"the Param {entry.address[0]} has been deleted.", "Change its value instead.")
    return pyo.value(found)
