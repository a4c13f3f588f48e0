"""Saved results: labelled arrays as netCDF variables, and everything else as JSON in one attribute."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optfish.errors import InputError
from optfish.files import PathLike, replacing

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
MAX_BYTES = 8 * 10**9


def write(path: PathLike, data: "xr.Dataset", record: dict[str, Any]) -> None:
    stamped = data.assign_attrs(optfish_format=FORMAT, optfish_record=json.dumps(record))
    with replacing(path) as scratch:
        stamped.to_netcdf(scratch, engine="h5netcdf")


def read(path: PathLike) -> tuple["xr.Dataset", dict[str, Any]]:
    import xarray as xr

    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        # A unit such as "days" is a label here, not an instruction to turn numbers into dates.
        with xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False) as stored:
            version = stored.attrs["optfish_format"]
            if version != FORMAT:
                raise InputError(f"{path}: has result format {version}, and this optfish reads {FORMAT}; upgrade it")
            if stored.nbytes > MAX_BYTES:
                raise InputError(f"{path}: holds more than the limit of {MAX_BYTES / 1e9:g} GB")
            data = stored.load()
        record = json.loads(data.attrs["optfish_record"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path}: this is not a result saved by optfish, or it is damaged") from None
    data.attrs = {}
    return data, record
