"""One decision maker's path problem as a Pyomo ConcreteModel, in the model's own names and units."""

import collections
import dataclasses
import re
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from optfish.engines.nlp.problem import Subproblem
from optfish.engines.pyomo.expressions import PyomoFormulas
from optfish.engines.pyomo.naming import Address, Namer, address_of, age_indices, find, plain_name
from optfish.engines.pyomo.parameters import ParameterEntry, Parameters
from optfish.errors import InputError
from optfish.model.layout import Layout


@dataclasses.dataclass(frozen=True)
class Directory:
    """Where a subproblem's numbers are in a Pyomo model, or in a clone of it."""

    variables: list[Address]
    """One for each entry of the path ``z``."""
    rows: list[Address]
    """One for each of the subproblem's rows."""
    parameters: list[ParameterEntry]
    objective: Address

    def path(self, concrete: pyo.ConcreteModel) -> np.ndarray:
        variables = [find(concrete, address) for address in self.variables]
        for address, variable in zip(self.variables, variables, strict=True):
            if variable is None or variable.value is None:
                raise InputError(f"the variable {address[0]} has been deleted or has no value.", "Fix it instead.")
        return np.array([variable.value for variable in variables], dtype=float)

    def multipliers(self, concrete: pyo.ConcreteModel, subproblem: Subproblem) -> np.ndarray:
        rows = (find(concrete, address) for address in self.rows)
        multipliers = np.zeros(len(subproblem.binding))
        multipliers[subproblem.rows] = [
            concrete.dual.get(row, 0) if row is not None and row.active else 0 for row in rows
        ]
        return multipliers

    def set_numbers(self, concrete: pyo.ConcreteModel, subproblem: Subproblem, z: np.ndarray) -> None:
        """Parameters, values and scaling, for the subproblem that was built or another of the same structure."""
        problem, scaling = subproblem.problem, concrete.scaling_factor
        for entry in self.parameters:
            if not entry.derived:
                find(concrete, entry.address).set_value(
                    float(problem.timeline.parameters[entry.step or 0, entry.column])
                )
        for address, value, size in zip(self.variables, z.tolist(), problem.scale.tolist(), strict=True):
            variable = find(concrete, address)
            variable.set_value(value, skip_validation=True)
            if not variable.fixed:
                scaling[variable] = 1 / size
        for address, size in zip(self.rows, problem.row_scale[subproblem.rows].tolist(), strict=True):
            scaling[find(concrete, address)] = 1 / size
        scaling[find(concrete, self.objective)] = subproblem.objective_scale


def build(subproblem: Subproblem, z: np.ndarray) -> tuple[pyo.ConcreteModel, Directory]:
    """What the agent does not choose is fixed at its value in ``z``, and the rest starts there."""
    builder = _Builder(subproblem)
    directory = Directory(
        [address_of(variable) for variable in builder.variables],
        [address_of(row) for row in builder.rows],
        builder.parameters.entries,
        address_of(builder.objective),
    )
    directory.set_numbers(builder.concrete, subproblem, subproblem.start_from(z))
    return builder.concrete, directory


def limit_pattern(subproblem: Subproblem) -> bytes:
    """Which variables and limits a subproblem has. No Param can change that."""
    problem = subproblem.problem
    limits = (
        subproblem.lower[subproblem.free],
        subproblem.upper[subproblem.free],
        problem.row_lower[subproblem.rows],
        problem.row_upper[subproblem.rows],
    )
    return b"".join(part.tobytes() for part in (subproblem.free, subproblem.rows, *map(np.isfinite, limits)))


class _Builder:
    def __init__(self, subproblem: Subproblem) -> None:
        self.subproblem, self.problem = subproblem, subproblem.problem
        self.graph, self.layout = self.problem.graph, self.problem.transcription
        self.concrete = concrete = pyo.ConcreteModel(name=plain_name(self.problem.model.name))
        concrete.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        concrete.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        self.namer = Namer(concrete, self.problem.model)
        self.add = self.namer.add
        self.dates = [int(year) if year.is_integer() else year for year in self.problem.timeline.years.tolist()]
        self.years = self.add("years", pyo.Set(initialize=self.dates[:-1], doc="The start of each step"))
        self.times = self.add("times", pyo.Set(initialize=self.dates, doc="The years, and the horizon"))
        self.players = self.add("players", pyo.Set(initialize=self.graph.players))
        self.parameters = Parameters(self.problem, self.namer, self.times)
        self.variables = self._add_variables()
        bodies, flows = self._add_steps()
        self.rows = self._add_limits(bodies)
        self.objective = self._add_objective(flows)

    def _declare(self, kind: Any, layout: Layout, *sets: pyo.Set, suffix: str = "") -> list[tuple[Any, tuple]]:
        """A component for each name in the layout. Gives each entry's component, and its age."""
        model, components = self.problem.model, {}
        for name in layout:
            component = kind(*sets, *self.namer.ages(layout, name), doc=model.unit_of(name) or None)
            components[name] = self.add(name + suffix, component, declared=not suffix)
        return [(components[name], age) for name, age in zip(layout.names, age_indices(layout), strict=True)]

    def _add_variables(self) -> list[Any]:
        graph, inner = self.graph, range(1, self.layout.stage.points)
        states = self._declare(pyo.Var, graph.states, self.times)
        controls = self._declare(pyo.Var, graph.controls, self.years)
        between = []
        if inner:
            points = self.add("collocation_points", pyo.Set(initialize=inner))
            between = self._declare(pyo.Var, graph.states, self.years, points, suffix="_collocation")
        variables = [state[self.dates[0], *age] for state, age in states]
        for year, following in zip(self.dates, self.dates[1:], strict=False):
            variables += [control[year, *age] for control, age in controls]
            variables += [state[year, point, *age] for point in inner for state, age in between]
            variables += [state[following, *age] for state, age in states]
        for index in np.setdiff1d(np.arange(len(variables)), self.subproblem.free):
            variables[index].fix(0.0)
        return variables

    def _write(self, formulas: PyomoFormulas, indices: np.ndarray, step: int, name: Any = None) -> list[list[Any]]:
        """PyomoFormulas of some variables, the parameters and the clock."""
        clock = self.problem.timeline.clock

        def read(argument: int, entry: int) -> Any:
            if argument == 0:
                return self.variables[indices[entry]]
            return self.parameters.at(entry, step) if argument == 1 else float(clock[step, entry])

        return formulas.write(read, name)

    def _add_steps(self) -> tuple[list[Any], list[list[Any]]]:
        """Adds the outputs, and gives every row's body and each step's payoffs in terms of them."""
        graph, stage = self.graph, self.layout.stage
        columns = [stage.rows, stage.flows, graph.without_noise(graph.smooth.outputs)]
        formulas = PyomoFormulas([stage.variables, graph.p, stage.clock], columns)
        outputs = self._declare(pyo.Expression, graph.outputs, self.years)
        output_at = dict(zip(formulas.results[2], outputs, strict=True))
        common = self.add("common", pyo.Expression(pyo.Any, doc="Parts that several equations share"))
        bodies, flows = [], []
        for step, year in enumerate(self.years):

            def name(node: int, expression: Any, shared: bool, year: float = year) -> Any:
                if node not in output_at and not shared:
                    return expression
                component, index = output_at.get(node, (common, (node,)))
                component[year, *index] = expression
                return component[year, *index]

            rows, payoffs, values = self._write(formulas, self.layout.windows[step], step, name)
            for (component, age), value in zip(outputs, values, strict=True):
                if value is not component[year, *age]:
                    component[year, *age] = value
            bodies += rows
            flows.append(payoffs)
        return bodies, flows

    def _add_limits(self, bodies: list[Any]) -> list[Any]:
        """Bounds and constraints, with their limits in terms of the Params."""
        subproblem, problem, layout = self.subproblem, self.problem, self.layout
        given = [self.graph.p, self.graph.year]
        formulas = PyomoFormulas(given, layout.stage.bounds(*given))
        limits = [self.parameters.write(formulas, step) for step in range(layout.steps)]
        for index in subproblem.free.tolist():
            step, column = divmod(index - self.graph.states.size, layout.stride)
            ends = zip(limits[step][:2], (subproblem.lower[index], subproblem.upper[index]), strict=True)
            self.variables[index].bounds = tuple(_limit(formula[column], number) for formula, number in ends)
        places, rows = self._constraint_places(), []
        for row in subproblem.rows.tolist():
            step, column = divmod(row, len(layout.stage.kinds))
            kind, (component, entry) = layout.stage.kinds[column], places[column]
            lower = _limit(limits[step][2][column], problem.row_lower[row])
            upper = _limit(limits[step][3][column], problem.row_upper[row])
            if kind.state is not None:
                equal = lower is not None
            else:
                equal = formulas.results[2][column] == formulas.results[3][column]
            key = (self.dates[step + kind.at_end], *entry)
            component[key] = (bodies[row], upper) if equal else (lower, bodies[row], upper)
            rows.append(component[key])
        return rows

    def _constraint_places(self) -> dict[int, tuple[Any, tuple]]:
        """For each row of a step that is ever in force: its Constraint, and what follows the year in its index."""
        kinds = self.layout.stage.kinds
        used = set((self.subproblem.rows % len(kinds)).tolist())
        seen: collections.Counter[tuple[str, bool]] = collections.Counter()
        groups: dict[tuple[str, int, bool], dict[int, tuple]] = collections.defaultdict(dict)
        for column, kind in enumerate(kinds):
            dynamic = kind.state is not None
            seen[kind.label, dynamic] += 1
            count = seen[kind.label, dynamic]
            age = tuple(map(int, re.findall(r"\[(-?\d+)\]$", kind.label)))
            point = (count,) if dynamic and not self.graph.discrete else ()
            if column in used:
                groups[kind.name, 1 if dynamic else count, dynamic][column] = (*point, *age)
        places: dict[int, tuple[Any, tuple]] = {}
        for (name, count, dynamic), indices in groups.items():
            name = f"{name}_dynamics" if dynamic else name if count == 1 else f"{name}_{count}"
            sets = [list(dict.fromkeys(part)) for part in zip(*indices.values(), strict=True)]
            years = self.times if any(kinds[column].at_end for column in indices) else self.years
            component = self.add(name, pyo.Constraint(years, *sets))
            places |= {column: (component, index) for column, index in indices.items()}
        return places

    def _add_objective(self, flows: list[list[Any]]) -> Any:
        graph, steps = self.graph, self.layout.steps
        terminal = PyomoFormulas([graph.x, graph.p, graph.year], [self.layout.stage.terminal_values])
        (left,) = self._write(terminal, self.layout.state_index[-1], steps)
        payoff = self.add("payoff", pyo.Expression(self.players, self.years, doc="In each step"))
        discount = self.add("discount", pyo.Expression(self.players, self.times, doc="The weight of each step"))
        present = self.add("present_value", pyo.Expression(self.players))
        factors = PyomoFormulas([graph.p, graph.year], [ca.densify(graph.exact.discount_factors)])
        yearly = [self.parameters.write(factors, step)[0] for step in range(steps)]
        for column, player in enumerate(graph.players):
            for time, weight in zip(self.times, self._weights([row[column] for row in yearly]), strict=True):
                discount[player, time] = weight
            for year, values in zip(self.years, flows, strict=True):
                payoff[player, year] = values[column]
            earned = sum(discount[player, year] * payoff[player, year] for year in self.years)
            present[player] = earned + discount[player, self.dates[-1]] * left[column]
        total = sum(
            weight * present[player]
            for player, weight in zip(graph.players, self.subproblem.agent.weights, strict=True)
            if weight
        )
        return self.add("objective", pyo.Objective(expr=total, sense=pyo.maximize))

    def _weights(self, factors: list[Any]) -> list[Any]:
        """Each run of years with the same discount factor is one power."""
        weights, texts, first = [1.0], [str(factor) for factor in factors], 0
        for step, factor in enumerate(factors):
            first = first if texts[step] == texts[first] else step
            weights.append(weights[first] * factor ** (self.dates[step + 1] - self.dates[first]))
        return weights


def _limit(formula: Any, number: float) -> Any:
    return formula if np.isfinite(number) else None
