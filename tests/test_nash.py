"""Games whose best replies overshoot, cycle, or rest where they should not."""

import pytest

import optfish

TURNS_ONLY = {"nash": {"newton": False}}


def two_player_game(first, second, bounds=(0, 10), **parameters):
    return optfish.Model(
        time="discrete",
        horizon=2,
        parameters=parameters,
        states={"stock": {"initial": 100, "next": "stock - a - b"}},
        controls={"a": {"player": "one", "bounds": bounds}, "b": {"player": "two", "bounds": bounds}},
        players={"one": {"payoff": first, "discount_rate": 0}, "two": {"payoff": second, "discount_rate": 0}},
    )


def test_damping_switches_on_when_replies_overshoot():
    overshooting = two_player_game("-(a - 5 - 2 * (b - 4)) ** 2", "-(b - 4 + 2 * (a - 5)) ** 2")
    result = optfish.solve(overshooting, "nash", profile=TURNS_ONLY)
    assert result.paths["a"] == pytest.approx(5, abs=1e-4)
    assert result.paths["b"] == pytest.approx(4, abs=1e-4)
    assert result.certificate["damping"] < 1


@pytest.mark.parametrize("regime", ["nash", "nash-open-loop"])
def test_newton_reaches_the_equilibrium_that_turns_alone_do(game, regime):
    by_turns = optfish.solve(game, regime, profile=TURNS_ONLY)
    assert optfish.solve(game, regime).payoffs == pytest.approx(by_turns.payoffs, rel=1e-7)


def test_a_game_without_an_equilibrium_is_reported():
    chase = two_player_game("-(a - b) ** 2", "(a - b) ** 2")
    with pytest.raises(optfish.NotSolvedError, match=r"player '(one|two)'.*Try"):
        optfish.solve(chase, "nash")


def near_pennies(income):
    """Matching pennies for a stake of 1 a year, beside a sure income. A player loses only by guessing wrong."""
    model = two_player_game("income + (2 * a - 1) * (2 * b - 1) / 2 + (a - 0.4) ** 2 / 100", "0", (0, 1), income=income)
    return model.extend(players={"two": {"payoff": "income - (2 * a - 1) * (2 * b - 1) / 2 + (b - 0.3) ** 2 / 100"}})


def test_a_cycle_with_little_at_stake_is_an_approximate_equilibrium():
    result = optfish.solve(near_pennies(100), "nash", profile=TURNS_ONLY)
    assert (result.status, result.certificate["approximate"]) == ("approximate", "cycling")
    assert "only an approximate equilibrium" in result.warnings[0]
    assert "only approximate" in str(result)

    def earned(a, b):
        return (2 * a - 1) * (2 * b - 1) / 2 + (a - 0.4) ** 2 / 100

    plays = list(zip(result.paths["a"], result.paths["b"], strict=True))
    by_hand = sum(max(earned(0, b), earned(1, b)) - earned(a, b) for a, b in plays)
    assert (result.certificate["tempted"], result.certificate["gain"]) == ("one", pytest.approx(by_hand, abs=1e-5))
    assert by_hand > 1


@pytest.mark.parametrize(("income", "tolerance"), [(1, 0.05), (100, 0)])
def test_a_cycle_with_much_at_stake_is_a_failure(income, tolerance):
    with pytest.raises(optfish.NotSolvedError, match="cycle"):
        optfish.solve(
            near_pennies(income), "nash", profile={"nash": {"newton": False, "approximate_tolerance": tolerance}}
        )


def test_an_approximate_equilibrium_never_passes_for_an_exact_one():
    model = near_pennies(100)
    assert optfish.compare(model, profile=TURNS_ONLY).to_dict()["status"] == "approximate"
    swept = optfish.sweep(model, {"income": [1, 100]}, profile=TURNS_ONLY)
    assert [row["status"] for row in swept.rows] == ["not solved", "approximate"]
    assert (swept.status, swept.certificate["failed"]) == ("approximate", 1)
    assert "only an approximate" in swept.warnings[-1]
    assert optfish.cooperate(model, profile=TURNS_ONLY).status == "approximate"
    with pytest.raises(optfish.NotSolvedError, match="no derivatives"):
        optfish.sensitivity(model, profile=TURNS_ONLY)
    with pytest.raises(optfish.NotSolvedError, match="only an approximate"):
        optfish.break_even(model, "income", 100, 200, output="nash.total", level=600, profile=TURNS_ONLY)


def test_a_sweep_for_ever_marks_an_approximate_equilibrium():
    model = near_pennies(100).extend(
        states={"stock": {"next": "stock"}}, players={name: {"discount_rate": 9} for name in ("one", "two")}
    )
    swept = optfish.sweep(model, {"income": [100]}, regimes=["nash-open-loop"], infinite=True, profile=TURNS_ONLY)
    assert (swept.rows[0]["status"], swept.status) == ("approximate", "approximate")
