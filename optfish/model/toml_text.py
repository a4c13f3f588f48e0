"""A model's tables as TOML for people to edit, with one line for each parameter."""

from collections.abc import Mapping
from typing import Any

import tomli_w

_ONE_LINE_EACH = ("parameters", "outputs", "statistics", "estimates")


def as_text(document: Mapping[str, Any]) -> str:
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
