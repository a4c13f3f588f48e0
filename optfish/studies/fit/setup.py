"""Gives a model the parameters that a fit needs, and decides which ones are estimated."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Sequence

from optfish.data.names import words
from optfish.data.year_tables import Series
from optfish.engines.fitting.likelihood import Unknown
from optfish.errors import InputError, unknown_name
from optfish.model import influence
from optfish.model.declaration import Model
from optfish.model.numbers import initial_expression
from optfish.model.parts import Equation
from optfish.model.scope import require_controls
from optfish.wording import argument, spelled

FIRST_NOISE = 0.3
MAX_UNKNOWNS = 60


@dataclasses.dataclass(frozen=True)
class Setup:
    model: Model
    noise: list[str]
    """Standard deviations."""
    correlations: dict[tuple[str, str], str] = dataclasses.field(default_factory=dict)
    indices: list[tuple[str, str, str]] = dataclasses.field(default_factory=list)
    """The name of each index, of its catchability and of its standard deviation."""


def check_fittable(model: Model) -> None:
    require_controls(model, "there is nothing to choose, and no catch or effort to match with the data")
    if model.graph.implicit:
        raise InputError(f"{model.name} has an implicit yearly step, and only explicit ones can be fitted")
    for name in model.controls:
        if not model.graph.controls.is_scalar(name):
            raise InputError(f"controls.{name}: a control by age cannot be matched to one column of catches")


def for_biomass(model: Model) -> Setup:
    """Noise in proportion to each stock that has none, and a correlation for each pair of stocks."""
    parameters: dict[str, object] = {}
    states: dict[str, dict[str, object]] = {name: {} for name in model.states}
    shocks = {}
    for name, state in model.states.items():
        if influence.shocks_of(model, name) or state.diffusion:
            continue
        sd = "sigma" if len(model.states) == 1 and "sigma" not in model.names else _unused(model, f"sigma_{name}")
        parameters[sd] = {"value": 0, "min": 0, "note": f"yearly noise in {name}, relative to its size"}
        if model.graph.discrete:
            shock = _unused(model, f"{name}_noise")
            shocks[shock] = {"distribution": "lognormal", "sd": sd}
            states[name]["next"] = _times(state.next, shock)
        else:
            states[name]["diffusion"] = f"{sd} * {name}"
    correlations = {}
    added: dict[str, dict[str, str]] = {}
    for one, other in itertools.combinations(model.states, 2):
        declared = model.states[one].correlation.get(other, model.states[other].correlation.get(one))
        if declared is None:
            declared = f"correlation_{one}_{other}"
            parameters[declared] = {"value": 0, "min": -1, "max": 1}
            if not model.graph.discrete:
                added.setdefault(one, {})[other] = declared
                states[one]["correlation"] = added[one]
        if declared in parameters or declared in model.parameters:
            correlations[one, other] = str(declared)
    model = model.extend(parameters=parameters, states=states, shocks=shocks)
    noise = dict.fromkeys(sd for name in model.states for sd in influence.noise_parameters(model, name))
    return Setup(model, [name for name in noise if model.graph.parameters.is_scalar(name)], correlations)


def for_indices(model: Model, indices: Sequence[tuple[str, Series]]) -> Setup:
    """A catchability and a standard deviation for each index, and the start that an earlier fit replaced."""
    names: list[tuple[str, str, str]] = []
    parameters = {}
    labels = ["_".join(word for word in words(series.column) if word != "index") for _, series in indices]
    for number, ((measured, _), label) in enumerate(zip(indices, labels, strict=True), 1):
        if not label or not f"q_{label}".isidentifier() or labels.count(label) > 1:
            label = str(number)
        own = f"_{label}" if len(indices) > 1 else ""
        names.append((f"index{own}", f"q{own}", f"sigma_index{own}"))
        parameters[f"q{own}"] = {"value": 1, "min": 0, "note": f"the index over {measured}"}
        parameters[f"sigma_index{own}"] = {"value": 0, "min": 0, "note": "error of the index, on the log scale"}
    starts = model.estimates.get("start", {})
    model = model.extend(
        parameters={name: part for name, part in parameters.items() if name not in model.parameters},
        states={name: {"initial": starts[name]} for name in model.states if name in starts},
    )
    return Setup(model, [sd for *_, sd in names], indices=names)


def choose_unknowns(setup: Setup, free: Collection[str], held: Collection[str]) -> list[Unknown]:
    """The model's own choice and the noise, with the ``free`` ones and without the ``held`` ones."""
    model, graph = setup.model, setup.model.graph
    listed = model.estimates.get("free")
    if listed is not None and (isinstance(listed, str) or not isinstance(listed, Sequence)):
        raise InputError("estimates.free: expected a list of the names of parameters")
    for name in (*free, *held, *(listed or ())):
        if name not in model.parameters:
            raise unknown_name("parameter", str(name), model.parameters)
    moving = [graph.without_noise(graph.exact.dynamics), *([initial_expression(model)] if setup.indices else [])]
    structural = influence.with_inputs(
        model, (name for part in moving for name in influence.parameters_in(model, part))
    )
    scales = [q for _, q, _ in setup.indices] + setup.noise
    extra = [
        name
        for name in (*scales, *setup.correlations.values())
        if not set(held) & set(influence.with_inputs(model, [name]))
    ]
    usual = influence.growth_parameters(model) if listed is None else [name for name in listed if name in structural]
    chosen = [name for name in dict.fromkeys([*usual, *free, *extra]) if name in free or name not in held]
    values = model.parameter_values
    for name in setup.noise:
        if name not in chosen and values[name] == 0:
            raise InputError(f"{name} is held at 0, and data are never that exact.", "Let the fit estimate it")
    if not 0 < len(chosen) <= MAX_UNKNOWNS:
        raise InputError(
            f"a fit estimates from 1 to {MAX_UNKNOWNS} parameters, not {len(chosen)}.",
            f"Use {argument('free')} or {argument('fix')}",
        )
    unknowns = []
    for name in chosen:
        part = model.parameters[name]
        if not graph.parameters.is_scalar(name) or part.by_year or part.min == part.max:
            raise InputError(f"parameters.{name}: only a single, constant number with room to move can be estimated")
        if name not in (*structural, *scales, *setup.correlations.values()):
            raise InputError(
                f"{name} has no effect on this fit, so it cannot be estimated.",
                f"Set it with {spelled('parameters', '--set')}",
            )
        low, high, start = part.min, part.max, values[name]
        if name in scales and start >= 0:
            low, start = max(low, 0), start or min(FIRST_NOISE, high)
        if name in setup.correlations.values():
            low, high, start = max(low, -1), min(high, 1), start if math.isfinite(start) else 0
        unknowns.append(Unknown(name, start, low, high, nuisance=name not in structural))
    return unknowns


def _unused(model: Model, name: str) -> str:
    while name in model.names:
        name += "_"
    return name


def _times(equation: Equation | None, factor: str) -> Equation:
    return (lambda v: equation(v) * v[factor]) if callable(equation) else f"({equation}) * {factor}"
