"""A path problem as a file for other solvers."""

from pathlib import Path

import pyomo.environ as pyo

from optfish.engines.pyomo.writers import gams_text, nl_texts
from optfish.errors import unknown_name
from optfish.files import PathLike, check_writable, write_text
from optfish.model.declaration import Model
from optfish.studies.export.pyomo_models import title_of, to_pyomo

EXPORT_SUFFIXES = (".nl", ".gms")


def export(model: pyo.ConcreteModel | Model | PathLike, path: PathLike) -> list[Path]:
    """Write a path problem as a file for other solvers.

    Parameters
    ----------
    model
        A Pyomo model, such as one from :func:`to_pyomo`. Or a :class:`Model`, a shipped model's name, or the path of
        a model file, whose joint problem is written.
    path
        Ending in ``.nl`` for AMPL's format, or ``.gms`` for a GAMS program. The names of a ``.nl`` file's constraints
        and variables go beside it, in ``.row`` and ``.col``.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> problem = optfish.to_pyomo("sumaila1997", horizon=3)
    >>> sorted(file.name for file in optfish.export(problem, "joint.nl"))
    ['joint.col', 'joint.nl', 'joint.row']
    """
    suffix = check_export(path)
    concrete = model if isinstance(model, pyo.ConcreteModel) else to_pyomo(model)
    texts = nl_texts(concrete) if suffix == ".nl" else {suffix: gams_text(concrete, title_of(concrete))}
    files = {Path(path) if end == suffix else Path(path).with_suffix(end): text for end, text in texts.items()}
    for file, text in files.items():
        write_text(file, text)
    return list(reversed(files))


def check_export(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in EXPORT_SUFFIXES:
        raise unknown_name("file type", suffix, EXPORT_SUFFIXES, str(path))
    check_writable(path)
    for end in (".row", ".col") if suffix == ".nl" else ():
        check_writable(Path(path).with_suffix(end))
    return suffix
