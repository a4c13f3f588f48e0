"""Equations too large for a model file. ``family = "NAME"`` picks the module of that name.

Each module has ``declare(document)``, which gets the model file's tables and returns further ones.
The file's tables are merged over them.
"""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from optfish.errors import unknown_name


def declare(family: str, document: Mapping[str, Any]) -> dict[str, Any]:
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    if family not in names:
        raise unknown_name("family", str(family), names, "family")
    return importlib.import_module(f"{__name__}.{family}").declare(document)
