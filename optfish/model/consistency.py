"""Checks that the parts of a model fit together."""

from __future__ import annotations

from collections.abc import Iterable

from optfish.errors import InputError, unknown_name
from optfish.model.expressions import GRAMMAR_WORDS
from optfish.model.numbers import TracedModel

MAX_STATES = 500
RESERVED_NAMES = GRAMMAR_WORDS | {"year", "next", "player", "regime"}
# The rules that every model has, and that need a solve first.
SOLVED_RULES = ("policy", "plan")
# The shock that the standard rules take for the error of a stock assessment.
ASSESSMENT = "assessment"


def check_consistency(model: TracedModel) -> None:
    if not model.states:
        raise InputError("states: a model needs at least one")
    _check_names(model)
    _check_time(model)
    _check_references(model)
    if model.graph.states.size > MAX_STATES:
        raise InputError(f"states: {model.graph.states.size} numbers are more than the limit of {MAX_STATES}")
    for name, parameter in model.parameters.items():
        length = model.graph.parameters.lengths[name]
        for year, value in parameter.by_year.items():
            if isinstance(value, tuple) and len(value) != length:
                raise InputError(f"parameters.{name}.by_year.{year}: must have as many numbers as `value`")


def _check_names(model: TracedModel) -> None:
    if "total" in model.players:
        raise InputError("players.total: results use this name for all the players together", "choose another")
    seen: dict[str, str] = {}
    for section in ("parameters", "states", "controls", "shocks", "outputs"):
        for name in getattr(model, section):
            if not name.isidentifier() or name.startswith("__"):
                raise InputError(f"{section}.{name}: a name has letters, digits and _ only, and starts with a letter")
            if name in RESERVED_NAMES:
                raise InputError(f"{section}.{name}: the name {name!r} is reserved", "choose another")
            if name in seen:
                raise InputError(f"{section}.{name}: the name is already used under {seen[name]}")
            seen[name] = section


def _check_time(model: TracedModel) -> None:
    discrete = model.time == "discrete"
    needed, barred = ("next", ("drift", "diffusion", "correlation")) if discrete else ("drift", ("next", "disposal"))
    for name, state in model.states.items():
        for key in barred:
            if getattr(state, key):
                noise = ", and noise comes from [shocks]" if discrete else ""
                raise InputError(f"states.{name}.{key}: in {model.time} time a state has `{needed}`{noise}")
        if state.values and not discrete and (state.drift or state.diffusion):
            raise InputError(f"states.{name}: a state with `values` has no drift or diffusion", "change it by an event")
        if getattr(state, needed) is None and not state.values:
            raise InputError(f"states.{name}: the key {needed!r} is missing")
    if discrete and model.period and not model.period.is_integer():
        raise InputError(f"period: in a yearly model it is a whole number of years, not {model.period:g}")
    if model.shocks and not discrete:
        raise InputError("shocks: in continuous time, noise comes from each state's `diffusion`")


def _check_references(model: TracedModel) -> None:
    def require(kind: str, name: str | None, valid: Iterable[str], place: str) -> None:
        if name is not None and name not in valid:
            raise unknown_name(kind, name, valid, place)

    for name, state in model.states.items():
        require("player", state.owner, model.players, f"states.{name}.owner")
        for other in state.correlation:
            require("other state", other, set(model.states) - {name}, f"states.{name}.correlation")
    for name, control in model.controls.items():
        if control.player is None and len(model.players) > 1:
            raise InputError(f"controls.{name}: the key 'player' is missing", f"choose from {', '.join(model.players)}")
        require("player", control.player, model.players, f"controls.{name}.player")
        require("output", control.catch, model.outputs, f"controls.{name}.catch")
    for name, event in model.events.items():
        for state_name in event.sets:
            require("state", state_name, model.states, f"events.{name}.sets")
    for name, constraint in model.constraints.items():
        require("player", constraint.player, model.players, f"constraints.{name}.player")
    for name, statistic in model.statistics.items():
        require("statistic", statistic.given, model.statistics, f"statistics.{name}.given")
    for name, regime in model.regimes.items():
        for player in (*(regime.maximise or ()), *regime.closed):
            require("player", player, model.players, f"regimes.{name}")
        for parameter in regime.parameters:
            require("parameter", parameter, model.parameters, f"regimes.{name}.parameters")
    require("rule", model.default_rule, [*model.rules, *SOLVED_RULES], "default_rule")
