"""Files written by released versions. The samples are never rewritten."""

import json
import shutil

import pytest
from conftest import ROOT

import optfish

VERSIONS = sorted((ROOT / "tests" / "formats").iterdir())


@pytest.mark.parametrize("path", [path for folder in VERSIONS for path in sorted(folder.glob("*.nc"))])
def test_saved_results_open_whole(path, tmp_path):
    result = optfish.open_result(path)
    assert result.model.parameter_values == optfish.load(path.parent / "model.toml").parameter_values
    assert result.certificate
    assert "fjord" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["status"] == "solved"
    result.save(tmp_path / "again.nc")
    assert optfish.open_result(tmp_path / "again.nc").data.identical(result.data)


@pytest.mark.parametrize("folder", VERSIONS)
def test_a_model_file_keeps_its_meaning(folder):
    saved = optfish.open_result(folder / "path.nc")
    assert optfish.solve(folder / "model.toml", horizon=3).payoffs == pytest.approx(saved.payoffs, rel=1e-6)


@pytest.mark.parametrize("folder", VERSIONS)
def test_a_checkpoint_resumes(cli, folder, tmp_path):
    checkpoint = shutil.copy(folder / "sweep.checkpoint", tmp_path)
    arguments = "--horizon", 3, "--vary", "price_whiting=2,3", "--checkpoint", checkpoint, "--json"
    resumed = cli("sweep", folder / "model.toml", *arguments).json
    assert resumed["certificate"]["resumed"] == 2
    assert resumed["rows"] == optfish.open_result(folder / "sweep.nc").to_dict()["rows"]
