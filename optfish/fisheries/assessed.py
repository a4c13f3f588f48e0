"""What an imported stock's model remembers of its assessment, and when an answer lies outside that experience."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from optfish.fisheries.recruitment_curves import CURVES
from optfish.model.declaration import Model

FAMILY = "age_structured"
SPAWNING_STOCKS = ("spawners", "spawning_biomass")
# Each of these is drawn from one recent year; the selectivity comes from another.
RESAMPLED_BIOLOGY = ("stock_weights", "catch_weights", "maturity", "natural_mortality")
GUESSED = "guessed"
# Times the highest stock seen; or, in a file that does not record it, the highest that the file does have.
FAR_ABOVE, FAR_ABOVE_THE_START = 1.5, 2.0
_BEYOND = "rests on a spawning stock of up to"


def is_assessed(model: Model) -> bool:
    return model.family == FAMILY


def unit_of_f(note: str) -> str:
    """From the note of ``status_quo_F``, which names the ages of mean F."""
    found = re.match(rf"ages \d+(-\d+)?(, {GUESSED})?", note)
    return f"per year, {found[0]}" if found else "per year"


def guessed_ages_warnings(model: Model) -> list[str]:
    note = model.parameters["status_quo_F"].note if is_assessed(model) else ""
    if not note.endswith(GUESSED):
        return []
    return [
        f"F is the mean over {note.partition(',')[0]}, which the import guessed. An F over other ages is another "
        "number, so do not compare it with a published F until the stock is imported with the assessment's own ages."
    ]


def extrapolation_warnings(model: Model, stocks: Iterable[Any]) -> list[str]:
    """``stocks`` has the spawning stocks, as numbers or arrays, that an answer rests on."""
    if not is_assessed(model):
        return []
    largest = max((float(np.max(np.nan_to_num(each), initial=0)) for each in stocks), default=0.0)
    doubt = "The data say nothing of recruitment and growth at that size, so try the other recruitment curves."
    highest = model.estimates.get("highest_spawners")
    if isinstance(highest, int | float) and highest > 0:
        if largest <= FAR_ABOVE * highest:
            return []
        return [
            f"This answer {_BEYOND} {largest:,.0f} t, {largest / highest:.1f} times the highest ever seen "
            f"({highest:,.0f} t). {doubt}"
        ]
    known = _largest_in_file(model)
    if (
        model.parameters["status_quo_F"].source != "assessment"
        or not 0 < FAR_ABOVE_THE_START * max(known, _bend(model)) < largest
    ):
        return []
    return [
        f"This answer {_BEYOND} {largest:,.0f} t, {largest / known:.1f} times the recent one, which may be far above "
        "the highest ever seen. This model file does not record that: import the assessment again to have it checked."
    ]


def _largest_in_file(model: Model) -> float:
    values: Mapping[str, Any] = model.parameter_values
    start = model.graph.states.unpack(model.initial_state)
    now = np.sum(start["numbers"] * values["maturity"] * values["stock_weights"])
    return float(max(now, np.max(start.get("earlier_spawners", 0)), values["collapse_biomass"]))


def _bend(model: Model) -> float:
    """The spawning stock at which recruitment levels off. A fitted curve does so among the stocks that were seen."""
    values = model.parameter_values
    return max(
        (values[curve.parameter] ** curve.power for curve in CURVES.values() if values.get(curve.parameter)),
        default=0.0,
    )


def is_extrapolation(warning: str) -> bool:
    return _BEYOND in warning


def extrapolating_once(warnings: Iterable[str]) -> list[str]:
    """Of the warnings that several regimes or points give of the same thing, the first is enough."""
    listed = list(warnings)
    repeats = [at for at, warning in enumerate(listed) if is_extrapolation(warning)][1:]
    return [warning for at, warning in enumerate(listed) if at not in repeats]
