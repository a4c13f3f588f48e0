"""A choice whose values are not equally likely."""

import numpy as np
import pytest

import optfish
from optfish.engines.simulation.draws import ShockSource, stream
from optfish.results.about import structure_tables


def fishery(values=(0.5, 1.5), **shock):
    return optfish.Model(
        time="discrete",
        parameters={"p": 0.25, "shares": [0.25, 0.75]},
        states={"x": {"initial": 1, "range": [0, 3], "next": "luck * sqrt(x - h)"}},
        controls={"h": {"bounds": [0, "x"]}},
        shocks={"luck": {"distribution": "choice", "values": values, **shock}},
        players={"fleet": {"payoff": "sqrt(h)", "discount_rate": 0.1}},
    )


@pytest.mark.parametrize("given", [[0.25, 0.75], ["p", "1 - p"], "shares", lambda v: v.shares])
def test_the_mean_and_the_draws_follow_the_probabilities(given):
    model = fishery(probabilities=given)
    assert model.evaluate("shocks_without_noise") == pytest.approx([1.25])
    assert optfish.equations(model.without_noise(), {"x": [1]}, "luck").rows[0]["luck"] == pytest.approx(1.25)
    draws = ShockSource(model, "luck", np.arange(2.0)).draw(0, 0, 50_000)
    assert (draws == 0.5).mean() == pytest.approx(0.25, abs=0.005)


def test_probabilities_may_change_by_year_and_are_saved(tmp_path):
    fishery(probabilities=["p", "1 - p"]).with_shock(1, p=1).save(tmp_path / "model.toml")
    model = optfish.load(tmp_path / "model.toml")
    assert model.varies_by_year
    assert optfish.simulate(model, "none", horizon=3).data["x"].values[1] == pytest.approx(1.25, abs=0.05)
    assert (ShockSource(model, "luck", np.arange(2.0)).draw(0, 0, 100)[1] == 0.5).all()
    assert "with probabilities [p, 1 - p]" in structure_tables(model)[2].to_text()
    assert not model.with_parameters(p=1).has_noise


def test_a_grid_values_them_as_it_does_repeated_values():
    weighted, repeated = fishery(probabilities=["p", "1 - p"]), fishery((0.5, 1.5, 1.5, 1.5))
    one, other = (optfish.policy(model, grid=41).points[0]["values"] for model in (weighted, repeated))
    assert one == pytest.approx(other, rel=1e-4)


def test_without_them_a_seed_gives_the_draws_of_the_first_release():
    draws = ShockSource(fishery(), "luck", np.arange(3.0)).draw(7, 0, 20)
    assert (draws == stream(7, 0, "luck").choice((0.5, 1.5), (3, 1, 20))).all()


@pytest.mark.parametrize(
    ("shock", "complaint"),
    [
        ({"probabilities": [0.5, 0.6]}, r"add up to 1, and 0\.5 \+ 0\.6"),
        ({"probabilities": [-0.5, 1.5]}, r"-0\.5; each must be from 0 to 1"),
        ({"probabilities": [0.2, 0.3, 0.5]}, "2 `values` but 3"),
        ({"probabilities": ["p", "p", "1 - 2 * p"]}, "probabilities"),
        ({"probabilities": ["x", "1 - x"]}, "probabilities: cannot depend on a state"),
        ({"probabilities": ["year / 10", "1 - year / 10"]}, "in year 11"),
        ({"probabilities": [1], "distribution": "normal", "values": ()}, "goes only with"),
    ],
)
def test_bad_probabilities_are_refused_with_their_place(shock, complaint):
    with pytest.raises(optfish.InputError, match=rf"shocks\.luck.*{complaint}"):
        fishery(**shock)
