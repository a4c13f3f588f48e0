"""Flat vectors as named xarray variables with units, and back to flat tables."""

from typing import TYPE_CHECKING, Any

import numpy as np

from optfish.model.declaration import Model
from optfish.model.layout import Layout

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def variables(
    model: Model, layout: Layout, values: np.ndarray, dims: tuple[str, ...], role: str, prefix: str = ""
) -> dict[str, Any]:
    """One variable for each name, a list getting a dimension of ages, as arguments for ``xarray.Dataset``."""
    found: dict[str, Any] = {}
    for name, array in layout.unpack(values).items():
        if name in model.outputs and not model.is_reported(name):
            continue
        attributes = {"units": model.unit_of(name), "role": role if model.is_reported(name) else "working"}
        if layout.is_scalar(name):
            found[prefix + name] = (dims, array, attributes)
        else:
            found[prefix + name] = ((*dims, age_dimension(name)), array, attributes)
            found[age_dimension(name)] = layout.ages(name)
    return found


def age_dimension(name: str) -> str:
    return f"age of {name}"


def with_role(data: "xr.Dataset", *roles: str) -> list[str]:
    return [str(name) for role in roles for name, array in data.data_vars.items() if array.attrs.get("role") == role]


def wide_frame(data: "xr.Dataset", names: list[str], index: list[str]) -> "pd.DataFrame":
    """A row for each combination of ``index``; other dimensions spread into columns such as ``numbers[3]``."""
    import pandas as pd

    labels = pd.MultiIndex.from_product([data[dim].values for dim in index], names=index)
    columns = {}
    for name in names:
        array = data[name].transpose(*index, ...)
        others = array.dims[len(index) :]
        for position in np.ndindex(*array.shape[len(index) :]):
            suffix = ", ".join(str(array[dim].values[at]) for dim, at in zip(others, position, strict=True))
            columns[f"{name}[{suffix}]" if others else name] = array.values[(..., *position)].ravel()
    return pd.DataFrame(columns, index=labels if len(index) > 1 else labels.get_level_values(0))
