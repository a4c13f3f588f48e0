"""The Pyomo models that users edit, solve and export."""

import os
import pickle
import re
import runpy
import sys

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import ROOT, sample
from test_paths import yearly

import optfish
from optfish.studies.export.pyomo_models import from_pyomo, solve_pyomo, to_pyomo
from optfish.studies.export.study import export


@pytest.fixture(scope="module")
def short_game(game):
    return game.with_horizon(8)


def test_components_have_the_model_s_names(short_game):
    m = to_pyomo(short_game)
    assert m.capelin_numbers[1, 1].fixed and m.capelin_numbers[1, 1].value == 240
    assert list(m.capelin_numbers_ages) == [1, 2, 3, 4] and list(m.cod_effort) == list(range(1, 9))
    assert m.cod_numbers_dynamics[3, 6].equality and m.price_cod.mutable
    assert "cod_effort[3]" in str(m.cod_numbers_dynamics[3, 6].expr)
    result, expected = solve_pyomo(m), optfish.solve(short_game)
    assert result.payoffs == pytest.approx(expected.payoffs, rel=1e-8)
    assert pyo.value(m.objective) == pytest.approx(expected.total, rel=1e-8)
    assert [pyo.value(m.cod_catch[year]) for year in m.years] == pytest.approx(expected.paths["cod_catch"], abs=1e-6)
    prices = "shadow price of cod_numbers"
    np.testing.assert_allclose(result.data[prices], expected.data[prices], atol=1e-5)
    assert result.warnings == expected.warnings


def test_edited_params_and_starts_reach_the_result(short_game):
    m = to_pyomo(short_game)
    m.price_cod, m.discount_capelin, m.escapement = 5.0, 0.9, 0.2
    m.capelin_weights[2] = 0.025
    m.capelin_numbers[1, 1].fix(200)
    changed = short_game.with_parameters(
        price_cod=5, discount_capelin=0.9, escapement=0.2, capelin_weights=[0.012, 0.018, 0.025, 0.022]
    ).with_start(capelin_numbers=[200, 163, 78, 38])
    result = solve_pyomo(m)
    assert result.payoffs == pytest.approx(optfish.solve(changed).payoffs, rel=1e-7)
    assert result.model.parameter_values == changed.parameter_values
    assert result.certificate["replay_gap"] < 1e-8


def test_a_parameter_that_varies_is_indexed_by_year():
    model = yearly().with_shock(5, r=0.4)
    m = to_pyomo(model)
    m.r[9] = 0.1
    expected = optfish.solve(model.with_shock(9, r=0.1).with_shock(10, r=0.4))
    assert solve_pyomo(m).total == pytest.approx(expected.total, rel=1e-8)


def test_edits_that_cannot_take_effect_are_refused(short_game):
    m = to_pyomo(short_game)
    m.catchability_capelin = 3.0
    with pytest.raises(optfish.InputError, match="catchability_capelin follows from other parameters"):
        solve_pyomo(m)
    m = to_pyomo(short_game)
    m.free_disposal = 1
    with pytest.raises(optfish.InputError, match="call to_pyomo again"):
        solve_pyomo(m)
    m.free_disposal, m.price_cod = 0, -1
    with pytest.raises(optfish.InputError, match=r"price_cod.*valid range"):
        solve_pyomo(m)


def test_an_added_constraint_matches_a_declared_one_and_its_dual_is_its_cost():
    m = to_pyomo(yearly())
    m.cap = pyo.Param(initialize=120.0, mutable=True)
    m.quota = pyo.Constraint(m.years, rule=lambda m, year: m.catch[year] <= m.cap)
    result = solve_pyomo(m)
    assert result.total == pytest.approx(optfish.solve(yearly(bounds=(0, 120))).total, rel=1e-8)
    assert result.certificate["kkt_residual"] < 1e-7 and not result.warnings
    slope = sum(m.dual[row] for row in m.quota.values())
    m.cap = 120.001
    assert (solve_pyomo(m).total - result.total) / 0.001 == pytest.approx(slope, rel=1e-3)


def test_an_impossible_constraint_is_not_solved():
    m = to_pyomo(yearly())
    m.floor = pyo.Constraint(expr=m.stock[1] >= 900)
    with pytest.raises(optfish.NotSolvedError, match="No feasible path"):
        solve_pyomo(m)
    with pytest.raises(optfish.NotSolvedError, match="iteration limit of 2"):
        solve_pyomo(to_pyomo(yearly(), profile={"paths": {"max_iterations": 2}}))


def test_only_an_optimum_is_read_back():
    model = yearly()
    m = to_pyomo(model)
    with pytest.raises(optfish.NotSolvedError, match="does not hold"):
        from_pyomo(m)
    assert pyo.check_optimal_termination(pyo.SolverFactory("optfish_ipopt").solve(m))
    assert from_pyomo(m).total == pytest.approx(optfish.solve(model).total, rel=1e-8)
    m.delta = 0.1
    with pytest.raises(optfish.NotSolvedError, match="KKT residual"):
        from_pyomo(m)
    m.delta, m.r = 0.05, 0.4
    with pytest.raises(optfish.NotSolvedError, match=r"stock_dynamics\[\d+\] is not met"):
        from_pyomo(m)


def test_other_departures_from_the_model_are_reported():
    m = to_pyomo(yearly(constraints={"floor": {"value": "stock", "min": 550}}))
    m.floor.deactivate()
    m.objective.expr += 5 * m.stock[20]
    result = solve_pyomo(m)
    assert "own equations for floor" in result.warnings[0] and "objective was changed" in result.warnings[-1]
    assert "shadow price of stock" not in result.data


@pytest.mark.parametrize("regime", ["nash", "nash-open-loop"])
def test_the_reply_to_an_equilibrium_is_the_equilibrium(short_game, regime):
    nash = optfish.solve(short_game, regime)
    for against in (None, nash):
        m = to_pyomo(short_game, regime, player="cod", against=against)
        assert m.capelin_effort[2].fixed and m.capelin_numbers[3, 2].fixed == (regime == "nash")
        assert solve_pyomo(m).payoffs == pytest.approx(nash.payoffs, rel=1e-6)


def test_an_adjustment_path():
    iceland = optfish.load("stefansson1994")
    result, expected = solve_pyomo(to_pyomo(iceland, "utility")), optfish.solve(iceland, "utility")
    assert result.payoffs == pytest.approx(expected.payoffs, rel=1e-6)
    assert result.paths["cod_catch"] == pytest.approx(expected.paths["cod_catch"], rel=1e-6)


def test_continuous_time_clones_and_pickles():
    model = sample("logistic").with_horizon(4)
    m = to_pyomo(model)
    assert m.stock_dynamics[0.25, 3].equality
    expected = optfish.solve(model.with_parameters(r=0.3)).total
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.r = 0.3
        assert solve_pyomo(copy).total == pytest.approx(expected, rel=1e-8)
    assert m.r.value == 0.5


def kinked(**fields):
    payoff = "10 * min(catch, 900) - catch ** 2 / 50 + (value if stock > 1 and year != 3 else 0) - abs(catch + 1) / 9"
    return yearly(payoff, parameters={"r": 0.5, "K": 1000, "delta": 0.05, "value": 2}, **fields)


def test_a_bound_follows_its_params_through_a_condition(tmp_path):
    model = yearly("10 * catch - catch ** 2 / 50 if r > 0 else 0", bounds=(0, "max(K * r / 5, 50)"))
    m = to_pyomo(model)
    m.K = 1100
    assert m.catch[3].ub == pytest.approx(110)
    assert solve_pyomo(m).total == pytest.approx(optfish.solve(model.with_parameters(K=1100)).total, rel=1e-8)
    assert "0 0.0 110.0" in export(m, tmp_path / "a.nl")[0].read_text()


def test_conditions_and_names_that_pyomo_has_taken():
    model = kinked(outputs={"name": "2 * catch", "years": "stock"})
    m = to_pyomo(model)
    assert solve_pyomo(m).total == pytest.approx(optfish.solve(model).total, rel=1e-8)
    assert pyo.value(m.name_[2]) == 2 * m.catch[2].value and pyo.value(m.years[2]) == m.stock[2].value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regime": "nash"}, "name one of: cod, capelin"),
        ({"regime": "nash", "player": "cdo"}, "Did you mean 'cod'"),
        ({"player": "cod"}, "one decision maker"),
        ({"regime": "jiont"}, "Did you mean 'joint'"),
        ({"regime": "nash", "player": "cod", "against": 3}, "against: expected a path"),
    ],
)
def test_bad_requests(game, arguments, message):
    with pytest.raises(optfish.InputError, match=message):
        to_pyomo(game, **arguments)


def test_another_reader_solves_the_nl_file(short_game, tmp_path):
    files = export(short_game, tmp_path / "game.nl")
    assert sorted(files) == sorted(tmp_path.iterdir()) and len(files) == 3
    nlp = ca.NlpBuilder()
    nlp.import_nl(str(tmp_path / "game.nl"))
    problem = {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}
    options = {"expand": True, "print_time": False, "ipopt": {"sb": "yes", "print_level": 0, "bound_relax_factor": 0}}
    found = ca.nlpsol("nl", "ipopt", problem, options)(
        x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub
    )
    expected = optfish.solve(short_game)
    assert -float(found["f"]) == pytest.approx(expected.total, rel=1e-6)
    column = (tmp_path / "game.col").read_text().splitlines().index("cod_effort[8]")
    assert float(found["x"][column]) == pytest.approx(expected.paths["cod_effort"][-1], rel=1e-5)


AMPL_SOLVER = """
import pathlib, re, sys
import casadi as ca

if "-AMPL" not in sys.argv:
    sys.exit(print("stand-in 1.0.0 ASL(20200101)"))
file = pathlib.Path(next(word for word in sys.argv if word.endswith(".nl")))
file.write_text(re.sub(r"^S.*\\n(\\d.*\\n)*", "", file.read_text(), flags=re.M))
nlp = ca.NlpBuilder()
nlp.import_nl(str(file))
solver = ca.nlpsol("nl", "ipopt", {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)})
found = solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)
counts = [len(nlp.g)] * 2 + [len(nlp.x)] * 2
lines = ["done", "", "Options", 3, 1, 1, 0, *counts, *found["lam_g"].nonzeros(), *found["x"].nonzeros()]
lines.append(f"objno 0 {0 if solver.stats()['success'] else 200}")
file.with_suffix(".sol").write_text("".join(f"{line}\\n" for line in lines))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a script")
def test_a_solver_on_the_path_is_found_and_gives_duals(tmp_path, monkeypatch):
    (tmp_path / "stand_in").write_text(f"#!{sys.executable}{AMPL_SOLVER}")
    (tmp_path / "stand_in").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    model, prices = yearly(), "shadow price of stock"
    expected = optfish.solve(model)
    for result in (optfish.solve(model, backend="pyomo:stand_in"), solve_pyomo(to_pyomo(model), "stand_in")):
        assert result.total == pytest.approx(expected.total, rel=1e-6)
        assert result.certificate["kkt_residual"] < 1e-6
        np.testing.assert_allclose(result.data[prices], expected.data[prices], atol=1e-5)
    m = to_pyomo(model)
    m.floor = pyo.Constraint(expr=m.stock[1] >= 900)
    with pytest.raises(optfish.NotSolvedError, match="No feasible path"):
        solve_pyomo(m, "stand_in")


def test_users_text_stays_text_in_exports(tmp_path):
    text = "x\n$call echo marker\n'; execute \"marker"
    model = kinked(title=text, name=text)
    export(model, tmp_path / "a.gms")
    export(model, tmp_path / "a.nl")
    gams = (tmp_path / "a.gms").read_text()
    assert [line[0] for line in gams.splitlines() if "marker" in line] == ["*"]
    assert "ifThen(" in gams and "USING dnlp maximizing" in gams and not re.search("Expr_if|then=|==", gams)
    assert all("marker" not in line.partition("#")[0] for line in (tmp_path / "a.nl").read_text().splitlines())


def test_the_export_command(cli, tmp_path):
    run = cli(
        "export",
        "sumaila1997",
        "--horizon",
        3,
        "--regime",
        "nash",
        "--player",
        "cod",
        "--out",
        tmp_path / "a.gms",
        "--json",
    )
    assert run.json == {"files": [str(tmp_path / "a.gms")], "warnings": []}
    assert "cod_numbers_dynamics_2_6" in (tmp_path / "a.gms").read_text()
    wrong = cli("export", "sumaila1997", "--out", tmp_path / "a.lp")
    assert wrong.code == 2 and ".nl, .gms" in wrong.err


def test_the_example_shows_that_stability_has_a_cost(capsys):
    example = runpy.run_path(str(ROOT / "examples" / "pyomo_catch_stability.py"))
    costs = list(map(float, re.findall(r"costs ([\d.]+)", capsys.readouterr().out)))
    assert 0 < costs[0] < costs[1] < costs[2]
    catch = example["stable"].paths["cod_catch"]
    assert np.abs(catch[1:] / catch[:-1] - 1).max() == pytest.approx(0.05, abs=1e-6)
