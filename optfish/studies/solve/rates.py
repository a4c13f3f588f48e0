"""The game in harvest rates: each player plans a share of what its bounds allow, and not an amount.

A control ``h`` between bounds that move with the states becomes the output

    h = low(x) + h_rate (high(x) - low(x)),    0 <= h_rate <= 1.

A planner could reach the same paths either way. A game differs, since a rival's catch now falls with the stock.
"""

import numpy as np

from optfish.engines.nlp.game_advice import stock_limited_controls
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.model.inputs import combined
from optfish.studies.regimes import regime_names

RATES = "nash-rates"


def is_in_rates(model: Model, regime: str) -> bool:
    """A model's own regime or rule of that name comes first."""
    return regime == RATES and RATES not in model.regimes and RATES not in model.rules


def path_regime_names(model: Model) -> list[str]:
    """The regimes that can be solved as paths."""
    return list(dict.fromkeys([*regime_names(model), RATES]))


def check_path_regime(model: Model, regime: str) -> None:
    if regime not in path_regime_names(model):
        raise unknown_name("regime", regime, path_regime_names(model))


def in_rates(model: Model) -> Model:
    limited = stock_limited_controls(model.graph)
    if not limited:
        raise InputError(
            f"{RATES} needs a control with two finite bounds of which one depends on the states, and there is none.",
            'Use nash, or give a catch bounds such as [0, "0.5 * stock"].',
        )
    controls: dict[str, object] = {}
    outputs = {}
    for name in limited:
        control, length, rate = model.controls[name], model.graph.controls.lengths[name], f"{name}_rate"
        while rate in model.names:
            rate += "_"
        low, high = control.bounds
        controls[name] = None
        controls[rate] = {
            "player": model.player_of(name),
            "bounds": (0.0, np.ones(length).tolist() if length else 1.0),
            "catch": control.catch or name,
            "first_age": control.first_age,
        }
        value = combined("{} + {} * ({} - {})", low, rate, high, low)
        outputs[name] = {"value": value, "unit": control.unit, "first_age": control.first_age}
    # Rules set the old controls, and have no part in a game.
    return model.extend(
        controls=controls, outputs=outputs, rules=dict.fromkeys(model.rules), default_rule=None, compared=None
    )
