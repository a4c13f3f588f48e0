import dataclasses
import functools
import importlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ROOT, model_path, sample
from matplotlib.figure import Figure

import optfish
from optfish.catalog import history_path
from optfish.drawing import rendering as drawing
from optfish.results.base import KINDS
from optfish.studies.crosscheck.result import Crosscheck
from optfish.studies.reproduce.result import Reproduction

LOGISTIC = model_path("logistic")
SHORT = {"run": "solve", "horizon": 5, "jobs": 1}


def assessment():
    years, ages = range(2000, 2020), np.arange(1, 5)
    numbers = np.outer(np.random.default_rng(0).lognormal(8, 0.3, len(years)), np.exp(-0.5 * ages))
    arrays = {"numbers": numbers, "fishing_mortality": 0.3, "natural_mortality": 0.2, "maturity": ages / 4}
    arrays |= {"stock_weights": ages * 0.5, "catch_weights": ages * 0.5}
    tables = {name: pd.DataFrame(np.broadcast_to(each, numbers.shape), years, ages) for name, each in arrays.items()}
    return optfish.import_assessment(tables=tables)


def crosscheck():
    checks = [
        {"name": name, "gap": gap, "tolerance": 1e-3, "passed": gap < 1e-3, "values": [1.0, 1.0 + gap]}
        for name, gap in (("exact", 0.0), ("far", 0.1))
    ]
    return Crosscheck(data=xr.Dataset(), model=sample("logistic"), checks=checks, skipped={})


MAKERS = {
    "path": lambda: optfish.solve(LOGISTIC, horizon=10),
    "comparison": lambda: optfish.compare("sumaila1997", ["joint", "nash"], horizon=8),
    "infinite": lambda: optfish.compare("poudel2014-two-nations", ["joint", "nash"], infinite=True, grid=9),
    "cooperation": lambda: optfish.cooperate("sumaila1997", horizon=3),
    "policy": lambda: optfish.policy("aanestad2009", grid=11),
    "simulation": lambda: optfish.simulate(LOGISTIC, "catch = 0.2 * stock", runs=40, horizon=10),
    "unfished": lambda: optfish.steady_states("aanestad2009", unfished=True),
    "curve": lambda: optfish.steady_curve(LOGISTIC, {"catch": [0, 40, 80], "r": [0.4, 0.5]}),
    "equations": lambda: optfish.equations(LOGISTIC, {"stock": [100, 500, 900], "catch": [0, 50]}),
    "grid": lambda: optfish.sweep(LOGISTIC, {"r": [0.4, 0.6], "delta": [0.02, 0.05, 0.1]}, **SHORT),
    "one at a time": lambda: optfish.sweep(
        LOGISTIC, {"r": [0.49, 0.51], "delta": [0.01, 0.2]}, one_at_a_time=True, **SHORT
    ),
    "risks": lambda: optfish.sweep("stefansson1994", {"minimum_catch": [150, 225]}, run="simulate", runs=20, jobs=1),
    "local": lambda: optfish.sensitivity(LOGISTIC, horizon=5),
    "sobol": lambda: optfish.global_sensitivity(LOGISTIC, {"r": (0.4, 0.6), "delta": (0.02, 0.1)}, samples=8, **SHORT),
    "break-even": lambda: optfish.break_even(
        LOGISTIC, "r", 0.1, 0.9, output="total", level=2000, run="solve", horizon=5
    ),
    "tuning": lambda: optfish.tune(
        sample("logistic").extend(parameters={"f": 0.2}, horizon=5),
        {"f": (0.1, 0.4)},
        rule="catch = f * stock",
        runs=100,
        foresight_runs=0,
    ),
    "hindcast": lambda: optfish.hindcast("aanestad2009", policy=made("policy")),
    "fit": lambda: optfish.fit(history_path(optfish.load("aanestad2009")), ROOT / "examples/models/cod-capelin.toml"),
    "assessment": assessment,
    "crosscheck": crosscheck,
}


@functools.cache
def made(name):
    return MAKERS[name]()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_every_kind_of_result_has_figures():
    public = [getattr(optfish, name) for name in optfish.__all__]
    for kind in KINDS.values():
        assert kind in public
        figures = importlib.import_module(f"{kind.__module__.rpartition('.')[0]}.figures")
        assert figures.GALLERIES[kind].drawings


@pytest.mark.filterwarnings("error::UserWarning:optfish", "error::RuntimeWarning:optfish")
@pytest.mark.parametrize("name", MAKERS)
def test_a_reopened_result_draws_all_its_figures_and_reports_without_its_model(name, tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "DOTS_PER_INCH", 30)
    made(name).save(tmp_path / "saved.nc")
    result = optfish.open_result(tmp_path / "saved.nc")
    assert all(hasattr(result, key) for key in result.to_dict()) and not hasattr(result, "misspelt")
    assert result.figures == made(name).figures != {}
    for kind in result.figures:
        panels = [panel for panel in result.plot(kind).axes if panel.get_label() != "<colorbar>"]
        assert panels
        assert all(panel.has_data() and panel.get_xlabel() for panel in panels)
    dataclasses.replace(result, model=None).save(tmp_path / "report.html")
    assert "<figure>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_comparison_shows_its_numbers_with_units():
    result = made("comparison")
    figure = result.plot()
    stock, *_, bars = figure.axes
    assert (stock.get_ylabel(), bars.get_xlabel()) == ("cod stock (Mt)", "present value (billion NOK)")
    assert stock.lines[1].get_ydata() == pytest.approx(result.data["cod_stock"].sel(regime="nash").values)
    joint = result.regimes["joint"]
    assert [bar.get_width() for bar in bars.containers[0]] == [*joint["payoffs"].values(), joint["total"]]
    assert legend(figure) == ["joint", "nash"]


def test_weight_at_age_in_a_chosen_year():
    result = made("comparison")
    (panel,) = result.plot("ages", series="weight_at_age", at={"year": 5}).axes
    assert panel.lines[0].get_ydata() == pytest.approx(result.data["weight_at_age"].sel(regime="joint", year=5).values)


def test_slices_are_the_policy():
    policy = made("policy")
    choices = {"at": {"herring": 1500}, "ranges": {"cod": (500, 6000), "capelin": (0, 8000)}}
    figure = policy.plot("slices", series="cod_catch", axes=["cod", "capelin"], **choices)
    cod, catch = figure.axes[0].lines[1].get_data()
    assert (cod[0], cod[-1], legend(figure)[1]) == (500, 6000, "capelin 3,000 kt")
    assert catch == pytest.approx(policy(cod=cod, capelin=3000, herring=1500)["cod_catch"], rel=1e-3, abs=1e-3)


def test_paths_end_at_the_stable_equilibrium():
    result, axes = made("unfished"), ["capelin", "cod", "herring"]
    paths = [line.get_data_3d() for line in result.plot(axes=axes).axes[0].lines if line.get_linestyle() == "-"]
    assert len(paths) == 8
    for path in paths:
        assert np.array(path)[:, -1] == pytest.approx([result.equilibria[0]["state"][name] for name in axes], rel=1e-3)


def test_paths_under_a_policy_follow_the_simulator():
    policy = optfish.policy(sample("logistic").without_noise(), grid=41)
    years, stock = policy.plot("paths", at={"stock": 400}).axes[0].lines[0].get_data()
    simulated = optfish.simulate(policy.model, policy, horizon=4).data["stock"].values
    assert np.interp(range(4), years, stock) == pytest.approx(simulated, rel=0.01)


def test_a_tornado_puts_the_widest_swing_on_top():
    result = made("one at a time")
    (panel,) = result.plot().axes
    assert [text.get_text() for text in panel.get_yticklabels()] == ["delta: 0.01 to 0.2", "r: 0.49 to 0.51"]
    lowest = panel.containers[0][0]
    assert lowest.get_x() + lowest.get_width() == pytest.approx(result.rows[3]["total"])


def test_a_curve_can_be_drawn_against_one_of_its_findings():
    result = made("curve")
    line = result.plot("lines", axes="stock", series="total payoff", at={"r": 0.4}).axes[0].lines[0]
    assert line.get_xdata() == pytest.approx(result.data["stock"].sel(r=0.4).values)


def test_risks_share_a_panel():
    assert legend(made("risks").plot("risk")) == ["collapse probability", "recovery probability"]


def test_verdicts_are_counted_by_paper():
    verdicts = [("first", "reproduced"), ("first", "reproduced"), ("first", "close"), ("second", "not reproduced")]
    rows = [{"paper": paper, "verdict": verdict} for paper, verdict in verdicts]
    result = Reproduction(data=xr.Dataset(), model=None, rule="", papers={}, rows=rows)
    bars = result.plot().axes[0].containers
    assert [[bar.get_width() for bar in verdict] for verdict in bars] == [[2, 0], [1, 0], [0, 1], [0, 0]]


def test_one_result_can_be_drawn_over_another():
    figure = made("path").plot(onto=(own := Figure(figsize=(4, 2))))
    assert made("simulation").plot("paths", onto=figure) is own
    assert [len(panel.lines) for panel in own.axes] == [2, 2]
    assert own.get_size_inches().tolist() == [4, 2]


@pytest.mark.parametrize(
    ("name", "choices", "message"),
    [
        ("policy", {"at": {"herring": -1}}, "outside the grid's box"),
        ("policy", {"at": {"cod": 1}}, "Choose from: herring"),
        ("policy", {"axes": ["cod", "cod"]}, "takes 2 of"),
        ("policy", {"ranges": {"cod": (5, 5)}}, "the lower one first"),
        ("comparison", {"figure": "ages", "at": {"year": 99}}, "from 1 to 8"),
        ("grid", {"figure": "lines", "axes": "r", "at": {"delta": 0.03}}, "0.02, 0.05, 0.1"),
    ],
)
def test_bad_choices_say_what_is_valid(name, choices, message):
    with pytest.raises(optfish.InputError, match=message):
        made(name).plot(**choices)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_dollars_and_underscores_stay_text(tmp_path, suffix, start):
    unit, names = r"$_\nonsense^$", [r"_$x^$", "$_$"]
    result = made("comparison")
    data = result.data.assign_coords(regime=names)
    data["cod_stock"] = data["cod_stock"].assign_attrs(units=unit)
    regimes = {name: {"payoffs": {"$^$": 1.0, "_": 2.0}} for name in names}
    odd = dataclasses.replace(result, data=data, regimes=regimes)
    odd.save(path := tmp_path / f"figure.{suffix}")
    assert path.read_bytes().startswith(start)
    figure = odd.plot()
    figure.savefig(path)
    assert unit in figure.axes[0].get_ylabel()
    assert legend(figure) == ["$x^$", "$ $"]


def test_a_failed_drawing_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "figure.png").write_text("old")
    monkeypatch.setattr("optfish.drawing.gallery.render", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        made("path").save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_matplotlib_is_imported_only_to_draw_and_pyplot_never(tmp_path):
    script = f"""
import sys, optfish, optfish.cli.main
result = optfish.solve({str(LOGISTIC)!r}, horizon=3)
str(result), print("matplotlib" in sys.modules)
result.save({str(tmp_path / "figure.png")!r}), print("matplotlib" in sys.modules, "matplotlib.pyplot" in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["False", "True", "False"]


def test_the_overview_smooths_pulses_and_says_so():
    pulsed = sample("logistic").extend(
        time="discrete", states={"stock": {"drift": None, "diffusion": None, "next": "stock"}}
    )
    rule = optfish.Rule(sets={"catch": "100 * (year - 2 * floor(year / 2))"})
    result = optfish.compare(pulsed.with_rule("pulses", rule), "pulses", horizon=40)
    figure = result.plot(series="catch")
    assert "pulsed" in figure.get_suptitle()
    assert np.nanmax(figure.axes[0].lines[0].get_ydata()) == pytest.approx(50)
    assert result.plot("paths", series="catch").axes[0].lines[0].get_ydata().max() == 100
