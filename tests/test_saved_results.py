"""Damaged .nc files, and names and units that netCDF does not take."""

import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, sample

import optfish

pytestmark = pytest.mark.usefixtures("workplace")
RELEASED = ROOT / "tests" / "formats" / "1" / "path.nc"


def zeroed(content, start):
    return content[:start] + bytes(len(content[start : start + 512])) + content[start + 512 :]


def test_any_damage_to_a_new_file_is_refused():
    optfish.open_result(RELEASED).save("new.nc")
    whole = Path("new.nc").read_bytes()
    places = np.random.default_rng(0).integers(len(whole), size=100).tolist()
    damaged = [zeroed(whole, start) for start in (*range(0, len(whole), 512), len(whole) - 512)]
    damaged += [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in (*places, len(whole) - 40)]
    for content in {*damaged, b"", whole[:5], whole[: len(whole) // 2], whole[1:]} - {whole}:
        Path("damaged.nc").write_bytes(content)
        with pytest.raises(optfish.InputError, match="damaged"):
            optfish.open_result("damaged.nc")


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_file_of_the_first_release_neither_hangs_nor_crashes():
    whole, refused = RELEASED.read_bytes(), []
    for start in range(0, len(whole), 512):
        Path("damaged.nc").write_bytes(zeroed(whole, start))
        try:
            optfish.open_result("damaged.nc")
        except optfish.InputError as error:
            refused.append(error.reason)
    assert refused and all("damaged" in reason for reason in refused)


def test_a_file_that_another_program_has_edited_still_opens():
    result = optfish.open_result(RELEASED)
    result.save("new.nc")
    xr.load_dataset("new.nc").to_netcdf("copied.nc", engine="h5netcdf")
    with h5py.File(shutil.copy("new.nc", "edited.nc"), "r+") as file:
        file.attrs["history"] = "looked at"
    for name in ("copied.nc", "edited.nc"):
        assert optfish.open_result(name).to_dict() == result.to_dict()
    with h5py.File("new.nc", "r+") as file:
        file.attrs["optfish_format"] = 99
    with pytest.raises(optfish.InputError, match="result format 99"):
        optfish.open_result("new.nc")


@pytest.mark.parametrize("unit", ["days since", "days since 2000-01-01", "kt/year since 1990"])
def test_odd_names_and_units_open_anywhere(unit):
    names = ["catch/effort", "catch\N{DIVISION SLASH}effort", "/", "."]
    statistics = {name: {"value": f"{number} * stock", "unit": unit} for number, name in enumerate(names)}
    model = sample("logistic").extend(statistics=statistics, parameters={"K": {"unit": unit}})
    result = optfish.sweep(model, {"K": [900, 1000]}, run="solve", horizon=1)
    result.save("odd.nc")
    with warnings.catch_warnings(action="error"):
        plain = xr.load_dataset("odd.nc")
    assert plain["K"].values.tolist() == [900, 1000]
    assert len(plain) == len(result.data)
    assert optfish.open_result("odd.nc").data.identical(result.data)
    assert result.data["catch/effort"].attrs["units"] == unit
