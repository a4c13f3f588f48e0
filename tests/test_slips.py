"""The mistakes of a first model file get a warning or an error that names them."""

import pytest
from conftest import model_path

RICKER = """format = 1
time = "discrete"
horizon = 3
[parameters]
delta = 0.05
[states.stock]
initial = 500
range = [0, 1800]
next = "(stock - catch) * exp(0.8 * (1 - (stock - catch) / 900)) * luck"
[shocks.luck]
distribution = "lognormal"
sd = 0.2
[controls.catch]
bounds = [0, "stock"]
[players.fleet]
payoff = "catch - catch^2 / 1000"
discount_rate = "delta"
"""


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("", "", None),
        ("sd = 0.2", "", "has no `sd`"),
        ('distribution = "lognormal"', "", "mean of 0 and multiplies stock"),
        (" * luck", "", "no equation or rule"),
        ("delta = 0.05", "delta = 5", "only 16.7% of this one"),
        ("discount_rate", "discount_factor", "only 5.0% of this one"),
        ("initial = 500", "initial = 500000", "Check the units"),
    ],
)
def test_likely_slips_are_pointed_out_once(cli, tmp_path, right, wrong, message):
    (path := tmp_path / "model.toml").write_text(RICKER.replace(right, wrong))
    run = cli("show", path, "--start", "stock=500" if "initial" not in right else "stock=500000")
    assert run.code == 0
    assert (run.err.count(message), run.err.count("Warning")) == (1, 1) if message else run.err == ""


def test_the_best_policy_can_be_the_default_rule(cli, tmp_path):
    (path := tmp_path / "model.toml").write_text('default_rule = "plan"\n' + RICKER)
    assert cli("simulate", path, "--runs", 5, "--json").json["rule"] == "plan"


@pytest.mark.parametrize(
    ("arguments", "message"), [(["--set", "stock=50"], "--start stock=50"), (["--out", "a.json"], "--json > a.json")]
)
def test_the_right_option_is_named(cli, arguments, message):
    run = cli("solve", model_path("logistic"), *arguments)
    assert (run.code, message in run.err) == (2, True)
