"""What a manager observes, and which stock each control's simple rule watches."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from optfish.engines.search.view import traced
from optfish.engines.simulation.steps import resting_controls
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.wording import argument

_STOCK_NAMES = ("spawning_biomass", "observed_stock", "ssb", "SSB", "biomass")


def split_sees(sees: str | Sequence[str]) -> list[str]:
    """At the commas that are outside brackets."""
    parts = []
    for text in [sees] if isinstance(sees, str) else sees:
        depths = np.cumsum([(each in "([") - (each in ")]") for each in text])
        cuts = [-1, *(at for at, each in enumerate(text) if each == "," and not depths[at]), len(text)]
        parts += [text[first + 1 : stop].strip() for first, stop in itertools.pairwise(cuts)]
    if not all(parts):
        raise InputError(f"{argument('sees')} needs names or expressions, such as spawning_biomass or stock:0.2")
    return list(dict.fromkeys(parts))


def survey_errors(model: Model, sees: Sequence[str]) -> tuple[tuple[str, ...], dict[str, float]]:
    """``NAME:0.2`` is seen with a lognormal error. Returns the expressions, and each error's sd by its shock's name."""
    expressions, errors = [], {}
    for number, text in enumerate(sees, 1):
        if not (found := re.fullmatch(r"(.+):([^:\])]*)", text)):
            expressions.append(text)
            continue
        try:
            sd = float(found[2])
        except ValueError:
            sd = math.nan
        if not 0 <= sd <= 3:
            raise InputError(f"{argument('sees')}: in {text!r} the error after the colon must be a number from 0 to 3")
        if not model.graph.discrete:
            raise InputError(
                f"{argument('sees')}: a survey's error is drawn once a year, so it needs a model in discrete time.",
                "In continuous time make the estimate a state of its own.",
            )
        seen = found[1].strip()
        traced(model.graph, seen, "what the policy sees", "xw")
        errors[f"survey_error_{number}"] = sd
        expressions.append(f"{seen if seen.isidentifier() else f'({seen})'} * survey_error_{number}")
    return tuple(expressions), errors


def with_survey_errors(model: Model, errors: Mapping[str, float]) -> Model:
    shocks = {name: {"distribution": "lognormal", "sd": sd} for name, sd in errors.items()}
    return model.extend(shocks=shocks) if shocks else model


def watched_stocks(model: Model, sees: Sequence[str]) -> tuple[str, ...]:
    """An expression for each control. A policy that sees as many things as it has controls pairs them in order."""
    graph, count = model.graph, model.graph.controls.size
    if sees:
        single = [each if traced(graph, each, each, "xw").numel() == 1 else f"sum({each})" for each in sees]
        return tuple(single if len(single) == count else single[:1] * count)
    for name in filter(lambda name: name in graph.outputs and graph.outputs.is_scalar(name), _STOCK_NAMES):
        if not depends(graph.exact.outputs[graph.outputs[name]], graph.u, graph.x_next, graph.w):
            return (name,) * count
    slopes = ca.substitute(graph.without_noise(ca.jacobian(graph.motion, graph.u)), graph.x_next, graph.x)
    function = ca.Function(
        "effects", [graph.x, graph.p, graph.year], [ca.substitute(slopes, graph.u, resting_controls(graph))]
    )
    start = model.initial_state
    effects = np.nan_to_num(np.array(function(start, model.parameter_vector, model.first_year)))
    return tuple(_fished_stock(model, j, effects[:, j] / np.where(start == 0, 1, np.abs(start))) for j in range(count))


def _fished_stock(model: Model, control: int, effects: np.ndarray) -> str:
    """The state that bounds the control and is moved by it, or else the one that it lowers most."""
    graph = model.graph
    bounding = [i for i in np.flatnonzero(effects) if depends(graph.exact.control_upper[control], graph.x[int(i)])]
    lowered = int(np.argmin(effects) if effects.min() < 0 else np.argmax(effects))
    entry = (
        int(bounding[0]) if len(bounding) == 1 and not depends(graph.exact.control_lower[control], graph.x) else lowered
    )
    name = graph.states.names[entry]
    if graph.states.is_scalar(name):
        return name
    if graph.controls.is_scalar(graph.controls.names[control]) and len(bounding) != 1:
        return f"sum({name})"
    return f"{name}[{entry - graph.states[name].start}]"
