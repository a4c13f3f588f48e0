"""Keys of a model that are valid but have no effect."""

from __future__ import annotations

from collections.abc import Iterator

from optfish.model.numbers import TracedModel


def ignored_keys(model: TracedModel) -> Iterator[str]:
    for find in (ignored_in_parts, _correlations, _ages, _years, _names):
        yield from find(model)


def ignored_in_parts(model: TracedModel) -> Iterator[str]:
    for section in ("states", "shocks", "constraints", "statistics", "regimes"):
        for name, part in getattr(model, section).items():
            yield from (f"{section}.{name}: {remark}" for remark in part._ignored_keys())


def _correlations(model: TracedModel) -> Iterator[str]:
    order = list(model.states)
    for name, state in model.states.items():
        for other, value in state.correlation.items():
            place = f"states.{name}.correlation.{other}"
            if calm := [each for each in (name, other) if model.states[each].diffusion is None]:
                yield f"{place}: is ignored, since {calm[0]} has no `diffusion`."
            elif order.index(name) < order.index(other) and model.states[other].correlation.get(name, value) != value:
                yield f"{place}: is ignored, since states.{other} gives the same pair another correlation."


def _ages(model: TracedModel) -> Iterator[str]:
    for section in ("states", "controls", "outputs"):
        for name, part in getattr(model, section).items():
            if part.first_age and getattr(model.graph, section).is_scalar(name):
                yield f"{section}.{name}: `first_age` is ignored, since {name} is one number and not a list by age."


def _years(model: TracedModel) -> Iterator[str]:
    horizons = model.horizon, model.simulation_horizon or 0, *(part.horizon or 0 for part in model.regimes.values())
    first, last = model.first_year, model.first_year + max(horizons) - 1
    for section in ("constraints", "statistics"):
        for name, part in getattr(model, section).items():
            # A constraint on the stocks can also hold at the end of the last year.
            if part.years and (part.years[1] < first or part.years[0] > last + (section == "constraints")):
                yield (
                    f"{section}.{name}: is ignored, since its `years`, {part.years[0]} to {part.years[1]}, lie outside "
                    f"the model's own, {first} to {last}. See `first_year` and `horizon`."
                )


def _names(model: TracedModel) -> Iterator[str]:
    taken = ["present_value", *(f"present_value_{player}" for player in model.players if len(model.players) > 1)]
    for name in filter(model.statistics.__contains__, taken):
        yield f"statistics.{name}: a simulation reports the players' present value under this name. Choose another."
    for name in ("nash", "nash-open-loop"):
        if name in model.regimes:
            regime = model.regimes[name]
            if keys := [f"`{key}`" for key in ("maximise", "closed", "horizon") if getattr(regime, key)]:
                yield f"regimes.{name}: a game ignores {' and '.join(keys)}."
    for name, rule in model.rules.items():
        for state, memory in rule.memory.items():
            if memory.range:
                yield f"rules.{name}.memory.{state}: `range` is ignored. To limit a rule's memory, give it `bounds`."
