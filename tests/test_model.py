import math
import pickle

import casadi as ca
import numpy as np
import pytest
from conftest import model_path, sample

import optfish

LOGISTIC = model_path("logistic").read_text()
MATRIX = np.array([[1.0, 2, 0], [0, 1, 3], [4, 0, 1]])


def traced(equation, x):
    model = optfish.Model(
        time="discrete",
        states={"x": {"initial": x, "next": "x"}},
        controls={"u": {}},
        outputs={"y": equation},
        players={"one": {"payoff": "u", "discount_rate": 0}},
    )
    return ca.Function("y", [model.graph.x], [model.graph.exact.outputs])(x).full().ravel()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.exp(-x) * np.sqrt(x) / np.log(1 + x),
        lambda x: (MATRIX * x).sum(axis=1) + x @ MATRIX - MATRIX @ x,
        lambda x: np.array([x[0], 2.0, x[1] ** 1.5]) * sum(x),
        lambda x: np.where(x > 1, np.maximum(x, 2), np.clip(x, 0.6, 0.7)),
        lambda x: np.concatenate([[np.max(x)], np.cumsum(x)[:-1]]) + np.mean(x) + len(x),
        lambda x: np.dot(x, x) + np.abs(1 - x).min() + np.prod(x),
        lambda x: np.exp(np.array([x[0], x[2]])),
    ],
)
def test_numpy_code_traces_to_what_numpy_computes(function):
    x = np.array([0.5, 1.5, 3.0])
    assert traced(lambda v: function(v.x), x) == pytest.approx(np.ravel(function(x)), rel=1e-14)


def filled(v):
    out = np.zeros(2)
    out[0] = v.x[0]
    return out


@pytest.mark.parametrize("equation", [lambda v: math.exp(v.x[0]), lambda v: max(v.x[0], 1), filled])
def test_code_that_cannot_be_traced_is_refused(equation):
    with pytest.raises(optfish.InputError, match=r"outputs\.y"):
        traced(equation, [1.0, 2.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x[0]^2 + 1e-1", 2.1),
        ("sum(x[1:]) + mean(x) + max(x) + min(x[2], 2.5, 9)", 12.5),
        ("1 if 1 < x[1] <= 2 and not x[0] > 5 else 0", 1),
        ("sum([x[-1], 2 * x[:2]])", 9),
        ("smooth_max(x[0], 1, 5)", 1),
    ],
)
def test_expressions(text, expected):
    assert traced(text, [1.0, 2.0, 3.0]) == pytest.approx([expected])


@pytest.mark.parametrize(
    "text", ["__import__('os').system('true')", "x.__class__", "(lambda: 1)()", "'a'", "[y for y in x]", "(" * 5000]
)
def test_expressions_cannot_run_code(text):
    with pytest.raises(optfish.InputError):
        traced(text, [1.0])


def test_python_keywords_are_ordinary_names(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(LOGISTIC.replace("catch", "yield").replace("delta", "lambda"))
    assert optfish.solve(path).total == pytest.approx(optfish.solve(sample("logistic")).total)


def test_python_and_file_declarations_agree_and_pickle():
    model = optfish.Model(
        time="continuous",
        parameters={"r": 0.5, "K": optfish.Parameter(value=1000, unit="kt")},
        states={"stock": optfish.State(initial=400, drift=lambda v: v.r * v.stock * (1 - v.stock / v.K) - v.catch)},
        controls={"catch": optfish.Control()},
        players={
            "fleet": optfish.Player(
                payoff=lambda v: (10 - 0.01 * v.catch) * v.catch - 2000 * v.catch / v.stock, discount_rate=0.05
            )
        },
    )
    copy = pickle.loads(pickle.dumps(model))
    assert optfish.solve(copy).total == pytest.approx(optfish.solve(sample("logistic")).total, rel=1e-9)


def test_models_are_immutable_and_share_their_graph(game):
    changed = game.with_parameters(price_cod=9).with_start(capelin_numbers=100)
    assert game.parameter_values["price_cod"] == 6.78
    assert changed.graph is game.graph
    assert list(changed.initial_state[-4:]) == [100] * 4
    with pytest.raises(TypeError):
        game.parameters["price_cod"] = 1


def test_a_default_follows_the_parameters_it_is_made_of():
    model = sample("logistic").extend(parameters={"half": "K / 2", "quarter": "half / 2"})
    assert model.with_parameters(K=80).parameter_values["quarter"] == 20
    assert model.with_parameters(half=8).parameter_values["quarter"] == 4
    assert model.with_shock(3, K=40).parameter_table([2, 3])[:, -1].tolist() == [250, 10]


@pytest.mark.parametrize("name", optfish.model_names())
def test_shipped_models_save_and_load(name, tmp_path):
    model = optfish.load(name)
    model.save(tmp_path / "copy.toml")
    copy = optfish.load(tmp_path / "copy.toml")
    assert copy.parameter_values == model.parameter_values
    assert str(copy.graph.exact.payoffs) == str(model.graph.exact.payoffs)
    assert all(parameter.source for parameter in model.parameters.values())


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, line_end):
    path = tmp_path / "model.toml"
    path.write_bytes(LOGISTIC.replace("Logistic", "Tromsø").replace("\n", line_end).encode(encoding))
    assert optfish.load(path).title == "Tromsø stock, one fleet"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("drift =", "drfit =", "states.stock: unknown key 'drfit'. Did you mean 'drift'?"),
        ("[players.fleet]", "[player.fleet]", "unknown key 'player'. Did you mean 'players'?"),
        ("1 - stock / K", "1 - stok / K", "states.stock.drift: unknown name 'stok'. Did you mean 'stock'?"),
        ('player = "fleet"', 'player = "flet"', "controls.catch.player: unknown player 'flet'. Did you mean 'fleet'?"),
        ("value = 1000", "value = -5", "parameters.K: -5 is outside its valid range, 0 to inf kt"),
        ("r = 0.5", "r = nan", "parameters.r.value: nan"),
        ("r = 0.5", "r = 0,5", "line 7"),
        ("r = 0.5", 'r = "2 * r"', "defined in terms of itself"),
        ("r = 0.5", 'r = "stock"', "parameters.r: cannot depend on a state"),
        ("horizon = 50", "horizon = 1000000", "horizon: must be less than or equal to 2000"),
        ("initial = 400", "initial = -1", "the start -1 is outside"),
        ("delta = 0.05", "delta = -0.1", "players.fleet: the discount factor"),
        ("[0, inf]", "[5, 1]", "lower bound 5 is above"),
        ("[0, inf]", "[5]", "controls.catch.bounds: expected a list"),
        ("format = 1", "format = 2", "reads format = 1"),
        ("format = 1", 'format = 1\nextends = "model.toml"', "extends itself"),
        ('"continuous"', '"discrete"', "in discrete time a state has `next`"),
        ("sigma = 0.1", "stock = 0.1", "already used"),
    ],
)
def test_mistakes_are_named_with_their_place(tmp_path, old, new, message):
    path = tmp_path / "model.toml"
    path.write_text(LOGISTIC.replace(old, new, 1))
    with pytest.raises(optfish.InputError) as caught:
        optfish.load(path)
    assert message in str(caught.value)
    assert "model.toml" in str(caught.value)
