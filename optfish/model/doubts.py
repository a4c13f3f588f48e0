"""What is allowed in a model but is far more often a slip than meant."""

import re
import warnings
from collections.abc import Iterator

import casadi as ca
import numpy as np

from optfish.model.consistency import ASSESSMENT
from optfish.model.declaration import Model
from optfish.model.documents import to_fields
from optfish.model.graph import depends
from optfish.model.numbers import initial_expression, value_of

LOW_DISCOUNT_FACTOR = 0.4


def warn_of_doubts(model: Model) -> None:
    for doubt in (*_discounting(model), *_starts(model), *_shocks(model)):
        warnings.warn(doubt, stacklevel=1)


def _discounting(model: Model) -> Iterator[str]:
    for player, factor in zip(model.players, model.evaluate("discount_factors"), strict=True):
        if factor < LOW_DISCOUNT_FACTOR:
            yield (
                f"players.{player}: next year counts for only {factor:.1%} of this one. 5% a year is a discount rate "
                "of 0.05, or a discount factor of 0.952."
            )


def _starts(model: Model) -> Iterator[str]:
    for name, state in model.states.items():
        if state.range and model.graph.states.is_scalar(name):
            start = model.initial_state[model.graph.states[name]][0]
            high = value_of(model, state.range[1], f"states.{name}.range")[0]
            if start > 10 * high > 0:
                yield f"states.{name}: the start, {start:g}, is far above the range's top, {high:g}. Check the units."


def _shocks(model: Model) -> Iterator[str]:
    graph, exact = model.graph, model.graph.exact
    if not model.shocks:
        return
    columns = exact.dynamics, exact.payoffs, exact.outputs, exact.statistics, exact.constraint_values
    equations, rules = ca.vertcat(*columns, initial_expression(model)), repr(to_fields(model.rules))
    calm = model.evaluate("shocks_without_noise")
    for name, shock in model.shocks.items():
        symbol = graph.w[graph.shocks[name]]
        if shock.distribution == "lognormal" and "sd" not in shock.model_fields_set:
            yield f"shocks.{name}: has no `sd`, so it is 1 on the log scale, which is very noisy."
        # A rule written in Python cannot be read.
        in_rules = name == ASSESSMENT or name in re.findall(r"\w+", rules) or "<function" in rules
        if not depends(equations, symbol) and not in_rules:
            yield f"shocks.{name}: no equation or rule of the model uses it."
        elif not np.any(calm[graph.shocks[name]]):
            for state in filter(graph.states.is_scalar, model.states):
                following = exact.dynamics[graph.states[state]]
                if depends(following, symbol) and ca.substitute(following, symbol, 0 * symbol).is_zero():
                    yield (
                        f"shocks.{name}: has a mean of 0 and multiplies {state}, which therefore vanishes. "
                        'A shock that multiplies needs distribution = "lognormal".'
                    )
