"""Model files that are written for people to edit, by the results that make a model."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optfish import catalog
from optfish.errors import InputError
from optfish.files import PathLike, write_text
from optfish.fisheries import families
from optfish.model.declaration import Model
from optfish.model.documents import to_document

_LIST_OF_NUMBERS = re.compile(r"\[\n((?: +[-+.\w]+,\n)+) *\]")


def is_model_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".toml"


def write_model(model: Model | None, path: PathLike) -> None:
    """Without what the model's family would declare anyway, and with each list of numbers on one line."""
    import tomli_w

    if model is None:
        raise InputError(f"{path}: this result has no model, since its equations were Python functions")
    document = to_document(model)
    document.pop("name", None)
    if model.family:
        players = {name: {} for name in model.players if list(model.players) != ["fleet"]}
        short = _without(document, families.declare(model.family, document))
        short |= {"players": players | short.get("players", {})} if players else {}
        if to_document(catalog.from_document(short | {"name": model.name})) == to_document(model):
            document = short
    write_text(
        path, _LIST_OF_NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(document))
    )


def _without(document: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    kept = {}
    for name, value in document.items():
        if isinstance(value, Mapping) and isinstance(declared.get(name), Mapping):
            if rest := _without(value, declared[name]):
                kept[name] = rest
        elif value != declared.get(name):
            kept[name] = value
    return kept
