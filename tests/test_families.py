"""A family of equations is one module, which nothing else has to list."""

import sys

import pytest

import optfish
from optfish.fisheries import families

FAMILY = """
from optfish.fisheries.recruitment import beverton_holt

def declare(document):
    return {
        "time": "discrete",
        "states": {"stock": {"next": lambda v: beverton_holt(v.stock - v.catch, v.slope, v.saturation)}},
        "controls": {"catch": {"bounds": [0, "stock"]}},
        "players": {"fleet": {"payoff": "catch", "discount_factor": 0.9}},
    }
"""
MODEL = """
format = 1
family = "salmon"
horizon = 10
parameters = { slope = 2, saturation = 0.001 }
states.stock.initial = 600
"""


@pytest.fixture
def salmon(tmp_path, monkeypatch):
    (tmp_path / "salmon.py").write_text(FAMILY, encoding="utf-8")
    (tmp_path / "river.toml").write_text(MODEL, encoding="utf-8")
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    yield optfish.load(tmp_path / "river.toml")
    del sys.modules[f"{families.__name__}.salmon"], families.salmon


def test_a_new_family_is_loaded_saved_and_solved(salmon, tmp_path):
    salmon.with_start(stock=900).save(tmp_path / "saved.toml")
    path = optfish.solve(tmp_path / "saved.toml")
    assert float(path.data["catch"][0]) == pytest.approx(900 - 1000 * ((2 * 0.9) ** 0.5 - 1), rel=1e-4)
