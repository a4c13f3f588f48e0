"""Files in other programs' layouts, through the commands. Most hold a Schaefer stock with an MSY of 100."""

import pandas as pd
import pytest
from conftest import ROOT, model_path

import optfish
from optfish.data.lowestoft import read_lowestoft

FILES = ROOT / "tests" / "files"


@pytest.fixture
def run(cli, monkeypatch):
    def in_folder(folder, command):
        monkeypatch.chdir(FILES / folder)
        return cli(*command.split(), "--json")

    return in_folder


def said(result):
    return " ".join([*result["warnings"], *result.get("remarks", ())])


NEAR_100 = pytest.approx(98, abs=3)
FITS = [
    ("survey-date", "data.csv", pytest.approx(96.54, abs=0.01), "index1 is dated by year.index1"),
    ("uncertainty-columns", "catch.csv cpue.csv se.csv", pytest.approx(97.8, abs=1.5), "weighted by CPUE1 of se.csv"),
    ("uncertainty-columns", "one-table.csv", pytest.approx(97.8, abs=1.5), "weighted by cpue_stdev"),
    ("uncertainty-columns", "limits.csv", pytest.approx(97.8, abs=1.5), "weighted by index_lwr and index_upr"),
    ("index-with-own-years", "data.csv", pytest.approx(97.37, abs=0.01), "obsI has its years from timeI"),
    (
        "forecast-rows",
        "timeseries.txt --column biomass=Bio_all --column catch=dead(B):_1",
        pytest.approx(99.96, abs=0.01),
        "line 2-3, 14-18 (VIRG, INIT, FORE",
    ),
    ("stock-synthesis", "Report.sso", pytest.approx(99.96, abs=0.01), "line 7-8, 19-23 (VIRG"),
    ("thousands-point", "eu_tab.txt --decimal comma", pytest.approx(1114, abs=1), ""),
    ("sag-download", "four-stocks.csv --stock ccc.27.1", NEAR_100, ""),
    ("sag-download", "two-assessments.csv --stock aaa.27.1", NEAR_100, ""),
    ("sag-download", "two-assessments.csv --stock bbb", NEAR_100, "assessment 3 Advice of bbb.27.2, and not 2 Init"),
    ("sag-download", "recent-catches.csv", NEAR_100, "Catches has only 5 years, so Landings is the catch"),
    ("sag-download", "catch-unit.csv", NEAR_100, "Catches is in kt and TBiomass in t"),
    ("many-stocks", "clean.csv --stock AAA_N", NEAR_100, ""),
    ("many-stocks", "stray-cell.csv --stock BBB_S", NEAR_100, ""),
    ("spict-long", "data.txt", NEAR_100, ""),
    ("stock-smart", "export.xlsx", NEAR_100, ""),
    ("unit-hint", "data.csv --unit catch=kt --unit biomass=t", NEAR_100, ""),
    ("catch-parts", "data.csv", NEAR_100, "landings + discards is typically 60% of catch"),
    ("year-labels", "season.csv", pytest.approx(1114, rel=0.01), "1995/96 is 1995"),
    ("year-labels", "prelim.csv", pytest.approx(1114, rel=0.01), ""),
]


@pytest.mark.parametrize(("folder", "arguments", "msy", "note"), FITS, ids=[" ".join(case[:2]) for case in FITS])
def test_a_fit_finds_the_msy_and_says_how_it_read_the_data(run, folder, arguments, msy, note):
    result = run(folder, f"fit {arguments}").json
    assert result["msy"] == msy and note in said(result)
    assert len(result["columns"]) == 2


def test_a_surveys_date_does_no_more_than_time_it():
    undated = pd.read_csv(FILES / "survey-date" / "data.csv").drop(columns="year.index1")
    msys = [optfish.fit(undated, index_timing=share).msy for share in (0, 0.5)]
    assert msys == pytest.approx([97.77, 96.54], abs=0.01)


def test_the_hint_on_units_points_the_right_way(run):
    assert "--unit catch=kt --unit biomass=t" in said(run("unit-hint", "fit data.csv").json)


@pytest.mark.parametrize(
    ("folder", "command", "message"),
    [
        ("thousands-point", "fit eu_tab.txt", "line 4, catch: '1.303' could be 1.303 or 1303"),
        ("sag-download", "fit four-stocks.csv", "aaa.27.1, bbb.27.1, ccc.27.1, ddd.27.1. Choose one, as in --stock"),
        ("sag-download", "fit two-assessments.csv", "holds 2 stocks: aaa.27.1, bbb.27.2"),
        ("sag-download", "fit four-stocks.csv --stock 27", "stocks that '27' could mean"),
        ("many-stocks", "fit stray-cell.csv", "holds 2 stocks: AAA_N, BBB_S"),
        ("many-stocks", "fit stray-cell.csv --stock AAA_N", "line 4: has a number beyond the last column name"),
        ("many-stocks", "fit clean.csv --stock cod", "has no stock 'cod'. It has AAA_N, BBB_S"),
        ("stock-synthesis", "import-assessment Report.sso", "Stock Synthesis report, whose tables by age are not"),
        ("stock-synthesis", "import-assessment .", "as CSV files named natage"),
        ("flr", "import-assessment flstock.csv --stock cod", "no table has a column of stocks"),
        ("histories", "hindcast kt.toml --history h_999.csv", "catch is -999 in 2002, read as missing"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(run, folder, command, message):
    refused = run(folder, command)
    assert refused.code == 2 and message in " ".join(refused.err.split())


@pytest.mark.parametrize("file", ["h_cap.csv", "h_mixed.csv", "h_note.csv"])
def test_a_history_is_read_as_a_fit_reads(run, file):
    means = run("histories", f"hindcast kt.toml --grid 21 --history {file}").json["means"]
    assert (means["stock"]["actual"], means["catch"]["actual"]) == pytest.approx((443.8, 120.5))


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("sc_last.csv", {"warm": 135, "cold": 110, "baseline": 125}),
        ("sc_hash.csv", {"#1": 125, "#2": 150, "last": 175}),
        ("sc_num.csv", {"base": 125, "2030": 100}),
        ("sc_pct.csv", {"low": 112.5, "high": 165}),
        ("sc_unit.csv", {"low": 112.5, "high": 137.5}),
    ],
)
def test_every_scenario_runs(cli, tmp_path, file, expected):
    out = tmp_path / "out.csv"
    run = cli(
        "sweep", model_path("logistic"), "--scenarios", FILES / "scenarios" / file, "--run", "steady", "--out", out
    )
    assert run.code == 0, run.err
    table = pd.read_csv(out, dtype={"scenario": str})
    msy = table[next(head for head in table if head.startswith("catch_MSY"))]
    assert dict(zip(table["scenario"], msy, strict=True)) == pytest.approx(expected)


@pytest.fixture
def imported(cli, tmp_path):
    def run(path):
        result = cli("import-assessment", FILES / path, "--json", "--out", tmp_path / "model.toml").json
        return result, optfish.load(tmp_path / "model.toml").parameter_values

    return run


def test_ages_past_the_plus_group_are_pooled(imported):
    result, values = imported("plus-group/stock")
    assert values["selectivity"][-1] == pytest.approx(1, abs=0.002) and "plus group 6+" in said(result)
    assert (values["stock_weights"][-1], values["catch_weights"][-1]) == pytest.approx((3.765, 3.765), abs=0.001)


@pytest.mark.parametrize(
    ("path", "note"),
    [
        ("fewer-ages/young", "starts at age 1, so age 0 got 0"),
        ("fewer-ages/old", "ends at age 4, so age 5-6 got the value of that age"),
        ("flr/flstock.csv", ""),
        ("flr/ages-down", ""),
    ],
)
def test_an_assessment_gives_back_its_recruitment(imported, path, note):
    result, values = imported(path)
    assert note in said(result)
    # The stock was made with 1.2 and 0.001, and with noise.
    for name, true in (("recruitment_slope", 1.2), ("recruitment_saturation", 0.001)):
        assert abs(values[name] - true) < 2 * result["recruitment"]["standard_errors"][name]
    assert values["recruitment_slope"] == imported("sam-summary/stock")[1]["recruitment_slope"]


def test_an_estimate_beside_its_limits_is_the_spawning_biomass(imported):
    result, _ = imported("sam-summary/stock")
    assert result["certificate"]["median_gap_to_published_ssb"] < 0.005


def test_a_lowestoft_file_may_have_a_comment_on_its_second_line():
    table = read_lowestoft((FILES / "lowestoft-comment" / "nm.dat").read_text(), "nm.dat")
    assert table.values.to_dict("index") == {2000: {1: 0.2, 2: 0.3}, 2001: {1: 0.2, 2: 0.3}}
