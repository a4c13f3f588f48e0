"""Saving loses nothing: not an input, a comment or a permission, and not an old file when the disk is full."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

import optfish
from optfish.results.base import SUFFIXES

pytestmark = pytest.mark.usefixtures("workplace")
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and permissions")
SAMPLES = ROOT / "tests" / "formats" / "1"
CATCHES = [60, 120, 180, 220, 220, 160, 80, 50, 50, 70]
BIOMASS = [950, 925, 830, 730, 600, 505, 465, 515, 585, 660]


@pytest.fixture(autouse=True)
def inputs(workplace):
    rows = "".join(f"{2010 + year},{catch},{BIOMASS[year]}\n" for year, catch in enumerate(CATCHES))
    Path("data.csv").write_text(f"year,catch (kt),biomass (kt)\n{rows}")
    Path("history.csv").write_text(f"year,catch,stock\n{rows}")
    Path("cases.csv").write_text("r\n0.3\n0.4\n")
    Path("profile.toml").write_text("format = 1\n")
    Path("variant.toml").write_text('format = 1\nextends = "model.toml"\nhistory = "history.csv"\n')
    shutil.copy(SAMPLES / "policy.nc", "policy.nc")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(cli, line, message="would overwrite"):
    before, run = contents(), cli(*line.split())
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1), run.err
    assert message in run.err
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "hindcast model.toml --history history.csv --out history.csv",
        "hindcast variant.toml --out history.csv",
        "solve variant.toml --out fine.nc --out history.csv",
        "sweep model.toml --scenarios cases.csv --out cases.csv",
        "sweep model.toml --vary r=0.3,0.4 --checkpoint new.csv --out new.csv",
        "sweep model.toml --vary r=0.3,0.4 --checkpoint model.toml",
        "sweep model.toml --vary r=0.3,0.4 --run simulate --rule policy.nc --out policy.nc",
        "simulate model.toml --rule policy.nc --out policy.nc",
        "tune model.toml --vary r=0.3:0.4 --rule policy.nc --out policy.nc",
        "report policy.nc --out policy.nc",
        "fit data.csv --out data.csv",
        "fit data.csv --model variant.toml --out model.toml",
    ],
)
def test_no_output_replaces_an_input(cli, line):
    refused(cli, line)


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("source", "line"),
    [
        ("model.toml", "solve variant.toml --out link.csv"),
        ("model.toml", "fit data.csv --model model.toml --out link.csv"),
        ("profile.toml", "compare model.toml --profile profile.toml --out link.csv"),
        ("cases.csv", "sweep model.toml --scenarios link.csv --out cases.csv"),
        ("cases.csv", "sweep model.toml --scenarios cases.csv --out here/sub/../cases.csv"),
        ("model.toml", "export model.toml --out link.nl"),
    ],
)
def test_nor_through_a_link(cli, link, source, line):
    link(source, "link.csv")
    link(source, "link.row")
    Path("sub").mkdir()
    Path("here").symlink_to(Path.cwd())
    refused(cli, line)


@posix
def test_a_place_that_can_hold_no_file_is_refused(cli, monkeypatch):
    os.mkfifo("pipe.csv")
    Path("circle.csv").symlink_to("circle.csv")
    Path("astray.csv").symlink_to("nowhere/out.csv")
    for name, message in [("pipe", "ordinary"), ("circle", "ordinary"), ("astray", "not exist"), ("n" * 300, "long")]:
        refused(cli, f"solve model.toml --out {name}.csv", message)
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK or Path(path).is_dir())
    refused(cli, "solve model.toml --out cases.csv", "read-only")


def test_an_import_can_be_saved_again_in_its_own_folder(cli):
    Path("stock").mkdir()
    tables = {"numbers": (900, 500, 300), "f": (0.1, 0.3, 0.3), "m": (0.2,) * 3, "weights": (1, 2, 3)}
    for name, row in (tables | {"maturity": (0, 0.5, 1)}).items():
        growth = 0.1 * (name == "numbers")
        lines = [",".join(map(str, [2000 + year, *(x * (1 + growth * year) for x in row)])) for year in range(12)]
        Path(f"stock/{name}.csv").write_text("\n".join(["year,1,2,3", *lines]))
    for _ in range(2):
        run = cli("import-assessment", "stock", "--out", "stock/made.toml", "--out", "stock/made.nc")
        assert run.code == 0, run.err
    refused(cli, "import-assessment stock --out stock/numbers.csv")


def test_refitting_in_place_keeps_what_was_written_by_hand(cli):
    refit, first = ("fit", "data.csv", "--model", "model.toml", "--out", "./model.toml"), Path("model.toml").read_text()
    assert "kept as model.toml.bak" in cli(*refit).err
    assert optfish.load("model.toml").parameters["K"].source == "fitted"
    assert cli(*refit).code == 0
    assert len(list(Path().glob("*.bak"))) == 1
    Path("model.toml").write_text(second := Path("model.toml").read_text() + "# Checked in May.\n")
    assert cli(*refit).code == 0
    assert (Path("model.toml.bak").read_text(), Path("model.toml.2.bak").read_text()) == (first, second)


@posix
@pytest.mark.parametrize(("name", "mode"), [("out.nc", 0o600), ("out.csv", 0o664), ("model.toml", 0o640)])
def test_permissions_are_kept(cli, name, mode):
    Path(name).touch()
    Path(name).chmod(mode)
    os.utime(name, (0, 0))
    assert cli("fit", "data.csv", "--out", name, "--out", "new.csv").code == 0
    assert {stat.S_IMODE(path.stat().st_mode) for path in Path().glob(f"{name}*")} == {mode}
    assert Path(name).stat().st_mtime > 0
    assert Path("new.csv").stat().st_mode == Path("data.csv").stat().st_mode


@pytest.mark.parametrize(
    "line",
    [
        *(f"equations model.toml --vary stock=1:900:30 --of 2*stock --out old{suffix}" for suffix in SUFFIXES),
        "report policy.nc --out old.csv",
        "fit data.csv --out old.toml",
        "export model.toml --horizon 2 --out old.gms",
        "export model.toml --horizon 2 --out old.nl",
    ],
)
def test_a_full_disk_gives_one_line(cli, full_disk, line):
    assert cli(*line.split()).code == 0
    with full_disk(100):
        refused(cli, line, "cannot be written")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_so_does_a_full_standard_output():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "optfish", "list", "--json"]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "cannot be written" in run.stderr
