import numpy as np
import pytest
from conftest import model_path, sample

import optfish


def test_logistic_growth_and_profit():
    model = sample("logistic")
    r, K = (model.parameter_values[name] for name in ("r", "K"))
    stock, catch = np.linspace(100, 1500, 8), np.array([0.0, 50.0])
    data = optfish.equations(model, {"stock": stock, "catch": catch}).data
    assert data["yearly change in stock"].values == pytest.approx((r * stock * (1 - stock / K))[:, None] - catch)
    assert (data["total payoff"].sel(catch=0) == 0).all()
    assert "total payoff" not in optfish.equations(model, {"stock": stock}).data


def test_sumailas_figure_1(game):
    """Equation 3: the share eaten is the appetite times the prey's density times the ratio of biomasses."""
    of = {
        "share": "predation_rate",
        "density": "prey_density",
        "ratio": "cod_biomass / sum(pool_ages * capelin_biomass)",
    }
    result = optfish.equations(game, {"cod_numbers": ["-50%", "+50%"], "capelin_numbers": ["-50%", "+0%"]}, of)
    data = result.data
    assert data["share"].values == pytest.approx(
        game.parameter_values["appetite"] * (data["density"] * data["ratio"]).values
    )
    assert data["ratio"].values[1, 0] / data["ratio"].values[0, 1] == pytest.approx(6)
    assert len(result.plot(axes=["ratio", "capelin_numbers"], series="share").axes[0].lines) == 2


def test_stefanssons_figure_3_2(cli, tmp_path):
    arguments = "--vary", "last_spawners=0,1500", "--of", "crowding", "--of", "crowding/2", "--out", tmp_path / "a.nc"
    rows = cli("equations", "stefansson1994", *arguments, "--json").json["rows"]
    assert [row["crowding"] for row in rows] == pytest.approx([1, 2 / (1 + np.exp(11.8 * 1000 / 9500))])
    assert optfish.open_result(tmp_path / "a.nc").rows == rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "stok=0:1:3"], "Did you mean 'stock'"),
        (["--vary", "stock=0:1:3", "--of", "grwth"], "unknown name 'grwth'"),
        (["--vary", "stock=0:1:3", "--of", "stock"], "on an axis already"),
        (["--vary", "stock=-5:1:3"], "outside its valid range"),
        (["--vary", "catch=-10%,+10%"], "not percentages"),
        (["--vary", "stock=0:1:1000", "--vary", "r=0:1:1000"], "10,000 points"),
    ],
)
def test_bad_requests(cli, arguments, message):
    run = cli("equations", model_path("logistic"), *arguments)
    assert (run.code, message in run.err) == (2, True), run.err
