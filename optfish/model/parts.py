"""The parts of a declaration. Their fields are the keys of a model file."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat, PlainValidator, model_validator

from optfish.errors import InputError
from optfish.model import distributions
from optfish.model.expressions import evaluate
from optfish.model.validation import Frozen, FrozenMapping

MAX_LIST_LENGTH = 1000


def _number(value: Any) -> float:
    if not isinstance(value, int | float | np.number | np.bool_):
        raise InputError(f"expected a number, not {value!r:.60}")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError("the number is too large")
    if math.isnan(value):
        raise InputError("nan is not a usable number")
    return float(value)


def _numbers(value: Any) -> float | tuple[float, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return _number(value)
    if not 0 < len(value) <= MAX_LIST_LENGTH:
        raise InputError(f"a list needs 1 to {MAX_LIST_LENGTH} numbers")
    return tuple(map(_number, value))


def _closed(expression: str) -> str:
    """With the line of a last comment ended, so that the expression can be made part of another."""
    return f"{expression}\n" if "#" in expression.rpartition("\n")[2] else expression


def as_equation(value: Any) -> Any:
    if isinstance(value, str):
        return _closed(value)
    if callable(value):
        return value
    if isinstance(value, list | tuple) and any(isinstance(entry, str) for entry in value):
        return f"[{', '.join(_closed(str(entry)) for entry in value)}]"
    return _numbers(value)


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise InputError(f"expected [first, last], but {years[0]} is after {years[1]}")
    return years


Numbers = Annotated[float | tuple[float, ...], PlainValidator(_numbers)]
# A number, a list of numbers, an expression, or a function of one argument that holds the model's values.
Equation = Annotated[float | tuple[float, ...] | str | Callable[[Any], Any], PlainValidator(as_equation)]
Years = Annotated[tuple[int, int], AfterValidator(_in_order)]


def is_numeric(equation: Equation | None) -> bool:
    return isinstance(equation, float | tuple)


def combined(formula: str, *equations: Any) -> Equation:
    """``formula`` with an equation in place of each ``{}``: an expression, unless one of them is a function."""
    if not any(map(callable, equations)):
        return formula.format(*(f"({list(each) if isinstance(each, tuple) else each})" for each in equations))
    names = [f"part{index}" for index in range(len(equations))]
    return lambda v: evaluate(formula.format(*names), dict(zip(names, map(v, equations), strict=True)))


class Part(Frozen):
    """A part with a ``value`` may be written as that value alone."""

    has_short_form: ClassVar[bool] = False
    note: str = ""

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        for remark in self._ignored_keys():
            warnings.warn(f"{type(self).__name__}: {remark}", stacklevel=2)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _ignored_keys(self) -> Iterator[str]:
        """A sentence on each key that was given and that the part's other keys leave without effect."""
        yield from ()

    @model_validator(mode="before")
    @classmethod
    def _expand_short_form(cls, given: Any) -> Any:
        return {"value": given} if cls.has_short_form and not isinstance(given, dict | cls) else given


class Parameter(Part):
    """A constant of the model. ``by_year`` replaces ``value`` from each year that it lists."""

    has_short_form = True
    value: Equation
    unit: str = ""
    min: float = -math.inf
    max: float = math.inf
    source: str = ""
    by_year: FrozenMapping[int, Numbers] = Field(default_factory=dict)


class State(Part):
    """A stock, or a list of them by age. Continuous time needs ``drift``; discrete time needs ``next``."""

    initial: Equation
    drift: Equation | None = None
    diffusion: Equation | None = None
    correlation: FrozenMapping[str, Equation] = Field(default_factory=dict)
    next: Equation | None = None
    disposal: Equation = 0.0
    bounds: tuple[Equation, Equation] | None = None
    range: tuple[Equation, Equation] | None = None
    owner: str | None = None
    report: bool = True
    unit: str = ""
    first_age: int = 0


class Control(Part):
    """What a player chooses. ``catch`` names the output that measures what it lands, if not the control itself."""

    player: str | None = None
    bounds: tuple[Equation, Equation] = (0.0, math.inf)
    guess: Equation | None = None
    catch: str | None = None
    unit: str = ""
    first_age: int = 0


class Shock(Part):
    """A random input of a yearly model, drawn every year or once for each run.

    A lognormal shock has mean one and ``sd`` on the log scale. Engines without noise use ``without_noise``,
    which defaults to the mean.
    """

    distribution: Annotated[str, BeforeValidator(distributions.known_name)] = "normal"
    sd: Equation = 1.0
    low: Equation = 0.0
    high: Equation = 1.0
    values: tuple[FiniteFloat, ...] = ()
    size: int | None = Field(default=None, ge=1, le=MAX_LIST_LENGTH)
    drawn: Literal["yearly", "once"] = "yearly"
    without_noise: FiniteFloat | None = None

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        distributions.check_listed(self.distribution, self.values)
        if is_numeric(self.sd) and np.min(np.asarray(self.sd)) < 0:
            raise InputError("`sd` cannot be negative")
        ends = {"low", "high"}
        ends_count = (
            ends <= set(distributions.DISTRIBUTIONS[self.distribution].key_names()) or ends <= self.model_fields_set
        )
        if ends_count and isinstance(self.low, float) and isinstance(self.high, float) and self.low > self.high:
            raise InputError(f"`low`, {self.low:g}, is above `high`, {self.high:g}")
        return self

    def _ignored_keys(self) -> Iterator[str]:
        return distributions.ignored_keys(self.distribution, self.model_fields_set)


class Output(Part):
    """A named quantity. Other equations may use it, and results report it unless ``report`` is false."""

    has_short_form = True
    value: Equation
    unit: str = ""
    first_age: int = 0
    report: bool = True


class Constraint(Part):
    """``min <= value <= max`` for one player or for all, in ``years``, at the end (``final``), or always."""

    value: Equation
    min: Equation = -math.inf
    max: Equation = math.inf
    player: str | None = None
    years: Years | None = None
    final: bool = False

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if not {"min", "max"} & self.model_fields_set:
            raise InputError("a constraint needs `min`, `max` or both")
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise InputError(f"`min`, {self.min:g}, is above `max`, {self.max:g}")
        return self

    def _ignored_keys(self) -> Iterator[str]:
        if self.final and self.years:
            yield "with final = true the constraint holds at the end only, and not throughout its `years`."


class Player(Part):
    """Who earns ``payoff`` a year, and ``terminal_value`` from the stocks that are left at the horizon."""

    payoff: Equation
    discount_rate: Equation | None = None
    discount_factor: Equation | None = None
    terminal_value: Equation = 0.0

    @model_validator(mode="after")
    def _check_discounting(self) -> Self:
        if (self.discount_rate is None) == (self.discount_factor is None):
            raise InputError("give exactly one of `discount_rate` and `discount_factor`")
        return self


class Statistic(Part):
    """One number that sums up a path. A simulation reports its mean over the runs."""

    value: Equation
    take: Literal["mean", "sum", "min", "max", "last", "first_year", "mean_change", "present_value"] = "mean"
    years: Years | None = None
    discount_factor: Equation = 1.0
    tail_years: int = Field(default=0, ge=0)
    given: str | None = None
    risk: bool | None = None
    unit: str = ""

    def _ignored_keys(self) -> Iterator[str]:
        changed = {"`discount_factor`": self.discount_factor != 1, "`tail_years`": self.tail_years > 0}
        if self.take != "present_value" and (keys := " and ".join(key for key in changed if changed[key])):
            yield f'take = "{self.take}" ignores {keys}. To discount, write take = "present_value".'
        elif self.tail_years and self.discount_factor == 1:
            yield "`tail_years` is ignored without a `discount_factor` below 1."


class Adjustment(Part):
    """Reach the long run of the regime ``target`` by ``last_year``, with the most utility of ``income`` on the way.

    The controls take their long-run values in that year and keep them. ``reach`` gives states or outputs a least
    level then, a number or ``"long run"``; by default every state must reach its long-run level. With
    ``count_afterwards`` the utility of the later years counts too, which values the state that is left.
    """

    last_year: int
    income: Equation | None = None
    risk_aversion: Equation = 0.0
    target: str = "joint"
    target_year: int | None = None
    reach: FrozenMapping[str, Equation] | None = None
    cap_controls: Equation = 0.0
    count_afterwards: bool = False


class Regime(Part):
    """A named way to run the fishery: one planner who maximises the payoffs of the players in ``maximise``."""

    maximise: tuple[str, ...] | None = None
    closed: tuple[str, ...] = ()
    parameters: FrozenMapping[str, Numbers] = Field(default_factory=dict)
    horizon: int | None = Field(default=None, ge=1)
    adjustment: Adjustment | None = None

    def _ignored_keys(self) -> Iterator[str]:
        keys = [f"`{key}`" for key in ("maximise", "closed", "parameters") if getattr(self, key)]
        if self.adjustment and keys:
            yield f"an adjustment path ignores {' and '.join(keys)}. Its long run is that of the regime `target`."


class Rule(Part):
    """A harvest rule. ``sets`` gives each control a value, or gives the control's catch a quota.

    ``memory`` holds the rule's own states, and ``outputs`` its working.
    """

    sets: FrozenMapping[str, Equation]
    memory: FrozenMapping[str, State] = Field(default_factory=dict)
    outputs: FrozenMapping[str, Output] = Field(default_factory=dict)
