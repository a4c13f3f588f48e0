"""One class for each kind of result, and the way back from a saved file."""

import importlib
import pkgutil

from optfish import catalog
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.output import netcdf
from optfish.output.results.base import KINDS, Result


def open_result(path: PathLike) -> Result:
    """A result saved as ``.nc``, whole: data, certificate, settings and model.

    Opening a file never runs code, so a model whose equations were Python functions is not rebuilt:
    ``model`` is then None, and ``about`` still has its parameters.
    """
    data, record = netcdf.read(path)
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    try:
        return KINDS[record["kind"]](
            data=data,
            model=record["model"] and catalog.from_document(record["model"]),
            **{key: record[key] for key in ("about", "details", "certificate", "settings", "warnings")},
        )
    except (KeyError, TypeError):
        raise InputError(
            f"{path}: this kind of result is unknown; the file is damaged, or from a later optfish"
        ) from None
