"""Gives a model the parameters that a fit needs, and decides which ones are estimated."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Sequence

import casadi as ca

from optfish.data.names import words
from optfish.engines.fitting.growth import expected_next
from optfish.engines.fitting.likelihood import Unknown
from optfish.engines.fitting.process import process_shocks
from optfish.errors import InputError, unknown_name
from optfish.model import influence
from optfish.model.declaration import Model
from optfish.model.numbers import initial_expression
from optfish.model.scope import require_controls
from optfish.studies.fit.matching import Record
from optfish.studies.fit.noise import noise_per_unit, noise_sizes, reached_by_noise, unused_name, with_noise
from optfish.wording import argument, spelled

FIRST_NOISE = 0.3
MAX_UNKNOWNS = 60
# A year of a state-space fit takes work in the cube of the states and shocks together.
MAX_STATES_AND_SHOCKS = 60


@dataclasses.dataclass(frozen=True)
class Setup:
    model: Model
    noise: list[str]
    """Standard deviations."""
    correlations: dict[tuple[str, str], str] = dataclasses.field(default_factory=dict)
    indices: list[tuple[str, str, str]] = dataclasses.field(default_factory=list)
    """The name of each index, of its catchability and of its standard deviation."""
    held: list[str] = dataclasses.field(default_factory=list)
    """What is not estimated unless the user asks: the catchability of a biomass, which is 1."""
    process_noise: list[str] = dataclasses.field(default_factory=list)
    """Those of the standard deviations that are the stocks' own."""
    start_ratios: dict[str, str] = dataclasses.field(default_factory=dict)
    """By state, the name for its size in the first year over its `initial`, which is no parameter of the model."""


def check_fittable(model: Model) -> None:
    require_controls(model, "there is nothing to choose, and no catch or effort to match with the data")
    if model.graph.implicit:
        raise InputError(f"{model.name} has an implicit yearly step, and only explicit ones can be fitted")
    for name in model.controls:
        if not model.graph.controls.is_scalar(name):
            raise InputError(f"controls.{name}: a control by age cannot be matched to one column of catches")


def for_biomass(model: Model) -> Setup:
    """Noise in each stock, and a correlation for each pair of stocks."""
    model = with_noise(model, model.states)
    parameters: dict[str, object] = {}
    states: dict[str, dict[str, object]] = {name: {} for name in model.states}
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
    model = model.extend(parameters=parameters, states=states)
    noise = noise_sizes(model)
    return Setup(model, noise, correlations, process_noise=noise)


def for_indices(model: Model, record: Record) -> Setup:
    """A catchability and a standard deviation for each index, and the start that an earlier fit replaced."""
    names: list[tuple[str, str, str]] = []
    parameters, indices = {}, record.indices
    labels = [
        measured if absolute else "_".join(word for word in words(series.column) if word != "index")
        for (measured, series), absolute in zip(indices, record.absolute, strict=True)
    ]
    for number, ((measured, _), label) in enumerate(zip(indices, labels, strict=True), 1):
        if not label or not f"q_{label}".isidentifier() or labels.count(label) > 1:
            label = str(number)
        own = f"_{label}" if len(indices) > 1 else ""
        if record.absolute[number - 1]:
            # Not a catchability that the model or an earlier fit has, since this one must be 1.
            name, q = measured, f"observed_share_of_{measured}"
        else:
            name, q = f"index{own}", f"q{own}"
        names.append((name, q, f"sigma_index{own}"))
        parameters[q] = {"value": 1, "min": 0, "note": f"the index over {measured}"}
        parameters[f"sigma_index{own}"] = {"value": 0, "min": 0, "note": "error of the index, on the log scale"}
    starts = model.estimates.get("start", {})
    model = model.extend(
        parameters={name: part for name, part in parameters.items() if name not in model.parameters},
        states={name: {"initial": starts[name]} for name in model.states if name in starts},
    )
    held = [q for (_, q, _), absolute in zip(names, record.absolute, strict=True) if absolute]
    return Setup(model, [sd for *_, sd in names], indices=names, held=held)


def for_state_space(model: Model, record: Record) -> Setup:
    """As for indices, with noise in each fished or measured stock that none reaches."""
    for name in _stocks(model, record):
        if model.graph.states.is_scalar(name) and name not in reached_by_noise(model):
            model = with_noise(model, [name])
    if model.graph.discrete and not process_shocks(model):
        raise InputError(
            f"{model.name} has no yearly shock in its dynamics, so there is no process noise to estimate.",
            f"Give it one under [shocks], or use {argument('method', 'index')}",
        )
    if (size := model.graph.states.size + model.graph.shocks.size) > MAX_STATES_AND_SHOCKS:
        raise InputError(f"a state-space fit takes at most {MAX_STATES_AND_SHOCKS} states and shocks, not {size}")
    setup, noise = for_indices(model, record), list(noise_per_unit(model))
    return dataclasses.replace(setup, noise=[*noise, *setup.noise], process_noise=noise)


def with_start_ratios(setup: Setup, record: Record, known: Collection[str]) -> Setup:
    """An unknown start for each stock, unless it is ``known`` or has a parameter of its own to be estimated or held."""
    model, graph = setup.model, setup.model.graph
    growth, starts = influence.growth_parameters(model), initial_expression(model)
    ratios = {}
    for name in _stocks(model, record):
        inputs = influence.with_inputs(model, influence.parameters_in(model, starts[graph.states[name]]))
        settled = name in known or any(each in known and each not in growth for each in inputs)
        if not settled and (model.initial_state[graph.states[name]] > 0).any():
            ratios[name] = unused_name(model, f"start_ratio_{name}")
    return dataclasses.replace(setup, start_ratios=ratios)


def _stocks(model: Model, record: Record) -> list[str]:
    """The states that are fished or measured."""
    measured = [name for name, _ in record.indices]
    graph = model.graph
    effects = ca.Function(
        "effects", [graph.x, graph.u, graph.p, graph.year], [ca.jacobian(expected_next(model), graph.u)]
    )
    # The graph alone would also count the spawners of earlier years, where no fishing comes before spawning.
    fished = (effects(model.initial_state, 0, model.parameter_vector, model.first_year).full() != 0).any(axis=1)
    return [name for name in model.states if name in measured or fished[graph.states[name]].any()]


def choose_unknowns(setup: Setup, free: Collection[str], held: Collection[str]) -> list[Unknown]:
    """The model's own choice and the noise, with the ``free`` ones and without the ``held`` ones."""
    model, graph = setup.model, setup.model.graph
    listed = model.estimates.get("free")
    if listed is not None and (isinstance(listed, str) or not isinstance(listed, Sequence)):
        raise InputError("estimates.free: expected a list of the names of parameters")
    ratios = list(setup.start_ratios.values())
    free, held = [name for name in free if name not in ratios], [*held, *setup.held]
    for name in (*free, *held, *(listed or ())):
        if name not in model.parameters:
            raise unknown_name("parameter", str(name), [*model.parameters, *ratios])
    moving = [graph.without_noise(graph.exact.dynamics), *([initial_expression(model)] if setup.indices else [])]
    structural = influence.with_inputs(
        model, (name for part in moving for name in influence.parameters_in(model, part))
    )
    scales = [q for _, q, _ in setup.indices] + setup.noise
    extra = [
        name
        for name in (*scales, *setup.correlations.values())
        if not set(held) & set(influence.with_inputs(model, [name]))
        and not (setup.indices and name in setup.process_noise and model.parameters[name].by_year)
    ]
    usual = influence.growth_parameters(model) if listed is None else [name for name in listed if name in structural]
    chosen = [name for name in dict.fromkeys([*usual, *free, *extra]) if name in free or name not in held]
    values = model.parameter_values
    for name in setup.noise:
        if name not in chosen and values[name] == 0 and not (setup.indices and name in setup.process_noise):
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
        unknowns.append(Unknown(name, start, low, high, nuisance=name not in structural or name in setup.process_noise))
    return unknowns + [Unknown(name, 1.0, low=0) for name in ratios]
