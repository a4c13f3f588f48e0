"""The distributions of a shock. All that optfish knows about one is in its class, and no other module asks for a name.

A distribution's fields are the keys of a shock that it takes. Engines fill them with what they compute with: numbers
on a grid, arrays by year in a simulation, and CasADi columns when the graph is read.
"""

import abc
import dataclasses
import enum
import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from optfish.errors import InputError
from optfish.model.expressions import evaluate
from optfish.model.inputs import Equation, combined
from optfish.model.symbols import from_sx, to_sx

Floats: TypeAlias = NDArray[np.float64]
# A number, an array or a CasADi column.
Argument: TypeAlias = Any
# An expression of the year may miss the end of its range by rounding, as 0.1 * 3 misses 0.3.
ROUNDING = 1e-12
# The keys of a shock that list its outcomes and their probabilities. Each of the others is one equation.
LISTED, PROBABILITIES = "values", "probabilities"
# Lets a third be written as 0.333333.
SUM_TOLERANCE = 2e-6


class Form(enum.Enum):
    """How a shock ``w`` follows from one standard variable: ``u`` uniform from 0 to 1, or ``z`` standard normal."""

    UNIFORM = "w = first + (second - first) u"
    NORMAL = "w = first z"
    LOGNORMAL = "w = exp(first z - first^2 / 2)"

    @property
    def standard_distribution(self) -> str:
        """The name of the standard variable's distribution, whose keys then have their defaults."""
        return "uniform" if self is Form.UNIFORM else "normal"


class StandardForm(NamedTuple):
    kind: Form
    first: Argument
    second: Argument = 0.0

    def shocks_at(self, points: Floats) -> Floats:
        """The shock at these values of the standard variable."""
        match self.kind:
            case Form.UNIFORM:
                return self.first + (self.second - self.first) * points
            case Form.NORMAL:
                return self.first * points
            case Form.LOGNORMAL:
                return np.exp(self.first * points - self.first**2 / 2)


class Requirement(NamedTuple):
    """Where a condition on a distribution's keys ``holds``, and what to say where it does not.

    ``complaint`` is a format string of the keys and of ``when``, which names the year.
    """

    holds: NDArray[np.bool_]
    complaint: str


@dataclasses.dataclass(frozen=True)
class Distribution(abc.ABC):
    """The abstract members are all that a new distribution needs. Draws and nodes then come from its quantiles."""

    name: ClassVar[str]
    description: ClassVar[str]
    """In words, as a format string of the keys."""

    @classmethod
    def key_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls))

    @classmethod
    def doubts(cls, stated: Collection[str]) -> Iterator[str]:
        """Likely slips in a shock of a model file that has only the keys ``stated``."""
        yield from ()

    @property
    def equations(self) -> dict[str, Argument]:
        """By key, the arguments that may depend on parameters and on the year."""
        return {key: getattr(self, key) for key in self.key_names() if key != LISTED}

    @abc.abstractmethod
    def requirements(self) -> Iterator[Requirement]:
        """What makes the keys valid, for arrays of them."""

    @property
    @abc.abstractmethod
    def mean(self) -> str:
        """An expression as in a model file, with each key in braces: text, so that a model can be saved with it."""

    @property
    @abc.abstractmethod
    def standard_deviation(self) -> Argument:
        """For CasADi columns."""

    @property
    @abc.abstractmethod
    def support(self) -> tuple[Argument, Argument]:
        """The lowest and the highest value."""

    @abc.abstractmethod
    def quantiles(self, shares: Floats) -> Floats:
        """The values below which these shares of the draws fall."""

    @abc.abstractmethod
    def density(self, shocks: Floats) -> Floats:
        """The probability density or, for a distribution with ``outcomes``, the probability."""

    @property
    @abc.abstractmethod
    def standard_form(self) -> StandardForm | None:
        """What lets a grid split the shock at a jump or a kink. With None it refuses a model that needs that."""

    @property
    def outcomes(self) -> tuple[float, ...]:
        """All the values of a distribution that has only a few. A grid sums over them, and needs no splitting."""
        return ()

    @property
    def is_switched_off(self) -> bool:
        """Whether a grid may put the shock's value without noise in its place."""
        return False

    def deviations(self, mean: ca.SX, constant: ca.SX) -> list[Argument]:
        """Columns that are all zero if, and only if, every draw is ``constant``."""
        return [self.standard_deviation, mean - constant]

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """A released distribution must keep giving the same numbers for the same seed."""
        return self.quantiles(random.random(shape))

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        """Nodes ``w`` and probabilities ``p`` with ``E f = sum of p f(w)``: Gauss-Legendre's, in the quantiles."""
        points, weights = np.polynomial.legendre.leggauss(count)
        return self.quantiles((points + 1) / 2), weights / weights.sum()

    def equally_likely_nodes(self, count: int) -> tuple[Floats, Floats]:
        """The same for an ``f`` that jumps, where Gauss's nodes gain nothing."""
        return self.quantiles((np.arange(count) + 0.5) / count), np.full(count, 1 / count)


DISTRIBUTIONS: dict[str, type[Distribution]] = {}
Registered = TypeVar("Registered", bound=type[Distribution])


def register(distribution: Registered) -> Registered:
    """Let shocks name this distribution. One that lacks a member is refused here, and not midway through a study."""
    if inspect.isabstract(distribution):
        raise TypeError(f"{distribution.__name__} lacks {', '.join(sorted(distribution.__abstractmethods__))}")
    if lacking := [name for name in ("name", "description") if not hasattr(distribution, name)]:
        raise TypeError(f"{distribution.__name__} lacks {', '.join(lacking)}")
    DISTRIBUTIONS[distribution.name] = distribution
    return distribution


def _normal_quantiles(shares: Floats) -> Floats:
    # Loading a model should not wait for scipy.
    from scipy.special import ndtri

    return ndtri(shares)


def _normal_density(deviations: Floats, sd: Argument) -> Floats:
    return np.exp(-((deviations / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


@dataclasses.dataclass(frozen=True)
class _FunctionOfNormal(Distribution):
    """A shock that is a function of ``sd z``, with ``z`` standard normal."""

    description = "sd {sd}"
    sd: Argument

    @property
    @abc.abstractmethod
    def standard_form(self) -> StandardForm: ...

    def requirements(self) -> Iterator[Requirement]:
        holds = (self.sd >= -ROUNDING) & np.isfinite(self.sd)
        yield Requirement(holds, "`sd` is {sd:g}{when}; it cannot be negative or infinite")

    @property
    def is_switched_off(self) -> bool:
        return bool(self.sd == 0)

    def deviations(self, mean: ca.SX, constant: ca.SX) -> list[Argument]:
        return [self.sd, mean - constant]

    def quantiles(self, shares: Floats) -> Floats:
        return self.standard_form.shocks_at(_normal_quantiles(shares))

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return self.standard_form.shocks_at(random.standard_normal(shape) if np.any(self.sd) else np.zeros(shape))

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        """Gauss-Hermite's."""
        points, weights = np.polynomial.hermite_e.hermegauss(count)
        return self.standard_form.shocks_at(points), weights / weights.sum()

    def equally_likely_nodes(self, count: int) -> tuple[Floats, Floats]:
        """Stretched to the right variance, which the quantiles alone fall short of."""
        points = _normal_quantiles((np.arange(count) + 0.5) / count)
        return self.standard_form.shocks_at(points / points.std()), np.full(count, 1 / count)


@register
class Normal(_FunctionOfNormal):
    """With mean 0."""

    name = "normal"
    mean = "0"
    support = (-math.inf, math.inf)

    @property
    def standard_deviation(self) -> Argument:
        return self.sd

    @property
    def standard_form(self) -> StandardForm:
        return StandardForm(Form.NORMAL, self.sd)

    def density(self, shocks: Floats) -> Floats:
        return _normal_density(shocks, self.sd)


@register
class Lognormal(_FunctionOfNormal):
    """With mean 1, and ``sd`` on the log scale."""

    name = "lognormal"
    mean = "1"
    support = (0, math.inf)

    @classmethod
    def doubts(cls, stated: Collection[str]) -> Iterator[str]:
        if "sd" not in stated:
            yield "has no `sd`, so it is 1 on the log scale, which is very noisy."

    @property
    def standard_deviation(self) -> Argument:
        return ca.sqrt(ca.expm1(self.sd**2))

    @property
    def standard_form(self) -> StandardForm:
        return StandardForm(Form.LOGNORMAL, self.sd)

    def density(self, shocks: Floats) -> Floats:
        positive = np.where(shocks > 0, shocks, 1)
        return (shocks > 0) * _normal_density(np.log(positive) + self.sd**2 / 2, self.sd) / positive


@register
@dataclasses.dataclass(frozen=True)
class Uniform(Distribution):
    name = "uniform"
    description = "{low} to {high}"
    mean = "({low} + {high}) / 2"
    low: Argument
    high: Argument

    def requirements(self) -> Iterator[Requirement]:
        yield Requirement(
            (self.low <= self.high + ROUNDING) & np.isfinite(self.low) & np.isfinite(self.high),
            "`low` is {low:g} and `high` is {high:g}{when}; both must be finite, and `low` cannot be above `high`",
        )

    @property
    def standard_deviation(self) -> Argument:
        return (self.high - self.low) / math.sqrt(12)

    @property
    def support(self) -> tuple[Argument, Argument]:
        return self.low, self.high

    @property
    def standard_form(self) -> StandardForm:
        return StandardForm(Form.UNIFORM, self.low, self.high)

    def deviations(self, mean: ca.SX, constant: ca.SX) -> list[Argument]:
        return [self.low - constant, self.high - constant]

    def quantiles(self, shares: Floats) -> Floats:
        return self.standard_form.shocks_at(shares)

    def density(self, shocks: Floats) -> Floats:
        return ((shocks >= self.low) & (shocks <= self.high)) / (self.high - self.low)


@register
@dataclasses.dataclass(frozen=True)
class Choice(Distribution):
    """One of a few values. Without ``probabilities`` they are equally likely."""

    name = "choice"
    description = "one of {values}"
    standard_form = None
    values: tuple[float, ...]
    probabilities: tuple[Argument, ...] = ()

    @property
    def equations(self) -> dict[str, Argument]:
        return {_probability_key(index): share for index, share in enumerate(self.probabilities)}

    @property
    def _outcomes_and_shares(self) -> list[tuple[float, Argument]]:
        shares = self.probabilities or [1 / len(self.values)] * len(self.values)
        return list(zip(self.values, shares, strict=True))

    def requirements(self) -> Iterator[Requirement]:
        for key, share in self.equations.items():
            holds = (share >= -ROUNDING) & (share <= 1 + ROUNDING)
            yield Requirement(holds, f"`probabilities` has {{{key}:g}}{{when}}; each must be from 0 to 1")
        if self.probabilities:
            terms = " + ".join(f"{{{key}:g}}" for key in list(self.equations)[:8]) + " + ..." * (len(self.values) > 8)
            holds = np.abs(sum(self.probabilities) - 1) <= SUM_TOLERANCE
            yield Requirement(holds, f"`probabilities` must add up to 1, and {terms}{{when}} does not")

    @property
    def mean(self) -> str:
        if not self.probabilities:
            return repr(sum(self.values) / len(self.values))
        terms = (f"{value!r} * {{{key}}}" for value, key in zip(self.values, self.equations, strict=True))
        return f"({' + '.join(terms)})"

    @property
    def standard_deviation(self) -> Argument:
        mean = sum(value * share for value, share in self._outcomes_and_shares)
        return ca.sqrt(sum(share * (value - mean) ** 2 for value, share in self._outcomes_and_shares))

    @property
    def support(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    @property
    def outcomes(self) -> tuple[float, ...]:
        return self.values

    def deviations(self, mean: ca.SX, constant: ca.SX) -> list[Argument]:
        return [share * (value - constant) for value, share in self._outcomes_and_shares]

    def quantiles(self, shares: Floats) -> Floats:
        if not self.probabilities:
            return np.array(self.values)[(shares * len(self.values)).astype(int)]
        *edges, total = itertools.accumulate(self.probabilities)
        return np.array(self.values)[sum((shares >= edge / total for edge in edges), np.zeros(shares.shape, int))]

    def density(self, shocks: Floats) -> Floats:
        return np.sum([share * (shocks == value) for value, share in self._outcomes_and_shares], axis=0)

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return super().draw(random, shape) if self.probabilities else random.choice(self.values, shape)

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        values, shares = np.array([pair for pair in self._outcomes_and_shares if pair[1] > 0]).T.copy()
        return values, shares / shares.sum()

    def equally_likely_nodes(self, count: int) -> tuple[Floats, Floats]:
        return self.nodes(count)


class DeclaredShock(Protocol):
    """A shock of a model, which has each key as an attribute."""

    @property
    def distribution(self) -> str: ...

    @property
    def values(self) -> tuple[float, ...]: ...

    @property
    def probabilities(self) -> Equation | None: ...


def _probability_key(index: int) -> str:
    return f"{PROBABILITIES}_{index}"


def equation_of(shock: DeclaredShock, key: str) -> Equation:
    """The equation for one of a distribution's ``equations``, among which each probability stands by itself."""
    name, _, index = key.rpartition("_")
    if name != PROBABILITIES:
        return getattr(shock, key)
    if isinstance(shock.probabilities, tuple):
        return shock.probabilities[int(index)]
    return combined(f"({{}} + {{}})[{index}]", shock.probabilities, (0.0,) * len(shock.values))


def distribution_of(shock: DeclaredShock, argument: Callable[[str], Argument]) -> Distribution:
    """A shock's distribution, with ``argument(key)`` for each key that is an equation."""
    kind = DISTRIBUTIONS[shock.distribution]

    def filled(key: str) -> Argument:
        if key == PROBABILITIES:
            count = 0 if shock.probabilities is None else len(shock.values)
            return tuple(argument(_probability_key(index)) for index in range(count))
        return shock.values if key == LISTED else argument(key)

    return kind(*map(filled, kind.key_names()))


def traced_mean(distribution: Distribution) -> ca.SX:
    """The mean of a distribution whose keys are CasADi columns."""
    keys = {key: from_sx(column, scalar=False, varies=False) for key, column in distribution.equations.items()}
    return to_sx(evaluate(distribution.mean.format(**{key: key for key in keys}), keys))


def describe(shock: DeclaredShock, show: Callable[[Argument], str]) -> str:
    """Such as ``sd 0.1``. ``show`` writes the value of a key."""
    kind = DISTRIBUTIONS[shock.distribution]
    text = kind.description.format(**{key: show(getattr(shock, key)) for key in kind.key_names()})
    return text if shock.probabilities is None else f"{text}, with probabilities {show(shock.probabilities)}"


def all_keys() -> list[str]:
    """The keys that any distribution takes."""
    return list(dict.fromkeys(key for kind in DISTRIBUTIONS.values() for key in kind.key_names()))


def known_name(name: object) -> str:
    if not isinstance(name, str) or name not in DISTRIBUTIONS:
        *others, last = map(repr, DISTRIBUTIONS)
        raise InputError(f"must be {', '.join(others)} or {last}, not {name!r:.60}")
    return name


def check_listed(name: str, values: tuple[float, ...], probabilities: Equation | None) -> None:
    takers = [kind.name for kind in DISTRIBUTIONS.values() if LISTED in kind.key_names()]
    if (name in takers) != bool(values):
        choices = " or ".join(f'"{taker}"' for taker in takers)
        raise InputError(f"`{LISTED}` goes with distribution = {choices}, and only with it")
    if probabilities is not None and PROBABILITIES not in DISTRIBUTIONS[name].key_names():
        raise InputError(f'`{PROBABILITIES}` goes only with distribution = "{Choice.name}"')
    if isinstance(probabilities, tuple) and len(probabilities) != len(values):
        raise InputError(f"there are {len(values)} `{LISTED}` but {len(probabilities)} `{PROBABILITIES}`")


def ignored_keys(name: str, stated: Collection[str]) -> Iterator[str]:
    """A sentence on the keys that a shock has and its distribution does not take."""

    def listed(keys: Collection[str]) -> str:
        return " and ".join(f"`{key}`" for key in keys)

    taken = DISTRIBUTIONS[name].key_names()
    ignored = [key for key in all_keys() if key in stated and key not in (*taken, LISTED)]
    cause = f"a {name} shock is set by {listed([key for key in taken if key != PROBABILITIES])}"
    if ends := [key for key in ignored if key in Uniform.key_names()]:
        yield f'{cause}, and ignores {listed(ends)}. For draws between two ends, write distribution = "{Uniform.name}".'
    if others := [key for key in ignored if key not in ends]:
        yield f"{cause}, and ignores {listed(others)}."
