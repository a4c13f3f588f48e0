"""Which points a sweep visits."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model

MAX_POINTS = 100_000
Value = float | str
"""A number, or a change from the model's own value such as ``"+25%"``."""


@dataclasses.dataclass(frozen=True)
class Design:
    names: list[str]
    """Parameters, and states whose start is varied."""
    points: list[dict[str, float]]
    """What each point changes. A list by age is filled with the number, or scaled by it if named in ``scaled``."""
    axes: dict[str, list[float]] | None = None
    """For a full grid, whose points are in row-major order."""
    labels: list[str] | None = None
    scaled: tuple[str, ...] = ()

    def order(self) -> list[int]:
        """A grid is walked back and forth, so that each point is next to the last."""
        index = np.arange(len(self.points)).reshape([len(axis) for axis in (self.axes or {}).values()] or -1)
        walk = np.zeros(1, dtype=int)
        for count in index.shape:
            steps = np.tile(np.arange(count), (len(walk), 1))
            steps[1::2] = steps[1::2, ::-1]
            walk = (count * walk[:, None] + steps).ravel()
        return walk.tolist()


def base_value(model: Model, name: str) -> NDArray[np.float64]:
    if name in model.states:
        return model.graph.states.unpack(model.initial_state)[name]
    if name not in model.parameters:
        raise unknown_name("parameter or state", name, [*model.parameters, *model.states])
    return np.asarray(model.parameter_values[name])


def at_point(model: Model, point: Mapping[str, float], scaled: Sequence[str] = ()) -> Model:
    values = {name: value * base_value(model, name) if name in scaled else value for name, value in point.items()}
    starts = {name: values.pop(name) for name in point if name in model.states}
    model = model.with_parameters(**values)
    return model.with_start(**starts) if starts else model


def check_size(count: int) -> None:
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"this sweep has {count:,} points;", f"it must have 1 to {MAX_POINTS:,}")


def _number(name: str, value: object) -> float:
    text = str(value).strip().removesuffix("%")
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name}: {text!r} is not a number") from None


def resolved(model: Model, vary: Mapping[str, Sequence[Value]]) -> tuple[dict[str, list[float]], tuple[str, ...]]:
    """Numbers for the percentages. For a list by age they are factors."""
    axes = {}
    scaled: list[str] = []
    for name, given in vary.items():
        base, values = base_value(model, name), [given] if np.ndim(given) == 0 else list(given)
        relative = [isinstance(value, str) and value.strip().endswith("%") for value in values]
        if np.ndim(base) and any(relative):
            if not all(relative):
                raise InputError(f"{name} is a list,", "so vary it either by percentages or by numbers")
            base, scaled = np.array(1.0), [*scaled, name]
        numbers = [_number(name, value) for value in values]
        axes[name] = [
            float(f"{base * (1 + number / 100):.15g}") if percent else number
            for number, percent in zip(numbers, relative, strict=True)
        ]
        if len(set(axes[name])) < len(values) or not np.isfinite(numbers).all():
            raise InputError(f"{name}: the values must be finite, and all different")
    return axes, tuple(scaled)


def full_grid(model: Model, vary: Mapping[str, Sequence[Value]]) -> Design:
    check_size(math.prod(np.size(values) for values in vary.values()))
    axes, scaled = resolved(model, vary)
    return Design(
        list(axes),
        [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())],
        axes,
        scaled=scaled,
    )


def one_at_a_time(model: Model, vary: Mapping[str, Sequence[Value]]) -> Design:
    """The model as it is, then each value of each name alone."""
    check_size(1 + sum(np.size(values) for values in vary.values()))
    axes, scaled = resolved(model, vary)
    points = [{name: value} for name, values in axes.items() for value in values]
    labels = [
        f"{name} {value}" if isinstance(value, str) else f"{name} = {value:g}"
        for name, values in vary.items()
        for value in np.ravel(np.array(values, dtype=object))
    ]
    return Design(list(axes), [{}, *points], labels=["base", *labels], scaled=scaled)


def from_estimates(model: Model, count: int, seed: int) -> Design:
    """Draws of the fitted parameters, from their covariance."""
    from optfish.engines.estimates import draw_estimates

    check_size(count)
    draws = draw_estimates(model, np.random.default_rng(seed), count)
    return Design(
        list(draws), [{name: float(values[index]) for name, values in draws.items()} for index in range(count)]
    )
