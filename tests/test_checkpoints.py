"""A checkpoint gives back only what the same sweep would compute, whatever has happened to its file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, sample

import optfish
from optfish.files import cache_folder
from optfish.studies.sweep import checkpoints, designs
from optfish.studies.sweep.runners import Job

pytestmark = pytest.mark.usefixtures("workplace")
SWEEP = ("sweep", "model.toml", "--run", "solve", "--horizon", 1, "--vary", "r=0.3,0.4", "--json")
ROW = {"status": "solved", "total": 1.25, "payoffs": {"fleet": 1.25}, "summary": {}}
RELEASED = ROOT / "tests" / "formats" / "1"


def opened(place, values=(0.3, 0.4, 0.5), **options):
    model = sample("logistic")
    return checkpoints.Checkpoint(place, Job(model, "solve", options), designs.full_grid(model, {"r": values}))


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    assert cache_folder().name.startswith("optfish-tests-")
    monkeypatch.setenv("OPTFISH_CACHE", str(tmp_path / "cache"))


def test_a_profile_counts_by_its_content(cli):
    Path("a.toml").write_text("[paths]\nsteps_per_year = 1\n")
    Path("b.toml").write_text("# The same.\npaths = { steps_per_year = 1 }\n")
    kept = (*SWEEP, "--checkpoint", "points", "--profile")
    assert [cli(*kept, name).json["certificate"]["resumed"] for name in ("a.toml", "b.toml")] == [0, 2]
    opened(True, profile="a.toml").record(0, ROW)
    assert opened(True, profile="a.toml").rows
    Path("a.toml").write_text("[paths]\nsteps_per_year = 8\n")
    assert "before a.toml was changed" in cli(*kept, "a.toml").err
    assert not opened(True, profile="a.toml").rows


def test_so_does_a_saved_rule():
    shutil.copy(RELEASED / "policy.nc", "rule.nc")
    opened("points", rule="rule.nc")
    shutil.copy(RELEASED / "path.nc", "rule.nc")
    with pytest.raises(optfish.InputError, match=r"before rule\.nc was changed"):
        opened("points", rule="rule.nc")


def test_the_first_release_knew_a_profile_by_name():
    Path("a.toml").write_text("format = 1\n")
    header = json.loads(opened("points", profile="a.toml").path.read_text())
    del header["check"]
    header["options"] = checkpoints._digest(["solve", {"profile": "a.toml"}])
    lines = [header, {"point": 0, "row": ROW}, {"point": 1, "row": {"status": "solved"}}, {"point": 2, "row": 7}, []]
    Path("points").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    with pytest.warns(UserWarning, match=r"cannot tell whether a\.toml has changed"):
        assert opened("points", profile="a.toml").rows == {0: ROW}


@pytest.mark.parametrize("place", [True, checkpoints.Beside(Path("out.csv"))])
def test_two_identical_sweeps_share_a_file(place):
    first, second = opened(place), opened(place)
    first.record(0, ROW)
    second.record(1, ROW)
    assert opened(place).rows.keys() == {0, 1}
    checkpoints.remove(first.path)
    second.record(2, ROW)
    assert opened(place).rows.keys() == {1, 2}


def test_a_sweep_ends_well_when_its_twin_has_cleared_up(cli, monkeypatch):
    record = checkpoints.Checkpoint.record
    monkeypatch.setattr(
        checkpoints.Checkpoint, "record", lambda saved, *row: (record(saved, *row), saved.path.unlink())
    )
    assert len(cli(*SWEEP, "--out", "out.csv").json["rows"]) == len(cli(*SWEEP).json["rows"]) == 2


def test_another_sweeps_rows_are_passed_over():
    other = opened("points", values=(1, 2))
    Path("points").unlink()
    opened("points")
    other.record(0, ROW)
    assert not opened("points").rows


@pytest.mark.filterwarnings("ignore:The checkpoint")
@pytest.mark.parametrize("place", [True, checkpoints.Beside(Path("out.csv")), "points"])
def test_damage_costs_points_and_never_changes_one(place):
    saved, random = opened(place), np.random.default_rng(0)
    for index in range(3):
        saved.record(index, ROW)
    whole = saved.path.read_bytes()
    damaged = [whole[:at] + b"0" + whole[at + 1 :] for at in random.integers(len(whole), size=25)]
    damaged += [whole.replace(b"1.25", b"1.35"), bytes(512) + whole[512:], whole[:60], whole[:-9], whole[600:]]
    for content in damaged + [random.bytes(300)] * saved.is_own:
        saved.path.write_bytes(content)
        resumed = opened(place)
        assert all(row == ROW for row in resumed.rows.values())
        resumed.record(2, ROW)
        assert opened(place).rows[2] == ROW


@pytest.mark.parametrize(
    ("text", "message"), [("My notes\n", "not a checkpoint"), ('{"optfish_checkpoint": 9}\n', "checkpoint format 9")]
)
def test_a_file_that_we_cannot_use_is_kept(text, message):
    Path("points").write_text(text)
    with pytest.raises(optfish.InputError, match=message):
        opened("points")
    assert Path("points").read_text() == text


def test_a_full_disk_stops_a_sweep_only_if_it_has_something_to_save(cli, full_disk):
    with full_disk(700):
        cached, beside = cli(*SWEEP), cli(*SWEEP, "--out", "out.csv")
    assert len(cached.json["rows"]) == 2 and "cannot be resumed" in cached.err
    assert (beside.code, beside.err.count("\n")) == (2, 1) and "cannot be written" in beside.err
    totals = [[row["total"] for row in run.json["rows"]] for run in (cached, cli(*SWEEP, "--out", "out.csv"))]
    assert totals[0] == pytest.approx(totals[1])
