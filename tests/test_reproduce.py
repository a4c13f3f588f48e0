import math

import pandas as pd
import pytest
from conftest import ROOT

import optfish
from optfish.studies.reproduce import verdicts
from optfish.studies.reproduce.published import read_paper
from optfish.studies.reproduce.result import VERDICTS
from optfish.studies.reproduce.study import PAPERS, reproduce


@pytest.fixture(scope="module")
def ledger():
    return reproduce(runs=200, profile="fast")


def row_of(ledger, paper, figure):
    (row,) = (row for row in ledger.rows if row["paper"] == paper and row["figure"].startswith(figure))
    return row


@pytest.mark.parametrize(
    ("printed", "computed", "counted_from", "expected"),
    [
        ("100", 105.4, 0, "reproduced"),
        ("100.0", 105.4, 0, "close"),
        ("-100", -85, 0, "close"),
        ("100", 116, 0, "not reproduced"),
        ("100", -100, 0, "not reproduced"),
        ("0", 0.4, 0, "reproduced"),
        ("0.0", 0.4, 0, "not reproduced"),
        ("2.7e6", 2.88e6, 0, "reproduced"),
        ("2000", 1996, 1994, "not reproduced"),
        ("2000", math.nan, 1994, "not reproduced"),
    ],
)
def test_the_rule(printed, computed, counted_from, expected):
    assert verdicts.verdict(verdicts.gap(printed, computed, counted_from)) == expected


def test_a_change_within_solver_noise_has_no_direction():
    assert verdicts.rising("", 1, 2, 3).holds
    assert not verdicts.rising("", 1, 3, 2).holds
    assert not verdicts.falling("", 1, 1 - 1e-9).holds
    assert not verdicts.all_of(verdicts.little("", 0.1), verdicts.little("", 0.1, -0.2)).holds


@pytest.mark.parametrize("paper", PAPERS)
def test_every_published_figure_has_one_row_and_every_note_a_figure(ledger, paper):
    figures = [row["figure"] for row in ledger.rows if row["paper"] == paper]
    sections = read_paper(paper).sections.values()
    assert len(set(figures)) == len(figures) == sum(len([*each.cells(), *each.claims]) for each in sections)
    for section in sections:
        for note in section.notes:
            assert set(note.rows) <= {*section.rows, *section.claims}
            assert set(note.columns) <= set(section.columns)


@pytest.mark.parametrize(
    ("paper", "figure", "published", "computed", "verdict"),
    [
        ("sumaila1997", "Table 2: joint total; base", 67.19, 60.25, "close"),
        ("sumaila1997", "Table 4: separate predation; cod discount factor", 3.12, 6.62, "not reproduced"),
        ("aanestad2009", "Table 5.2, equations: capelin; mean growth", 0.578742, 0.578742, "reproduced"),
        ("aanestad2009", "Equilibria: optimal without cod", 5500, 5650, "reproduced"),
        ("poudel2014", "Table 3: optimal; cod_catch", 560, 491.8, "close"),
        ("stefansson1994", "Table 5.1: cod catch 1997; cod profit", 36, 122, "not reproduced"),
        ("stefansson1994", "Table 5.1: cod present value 2023; cod profit", 258, 258, "calibration target"),
        ("link-tol2006", "Table 5: 70-84, K -50%; trawlers", -1189.6, -991, "not reproduced"),
        ("link-tol2006", "Table 8: 0.9; coastal", 685.9, 566, "not reproduced"),
    ],
)
def test_against_independently_computed_figures(ledger, paper, figure, published, computed, verdict):
    row = row_of(ledger, paper, figure)
    assert (row["published"], row["verdict"]) == (published, verdict)
    assert row["computed"] == pytest.approx(computed, rel=0.005)


def test_findings_are_judged_both_ways(ledger):
    holds = row_of(ledger, "sumaila1997", "Findings: Joint management earns most")
    fails = row_of(ledger, "link-tol2006", "Findings: Cuts in g change present values in years 50-64 little under")
    assert (holds["computed"], holds["verdict"]) == (True, "reproduced")
    assert "60.25, 58.98, 57.53" in holds["evidence"]
    assert (fails["computed"], fails["verdict"]) == (False, "not reproduced")
    assert "Equation 13" in fails["reason"]


def test_the_summary_comes_first_and_the_files_hold_every_row(ledger, tmp_path):
    assert str(ledger).splitlines()[2] == "Verdicts by paper"
    for suffix in ("nc", "csv", "md"):
        ledger.save(tmp_path / f"ledger.{suffix}")
    reopened = optfish.open_result(tmp_path / "ledger.nc")
    assert reopened.to_dict() == ledger.to_dict()
    assert reopened.data["verdict"].values.tolist() == [row["verdict"] for row in ledger.rows]
    table = pd.read_csv(tmp_path / "ledger.csv")
    assert table["verdict"].value_counts().to_dict() == ledger.counts()
    assert pd.to_numeric(table["computed"]).notna().sum() > 0.99 * len(table)
    assert (tmp_path / "ledger.md").read_text("utf-8").count("\n| ") > len(table)


def test_the_page_in_the_manual_has_every_published_figure_and_reason(ledger):
    page = (ROOT / "docs" / "ledger.md").read_text("utf-8")
    for row in ledger.rows:
        assert f"| {row['figure'].partition(': ')[2]} | {row['printed']}" in page
        assert row["reason"] in page


def test_the_command(cli, tmp_path):
    rows = cli("reproduce", "link-tol2006", "--json", "--out", tmp_path / "one.nc").json["rows"]
    assert {row["paper"] for row in rows} == {"link-tol2006"}
    assert all(row["verdict"] in VERDICTS and {"figure", "published", "computed", "reason"} <= set(row) for row in rows)
    text = str(optfish.open_result(tmp_path / "one.nc"))
    assert text.index("Verdicts for") < text.index("168.7") < text.index("Reasons for")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["sumaila1979"], "Did you mean 'sumaila1997'"), (["--runs", "1"], "2 runs"), (["--out", "x.doc"], "file type")],
)
def test_refusals(cli, arguments, message):
    run = cli("reproduce", *arguments)
    assert run.code == 2
    assert message in run.err


def test_published_figures_are_not_listed_as_models():
    assert [optfish.load(name).name for name in optfish.model_names()] == optfish.model_names()
    assert "published" not in optfish.model_names()
