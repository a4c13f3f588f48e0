"""Files written by released versions. The samples are never rewritten."""

import json
import shutil

import pytest
from conftest import ROOT

import optfish
from optfish.results.base import KINDS

VERSIONS = sorted((ROOT / "tests" / "formats").iterdir())
WITH_MODEL_FILES = [folder for folder in VERSIONS if (folder / "model.toml").exists()]


def still_holds(old, new):
    """Later releases may add keys, and nothing else."""
    if isinstance(old, dict):
        return all(key in new and still_holds(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(still_holds, old, new))
    return new == pytest.approx(old) if isinstance(old, float) else new == old


@pytest.mark.parametrize(
    "path", [path for folder in VERSIONS for path in sorted(folder.glob("*.nc"))], ids=lambda path: path.stem
)
def test_saved_results_open_whole(path, tmp_path):
    result = optfish.open_result(path)
    assert still_holds(json.loads(path.with_suffix(".json").read_text(encoding="utf-8")), result.to_dict())
    assert result.model.parameter_values == {name: entry["value"] for name, entry in result.about["parameters"].items()}
    assert result.heading in str(result)
    assert result.plot().axes
    result.save(tmp_path / "again.nc")
    assert optfish.open_result(tmp_path / "again.nc").data.identical(result.data)


def test_every_kind_of_result_has_a_sample():
    kinds = {optfish.open_result(path).kind for folder in VERSIONS for path in folder.glob("*.nc")}
    assert kinds == KINDS.keys()


@pytest.mark.parametrize("folder", WITH_MODEL_FILES)
@pytest.mark.parametrize(("model", "result"), [("model.toml", "path.nc"), ("by-age.toml", "path-by-age.nc")])
def test_a_model_file_keeps_its_meaning(folder, model, result):
    saved = optfish.open_result(folder / result)
    assert optfish.solve(folder / model, horizon=3).payoffs == pytest.approx(saved.payoffs, rel=1e-6)


@pytest.mark.parametrize("folder", WITH_MODEL_FILES)
def test_a_checkpoint_resumes(cli, folder, tmp_path):
    checkpoint = shutil.copy(folder / "sweep.checkpoint", tmp_path)
    arguments = "--horizon", 3, "--vary", "price_whiting=2,3", "--checkpoint", checkpoint, "--json"
    resumed = cli("sweep", folder / "model.toml", *arguments).json
    assert resumed["certificate"]["resumed"] == 2
    assert resumed["rows"] == optfish.open_result(folder / "sweep.nc").to_dict()["rows"]
