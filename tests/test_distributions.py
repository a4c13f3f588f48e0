"""Each distribution is defined once, and every engine takes it from there."""

import dataclasses
import math

import numpy as np
import pytest

import optfish
from optfish.engines.simulation.draws import ShockSource, stream
from optfish.model import distributions
from optfish.model.distributions import Distribution, Requirement, distribution_of, register
from optfish.model.numbers import traced_distribution, value_of


@dataclasses.dataclass(frozen=True)
class Ramp(Distribution):
    """The density rises in a straight line from 0 at 0."""

    name = "ramp"
    description = "rising to {high}"
    mean = "2 * {high} / 3"
    standard_form = None
    high: float

    def requirements(self):
        yield Requirement(self.high > 0, "`high` is {high:g}{when}; it must be above 0")

    @property
    def standard_deviation(self):
        return self.high / math.sqrt(18)

    @property
    def support(self):
        return 0, self.high

    def quantiles(self, shares):
        return self.high * np.sqrt(shares)

    def density(self, shocks):
        return ((shocks >= 0) & (shocks <= self.high)) * 2 * shocks / self.high**2


@pytest.fixture(autouse=True)
def with_ramp():
    register(Ramp)
    yield
    del distributions.DISTRIBUTIONS["ramp"]


def fishery(following="luck * sqrt(stock - catch)", **luck):
    return optfish.Model(
        time="discrete",
        horizon=10,
        parameters={"top": 1.5},
        shocks={"luck": luck or {"distribution": "ramp", "high": "top"}},
        states={"stock": {"initial": 0.5, "range": [0, 2], "next": following}},
        controls={"catch": {"bounds": [0, "stock"]}},
        players={"fleet": {"payoff": "log(catch)", "discount_factor": 0.9}},
        statistics={"mean_luck": {"value": "luck"}, "bad_years": {"value": "luck < 0.75"}},
        rules={"half": {"sets": {"catch": "stock / 2"}}},
    )


def test_a_new_distribution_is_checked_described_and_silenced(tmp_path):
    model = fishery()
    assert model.has_noise and not model.varies_by_year
    assert distributions.describe(model.shocks["luck"], str) == "rising to top"
    assert model.evaluate("shocks_without_noise") == pytest.approx([1])
    model.without_noise().save(tmp_path / "calm.toml")
    assert value_of(optfish.load(tmp_path / "calm.toml").with_parameters(top=3), "luck", "") == pytest.approx([2])
    with pytest.raises(optfish.InputError, match="`high` is -1 in year 4; it must be above 0"):
        model.with_shock(4, top=-1)
    with pytest.warns(UserWarning, match="a ramp shock is set by `high`, and ignores `sd`"):
        fishery(distribution="ramp", sd=0.1)


def test_a_new_distribution_is_simulated():
    summary = optfish.simulate(fishery(), "half", runs=4000).summary
    assert [summary["mean_luck"], summary["bad_years"]] == pytest.approx([1, 0.25], abs=0.01)


def test_a_new_distribution_is_solved_on_a_grid():
    """Levhari and Mirman (1980): the value is ``a + b log(stock)``, and the noise enters as ``E log(luck)``."""
    share, mean_log = 1 - 0.5 * 0.9, math.log(1.5) - 0.5
    a = (math.log(share) + 0.9 / share * (0.5 * math.log(1 - share) + mean_log)) / (1 - 0.9)
    (point,) = optfish.policy(fishery()).points
    assert point["controls"]["catch"] == pytest.approx(share * 0.5, rel=2e-3)
    assert point["value"] == pytest.approx(a + math.log(0.5) / share, rel=5e-3)


def test_a_grid_does_not_split_a_distribution_without_a_standard_form():
    with pytest.raises(optfish.InputError, match="cannot follow a ramp shock across a jump"):
        optfish.policy(fishery("where(luck * stock > 0.3, 1, 0.5) * sqrt(stock - catch)"))


def test_an_incomplete_distribution_is_refused():
    class Vague(Distribution):
        name = "vague"

    with pytest.raises(TypeError, match="Vague lacks density, mean, quantiles"):
        register(Vague)
    with pytest.raises(optfish.InputError, match="must be 'normal', 'lognormal', 'uniform', 'choice' or 'ramp'"):
        fishery(distribution="vague")


SHOCKS = {
    "normal": {"sd": 0.3},
    "lognormal": {"sd": 0.3},
    "uniform": {"low": 0.5, "high": 2},
    "choice": {"values": [0.5, 1, 3]},
    "ramp": {"high": 2},
}


@pytest.mark.parametrize("name", [*distributions.DISTRIBUTIONS, "ramp"])
def test_the_members_of_a_distribution_agree(name):
    model = fishery(distribution=name, **SHOCKS[name])
    distribution = distribution_of(model.shocks["luck"], SHOCKS[name].get)
    (mean,), sd = model.evaluate("shocks_without_noise"), float(traced_distribution(model, "luck").standard_deviation)
    draws = distribution.draw(np.random.default_rng(0), (100_000,))
    points = np.array(distribution.outcomes) if distribution.outcomes else np.linspace(-5, 8, 100_001)
    masses = distribution.density(points) * (1 if distribution.outcomes else points[1] - points[0])
    rules = distribution.nodes(15), distribution.equally_likely_nodes(999), (points, masses), (draws, 1 / len(draws))
    for nodes, chances in rules:
        assert [np.sum(chances * nodes), np.sum(chances * (nodes - mean) ** 2)] == pytest.approx(
            [mean, sd**2], rel=0.01, abs=0.002
        )
    assert distribution.support[0] <= draws.min() <= draws.max() <= distribution.support[1]


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("normal", lambda random, shape: 0.3 * random.standard_normal(shape)),
        ("lognormal", lambda random, shape: np.exp(0.3 * random.standard_normal(shape) - 0.3**2 / 2)),
        ("uniform", lambda random, shape: 0.5 + 1.5 * random.random(shape)),
        ("choice", lambda random, shape: random.choice([0.5, 1, 3], shape)),
    ],
)
def test_a_seed_gives_the_released_draws(name, draw):
    source = ShockSource(fishery(distribution=name, **SHOCKS[name]), "luck", np.arange(3.0))
    assert np.array_equal(source.draw(7, 2, 5), draw(stream(7, 2, "luck"), (3, 1, 5)))
