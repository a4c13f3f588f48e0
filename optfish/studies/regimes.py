"""What each regime's name means: who decides, for whom, and who may not fish."""

from optfish.engines.agents import Agent
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.model.parts import Regime
from optfish.model.scope import require_choice

GAMES = ("nash", "nash-open-loop")


def has_owners(model: Model) -> bool:
    return len(model.players) > 1 and any(state.owner for state in model.states.values())


def planned_regimes(model: Model) -> dict[str, Regime]:
    """The regimes with a single decision maker."""
    alone = {
        f"{player}-only": Regime(maximise=(player,), closed=tuple(other for other in model.players if other != player))
        for player in model.players
        if any(model.player_of(control) == player for control in model.controls)
    }
    return {"joint": Regime(), **alone, **model.regimes}


def regime_names(model: Model) -> list[str]:
    return list(dict.fromkeys(["joint", *GAMES, *planned_regimes(model)]))


def check_regime(model: Model, regime: str) -> None:
    if regime not in regime_names(model):
        raise unknown_name("regime", regime, regime_names(model))


def agents_of(model: Model, regime: str) -> list[Agent]:
    require_choice(model)
    check_regime(model, regime)
    if regime in GAMES:
        stocks_given = regime == "nash" and has_owners(model)
        return [Agent.of(model, (player,), stocks_given=stocks_given) for player in model.players]
    planned = planned_regimes(model)[regime]
    if planned.adjustment:
        raise InputError(f"the regime {regime} is an adjustment path, which only `solve` and `compare` take")
    return [Agent.planner(model, planned.maximise, planned.closed)]


def under_regime(model: Model, regime: str) -> Model:
    """The model with the parameter values that the regime sets."""
    require_choice(model)
    changes = model.regimes[regime].parameters if regime in model.regimes else {}
    return model.with_parameters(**changes) if changes else model


def parts_of_the_end(model: Model) -> tuple[list[str], list[str]]:
    """The players who have a terminal value, and the constraints that hold at the horizon only."""
    values = model.graph.exact.terminal_values
    paid = [name for index, name in enumerate(model.players) if not values[index].is_zero()]
    return paid, [name for name, constraint in model.constraints.items() if constraint.final]
