"""The way back from a saved file to its result."""

import importlib
import importlib.util

from optfish import catalog
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.results import netcdf
from optfish.results.base import KINDS, Result
from optfish.studies import STUDIES


def open_result(path: PathLike) -> Result:
    """Open a saved result, whole: its data, certificate, settings and model.

    Opening a file never runs code, so a model whose equations were Python functions is not rebuilt: ``model`` is then
    None, and ``about`` still has its parameters.

    Parameters
    ----------
    path
        A ``.nc`` file written by :meth:`Result.save`, or by a command's ``--out``.

    Returns
    -------
    Result
        Of the kind that was saved. A type checker needs an ``isinstance`` to know which.

    Examples
    --------
    >>> optfish.solve("sumaila1997", horizon=3).save("path.nc")
    >>> isinstance(optfish.open_result("path.nc"), optfish.PathResult)
    True
    """
    data, record = netcdf.read(path)
    for study in (*STUDIES, "policy.searched"):
        if record.get("kind") not in KINDS and importlib.util.find_spec(module := f"optfish.studies.{study}.result"):
            importlib.import_module(module)
    try:
        return KINDS[record["kind"]]._restored(data, record["model"] and catalog.from_document(record["model"]), record)
    except (KeyError, TypeError):
        raise InputError(
            f"{path}: this kind of result is unknown; the file is damaged, or from a later optfish"
        ) from None
