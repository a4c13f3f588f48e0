"""Model files that are written for people to edit, by the results that make a model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from optfish import catalog
from optfish.errors import InputError
from optfish.files import PathLike, write_text
from optfish.fisheries import families
from optfish.model.declaration import Model
from optfish.model.documents import to_document

_ONE_LINE_EACH = ("parameters", "outputs", "statistics", "estimates")


def is_model_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".toml"


def write_model(model: Model | None, path: PathLike) -> None:
    """Without what the model's family would declare anyway, and with one line for each parameter."""
    if model is None:
        raise InputError(f"{path}: this result has no model, since its equations were Python functions")
    document = to_document(model)
    document.pop("name", None)
    if model.family:
        players: dict[str, Any] = {name: {} for name in model.players if list(model.players) != ["fleet"]}
        short = _without(document, families.declare(model.family, document))
        short |= {"players": players | short.get("players", {})} if players else {}
        if to_document(catalog.from_document(short | {"name": model.name})) == to_document(model):
            document = short
    write_text(path, _as_text(document))


def _as_text(document: Mapping[str, Any]) -> str:
    tables = {name: table for name, table in document.items() if isinstance(table, Mapping)}
    blocks = [_lines({name: value for name, value in document.items() if name not in tables})]
    for section, table in tables.items():
        if section in _ONE_LINE_EACH:
            blocks.append([f"[{section}]", *_lines(table)])
        else:
            blocks += [[f"[{section}.{_key(name)}]", *_lines(part)] for name, part in table.items()]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _lines(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(name)} = {_value(table[name])}" for name in sorted(table, key=lambda name: name == "note")]


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_lines(value))} }}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "".join(["[\n", *(f"    {_value(row)},\n" for row in value), "]"])
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def _without(document: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    kept = {}
    for name, value in document.items():
        if isinstance(value, Mapping) and isinstance(declared.get(name), Mapping):
            if rest := _without(value, declared[name]):
                kept[name] = rest
        elif value != declared.get(name):
            kept[name] = value
    return kept
