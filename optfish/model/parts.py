"""The parts of a declaration. Their fields are the keys of a model file.

A part takes more than it keeps: a list for a tuple, or a dict for another part. The ``__init__`` under
``TYPE_CHECKING`` tells type checkers and editors so.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from optfish.errors import InputError
from optfish.model import distributions
from optfish.model.inputs import (
    MAX_LIST_LENGTH,
    DiscreteValues,
    Equation,
    EquationLike,
    Numbers,
    NumbersLike,
    TableLike,
    Years,
    is_numeric,
)
from optfish.model.inputs import combined as combined
from optfish.model.validation import Frozen, FrozenMapping

Summary: TypeAlias = Literal["mean", "sum", "min", "max", "last", "first_year", "mean_change", "present_value"]


class Part(Frozen):
    """A part with a ``value`` may be written as that value alone."""

    has_short_form: ClassVar[bool] = False
    note: str = ""

    def __init__(self, /, **fields: object) -> None:
        super().__init__(**fields)
        for remark in self._ignored_keys():
            warnings.warn(f"{type(self).__name__}: {remark}", stacklevel=2)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _ignored_keys(self) -> Iterator[str]:
        """A sentence on each key that was given and that the part's other keys leave without effect."""
        yield from ()

    @model_validator(mode="before")
    @classmethod
    def _expand_short_form(cls, given: object) -> object:
        return {"value": given} if cls.has_short_form and not isinstance(given, dict | cls) else given


class Parameter(Part):
    """A constant of the model. In a :class:`Model` it may be written as its value alone.

    Parameters
    ----------
    value
        A number, a list, or an expression of other parameters and ``year``.
    unit
        A label for tables and figures. Nothing is converted.
    min
        The lowest valid value. A lower one, in any year of the horizon, is refused.
    max
        The highest valid value.
    source
        Where the value comes from.
    by_year
        Replaces ``value`` from each year that it lists.
    note
        A remark for the reader.

    Examples
    --------
    >>> price = optfish.Parameter(value=12, unit="NOK/kg", min=0, by_year={2030: 15})
    >>> price.value, price.by_year
    (12.0, {2030: 15.0})
    """

    has_short_form = True
    value: Equation
    unit: str = ""
    min: float = -math.inf
    max: float = math.inf
    source: str = ""
    by_year: FrozenMapping[int, Numbers] = Field(default_factory=dict)

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            value: EquationLike,
            unit: str = ...,
            min: float = ...,
            max: float = ...,
            source: str = ...,
            by_year: Mapping[int, NumbersLike] = ...,
            note: str = ...,
        ) -> None: ...


class State(Part):
    """A stock, or a list of them by age. Continuous time needs ``drift``; discrete time needs ``next``.

    Parameters
    ----------
    initial
        The start: a number, a list by age, or an expression of parameters.
    drift
        In continuous time, ``dx = drift dt + diffusion dB`` in Itô's sense, with one ``B`` for each state.
    diffusion
        The size of that noise. There is none by default.
    correlation
        The correlation of this state's ``B`` with that of each state named.
    next
        In discrete time, next year's value. It may use ``next.STATE``, which can make the step implicit.
    disposal
        Where not 0, the owner may end a year with less than ``next``.
    bounds
        ``(low, high)``. By default a state stays at or above 0, unless its ``range`` starts below 0.
    range
        ``(low, high)``: where the state is expected to go, which is the box of a grid.
    values
        Makes it a discrete state, which takes only these. It stays as it is unless ``next`` or an event changes it.
    owner
        The player who manages it.
    report
        False leaves it out of results.
    unit
        A label for tables and figures. Nothing is converted.
    first_age
        The age of the first entry, if it is a list.
    note
        A remark for the reader.

    Examples
    --------
    >>> stock = optfish.State(initial=400, range=[0, "2 * K"], drift="r * stock * (1 - stock / K) - catch")
    >>> stock.range
    (0.0, '2 * K')
    """

    initial: Equation
    drift: Equation | None = None
    diffusion: Equation | None = None
    correlation: FrozenMapping[str, Equation] = Field(default_factory=dict)
    next: Equation | None = None
    disposal: Equation = 0.0
    bounds: tuple[Equation, Equation] | None = None
    range: tuple[Equation, Equation] | None = None
    values: DiscreteValues = ()
    owner: str | None = None
    report: bool = True
    unit: str = ""
    first_age: int = 0

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            initial: EquationLike,
            drift: EquationLike | None = ...,
            diffusion: EquationLike | None = ...,
            correlation: Mapping[str, EquationLike] = ...,
            next: EquationLike | None = ...,
            disposal: EquationLike = ...,
            bounds: Sequence[EquationLike] | None = ...,
            range: Sequence[EquationLike] | None = ...,
            values: Sequence[float] | np.ndarray = ...,
            owner: str | None = ...,
            report: bool = ...,
            unit: str = ...,
            first_age: int = ...,
            note: str = ...,
        ) -> None: ...

    def _ignored_keys(self) -> Iterator[str]:
        if self.values and (keys := [f"`{key}`" for key in ("range", "bounds") if getattr(self, key)]):
            yield f"a state with `values` ignores {' and '.join(keys)}."


class Control(Part):
    """What a player chooses, such as a catch, an effort or a fishing mortality.

    Parameters
    ----------
    player
        Who chooses it. Needed with more than one player.
    bounds
        ``(low, high)``, numbers or equations of states and parameters; 0 to infinity by default. Lists make a control
        by age.
    values
        Makes it a choice among these only, as far as they are within any ``bounds``.
    guess
        A first value for the optimiser; rarely needed.
    catch
        The output that measures what it lands, if that is not the control itself.
    unit
        A label for tables and figures. Nothing is converted.
    first_age
        The age of the first entry, if it is a list.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Control(bounds=[0, "stock"], unit="kt").bounds
    (0.0, 'stock')
    """

    player: str | None = None
    bounds: tuple[Equation, Equation] = (0.0, math.inf)
    values: DiscreteValues = ()
    guess: Equation | None = None
    catch: str | None = None
    unit: str = ""
    first_age: int = 0

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            player: str | None = ...,
            bounds: Sequence[EquationLike] = ...,
            values: Sequence[float] | np.ndarray = ...,
            guess: EquationLike | None = ...,
            catch: str | None = ...,
            unit: str = ...,
            first_age: int = ...,
            note: str = ...,
        ) -> None: ...


class Shock(Part):
    """A random input of a yearly model, which equations use by name.

    Parameters
    ----------
    distribution
        ``"normal"`` (the default, with mean 0), ``"lognormal"`` (with mean 1), ``"uniform"`` or ``"choice"``.
    sd
        The standard deviation of a normal shock, or of a lognormal one's logarithm; 1 by default.
    low
        The lower end of a uniform shock; 0 by default.
    high
        Its upper end; 1 by default.
    values
        The values of a choice.
    probabilities
        One for each of those values, as numbers or expressions of parameters. By default they are equally likely.
    size
        Makes it a list of so many independent draws.
    drawn
        ``"yearly"``, or ``"once"`` for each run, as for an uncertain parameter or starting stock.
    without_noise
        Its value in paths and steady states; the mean by default.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Shock(distribution="lognormal", sd="sigma").drawn
    'yearly'
    """

    distribution: Annotated[str, BeforeValidator(distributions.known_name)] = "normal"
    sd: Equation = 1.0
    low: Equation = 0.0
    high: Equation = 1.0
    values: tuple[FiniteFloat, ...] = ()
    probabilities: Equation | None = None
    size: int | None = Field(default=None, ge=1, le=MAX_LIST_LENGTH)
    drawn: Literal["yearly", "once"] = "yearly"
    without_noise: FiniteFloat | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            distribution: str = ...,
            sd: EquationLike = ...,
            low: EquationLike = ...,
            high: EquationLike = ...,
            values: Sequence[float] | np.ndarray = ...,
            probabilities: EquationLike | None = ...,
            size: int | None = ...,
            drawn: Literal["yearly", "once"] = ...,
            without_noise: float | None = ...,
            note: str = ...,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        distributions.check_listed(self.distribution, self.values, self.probabilities)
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
    """A named quantity that equations may use and results report. It may be written as its value alone.

    Parameters
    ----------
    value
        An equation of anything else in the model.
    unit
        A label for tables and figures. Nothing is converted.
    first_age
        The age of the first entry, if it is a list.
    report
        False leaves it out of results, as mere working.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Output(value="sum(numbers * weights)", unit="t").report
    True
    """

    has_short_form = True
    value: Equation
    unit: str = ""
    first_age: int = 0
    report: bool = True

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            value: EquationLike,
            unit: str = ...,
            first_age: int = ...,
            report: bool = ...,
            note: str = ...,
        ) -> None: ...


class Constraint(Part):
    """``min <= value <= max`` for one player or for all, in some years, at the end, or always.

    Parameters
    ----------
    value
        What is limited.
    min
        The lower limit. Give this, ``max`` or both.
    max
        The upper limit.
    player
        In a game, the only player whom it binds; by default it binds all.
    years
        ``(first, last)``; every year by default.
    final
        If true, it holds at the horizon only.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Constraint(value="stock", min=200, years=[2030, 2040]).years
    (2030, 2040)
    """

    value: Equation
    min: Equation = -math.inf
    max: Equation = math.inf
    player: str | None = None
    years: Years | None = None
    final: bool = False

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            value: EquationLike,
            min: EquationLike = ...,
            max: EquationLike = ...,
            player: str | None = ...,
            years: Sequence[int] | None = ...,
            final: bool = ...,
            note: str = ...,
        ) -> None: ...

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
    """Who earns a payoff from the fishery, and how they discount it.

    Parameters
    ----------
    payoff
        For one year; in continuous time, a rate. The first year is not discounted.
    discount_rate
        A rate ``d`` weighs year ``t`` by ``(1 + d)^-t`` in discrete time, and by ``exp(-d t)`` in continuous time.
    discount_factor
        The weight of next year against this one. Give either this or ``discount_rate``.
    terminal_value
        The value of the stocks that are left at the horizon, discounted from there.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Player(payoff="price * catch - cost * catch / stock", discount_rate=0.05).terminal_value
    0.0
    """

    payoff: Equation
    discount_rate: Equation | None = None
    discount_factor: Equation | None = None
    terminal_value: Equation = 0.0

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            payoff: EquationLike,
            discount_rate: EquationLike | None = ...,
            discount_factor: EquationLike | None = ...,
            terminal_value: EquationLike = ...,
            note: str = ...,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_discounting(self) -> Self:
        if (self.discount_rate is None) == (self.discount_factor is None):
            raise InputError("give exactly one of `discount_rate` and `discount_factor`")
        return self


class Statistic(Part):
    """One number that sums up a path. A simulation reports its mean over the runs.

    Parameters
    ----------
    value
        An equation, evaluated every year.
    take
        ``"mean"`` (the default), ``"sum"``, ``"min"``, ``"max"``, ``"last"``, ``"first_year"`` in which it is true,
        ``"mean_change"`` from year to year, or ``"present_value"``.
    years
        ``(first, last)``. The statistic is left out where a path does not cover them.
    discount_factor
        For a present value, counted from the first of ``years``.
    tail_years
        For a present value: the mean of so many last years goes on for ever.
    given
        Counts only the runs in which this other statistic is not 0.
    risk
        True marks it as a risk: the share of runs in which something happens. If left out, a name that ends in
        ``_probability`` does so.
    unit
        A label for tables and figures. Nothing is converted.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Statistic(value="stock < 100", take="max", risk=True).risk
    True
    """

    value: Equation
    take: Summary = "mean"
    years: Years | None = None
    discount_factor: Equation = 1.0
    tail_years: int = Field(default=0, ge=0)
    given: str | None = None
    risk: bool | None = None
    unit: str = ""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            value: EquationLike,
            take: Summary = ...,
            years: Sequence[int] | None = ...,
            discount_factor: EquationLike = ...,
            tail_years: int = ...,
            given: str | None = ...,
            risk: bool | None = ...,
            unit: str = ...,
            note: str = ...,
        ) -> None: ...

    def _ignored_keys(self) -> Iterator[str]:
        changed = {"`discount_factor`": self.discount_factor != 1, "`tail_years`": self.tail_years > 0}
        if self.take != "present_value" and (keys := " and ".join(key for key in changed if changed[key])):
            yield f'take = "{self.take}" ignores {keys}. To discount, write take = "present_value".'
        elif self.tail_years and self.discount_factor == 1:
            yield "`tail_years` is ignored without a `discount_factor` below 1."


class Adjustment(Part):
    """A path to a regime's long run by a given year, with the most utility of income on the way.

    Parameters
    ----------
    last_year
        The controls take their long-run values in this year, and keep them.
    income
        Whose utility is maximised; the total payoff by default.
    risk_aversion
        The constant relative risk aversion of that utility; 0 by default.
    target
        The regime that gives the long run.
    target_year
        The year of that regime's path which stands for the long run; the middle by default.
    reach
        Least levels of states or outputs at the end, each a number or ``"long run"``. By default every state must reach
        its long-run level.
    cap_controls
        Where not 0, no control may exceed its long-run value.
    count_afterwards
        Counts the utility of the later years too, which values the stock that is left.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Adjustment(last_year=2035, risk_aversion=2, reach={"stock": "long run"}).target
    'joint'
    """

    last_year: int
    income: Equation | None = None
    risk_aversion: Equation = 0.0
    target: str = "joint"
    target_year: int | None = None
    reach: FrozenMapping[str, Equation] | None = None
    cap_controls: Equation = 0.0
    count_afterwards: bool = False

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            last_year: int,
            income: EquationLike | None = ...,
            risk_aversion: EquationLike = ...,
            target: str = ...,
            target_year: int | None = ...,
            reach: Mapping[str, EquationLike] | None = ...,
            cap_controls: EquationLike = ...,
            count_afterwards: bool = ...,
            note: str = ...,
        ) -> None: ...


class Regime(Part):
    """A named way to run the fishery, in which one planner maximises some players' payoffs.

    Parameters
    ----------
    maximise
        The players whose payoffs count; all by default.
    closed
        The players who may not fish.
    parameters
        Values in place of the model's.
    horizon
        A number of years in place of the model's.
    adjustment
        Makes it an adjustment path: an :class:`Adjustment`, or a dict of its keys.
    note
        A remark for the reader.

    Examples
    --------
    >>> optfish.Regime(maximise=["cod"], closed=["capelin"]).closed
    ('capelin',)
    """

    maximise: tuple[str, ...] | None = None
    closed: tuple[str, ...] = ()
    parameters: FrozenMapping[str, Numbers] = Field(default_factory=dict)
    horizon: int | None = Field(default=None, ge=1)
    adjustment: Adjustment | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            maximise: Sequence[str] | None = ...,
            closed: Sequence[str] = ...,
            parameters: Mapping[str, NumbersLike] = ...,
            horizon: int | None = ...,
            adjustment: Adjustment | TableLike | None = ...,
            note: str = ...,
        ) -> None: ...

    def _ignored_keys(self) -> Iterator[str]:
        keys = [f"`{key}`" for key in ("maximise", "closed", "parameters") if getattr(self, key)]
        if self.adjustment and keys:
            yield f"an adjustment path ignores {' and '.join(keys)}. Its long run is that of the regime `target`."


class Rule(Part):
    """A harvest rule, which a simulation follows.

    Parameters
    ----------
    sets
        An equation for each control, or a quota for the output that is the control's ``catch``.
    memory
        The rule's own states, such as last year's quota: each a :class:`State` or a dict, with ``initial`` and
        ``next``.
    outputs
        The rule's working: each an :class:`Output`, a dict or an equation.
    note
        A remark for the reader.

    Examples
    --------
    >>> rule = optfish.Rule(
    ...     sets={"catch": "(0.2 * stock + last_catch) / 2"},
    ...     memory={"last_catch": {"initial": 80, "next": "catch"}},
    ... )
    >>> rule.memory["last_catch"].initial
    80.0
    """

    sets: FrozenMapping[str, Equation]
    memory: FrozenMapping[str, State] = Field(default_factory=dict)
    outputs: FrozenMapping[str, Output] = Field(default_factory=dict)

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            sets: Mapping[str, EquationLike],
            memory: TableLike = ...,
            outputs: TableLike = ...,
            note: str = ...,
        ) -> None: ...
