import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import xarray as xr
from conftest import model_path, sample

import optfish


def test_compare_as_text_and_json(cli):
    text = cli("compare", "sumaila1997").out
    assert all(
        part in text
        for part in ("57.36", "4.7%", "loses by it, without side payments: capelin", "mean_cod_stock", "Sumaila (1997)")
    )
    answer = cli("compare", "sumaila1997", "--set", "price_capelin=0.75", "--json").json
    assert answer["regimes"]["nash"]["payoffs"]["capelin"] == pytest.approx(7.37, abs=0.01)
    assert answer["cooperation_gain"] == pytest.approx(61.12 / 59.13 - 1, abs=3e-4)


def test_solve_as_json(cli):
    answer = cli(
        "solve", model_path("commons"), "--regime", "nash", "--horizon", 7, "--start", "stock=300", "--json"
    ).json
    assert answer["status"] == "solved"
    assert answer["total"] == pytest.approx(sum(answer["payoffs"].values()))
    assert answer["paths"]["stock"][0] == 300
    assert len(answer["paths"]["north_catch"]) == 7
    assert set(answer["certificate"]["deviation_gains"]) == {"north", "south"}


def test_list_and_show(cli):
    assert "sumaila1997-literal" in cli("list", "--json").json["models"]
    assert cli("show", "sumaila1997", "--json").json["parameters"]["price_cod"]["value"] == 6.78
    assert "NOK/kg" in cli("show", "sumaila1997").out


def test_list_imports_nothing_heavy():
    script = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from optfish.cli.main import main; main()"
    )
    loaded = subprocess.run([sys.executable, "-c", script, "list"], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "pyomo", "matplotlib", "xarray"} & set(loaded.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "sumalia1997"], "Did you mean 'sumaila1997'?"),
        (["solve", "sumaila1997", "--set", "price_cdo=1"], "Did you mean 'price_cod'?"),
        (["solve", "sumaila1997", "--set", "discount_cod=1.5"], "valid range, 0 to 1"),
        (["solve", "sumaila1997", "--set", "price_cod=abc"], "not a number"),
        (["solve", "sumaila1997", "--set", "price_cod=inf"], "valid range"),
        (["solve", "sumaila1997", "--start", "cod=1"], "cod_numbers"),
        (["solve", "sumaila1997", "--regime", "nahs"], "Did you mean 'nash'?"),
        (["solve", "sumaila1997", "--horizon", "100000"], "from 1 to 2000"),
        (["solve", "sumaila1997", "--profile", "fats"], "Did you mean 'fast'?"),
        (["solve", "sumaila1997", "--out", "missing/a.nc"], "does not exist"),
        (["solve", "sumaila1997", "--out", "a.txt"], "unknown file type"),
    ],
)
def test_bad_input_exits_2(cli, arguments, message):
    run = cli(*arguments)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_not_solved_exits_1_and_keeps_the_old_file(cli, tmp_path):
    (tmp_path / "old.csv").write_text("old")
    run = cli("compare", "sumaila1997", "--set", "escapement=5", "--out", tmp_path / "old.csv", "--json")
    assert run.code == 1
    assert "'capelin_escapement'" in run.err
    assert '"status": "not solved"' in run.out
    assert (tmp_path / "old.csv").read_text() == "old"


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_saved_results_open_whole(game, tmp_path, command):
    result = getattr(optfish, command)(game.with_parameters(price_cod=7).with_shock(5, cost_cod=0.3))
    result.save(tmp_path / "result.nc")
    opened = optfish.open_result(tmp_path / "result.nc")
    xr.testing.assert_identical(opened.data, result.data)
    assert (opened.to_dict(), str(opened), opened.settings) == (result.to_dict(), str(result), result.settings)
    assert opened.model.parameters == result.model.parameters


def test_csv_keeps_formulas_as_text(tmp_path):
    model = sample("logistic").extend(regimes={"=1+1": {"horizon": 50}})
    optfish.compare(model, ["joint", "=1+1"]).save(tmp_path / "table.csv")
    assert list(pd.read_csv(tmp_path / "table.csv")["regime"]) == ["joint", "'=1+1"]


def test_other_files_are_not_results(tmp_path):
    (tmp_path / "junk.nc").write_text("junk")
    with pytest.raises(optfish.InputError, match="not a result"):
        optfish.open_result(tmp_path / "junk.nc")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_a_solve():
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import optfish, xarray; "
        "optfish.solve('sumaila1997'); print(flush=True); from optfish.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "compare", "sumaila1997", "--horizon", "200", "--starts", "1000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            time.sleep(1.5)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, "")
    assert "Traceback" not in err


def test_a_shock_outside_the_years_is_pointed_out(cli):
    run = cli("solve", "sumaila1997", "--set", "price_cod=5@2030")
    assert run.code == 0
    assert "@2030 lies outside the model's own years, 1 to 20" in run.err


def test_a_history_may_have_units_but_no_gaps(cli, tmp_path):
    history = tmp_path / "history.csv"
    arguments = "hindcast", model_path("logistic"), "--grid", 21, "--history", history, "--json"
    history.write_text("Year,Stock (kt),Catch (kt)\n2001,400,90\n2002,420,100\n2003,450,95\n")
    assert cli(*arguments).json["status"] == "solved"
    history.write_text(history.read_text().replace("2003", "2005"))
    assert "2002 is followed by 2005" in cli(*arguments).err
