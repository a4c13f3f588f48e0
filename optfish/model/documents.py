"""A model as plain tables: the form that model files and saved results hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from optfish.errors import InputError
from optfish.files import PathLike, write_text
from optfish.model.distributions import DISTRIBUTIONS, all_keys
from optfish.model.fields import Declaration
from optfish.model.toml_text import as_text

FORMAT = 1
_WITH_SHORT_FORM = (("parameters",), ("outputs",), ("rules", "*", "outputs"))
_WITH_REMOVABLE_VALUES = (*_WITH_SHORT_FORM, ("regimes", "*", "parameters"))
_DISCOUNTING = ("discount_rate", "discount_factor")


def to_fields(value: Any) -> Any:
    """Nested dicts of the fields that differ from their defaults; Python equations stay as they are."""
    if isinstance(value, BaseModel):
        return {
            name: to_fields(getattr(value, name))
            for name, field in type(value).model_fields.items()
            if getattr(value, name) != field.get_default(call_default_factory=True)
        }
    if isinstance(value, Mapping):
        return {str(key): to_fields(entry) for key, entry in value.items()}
    return [to_fields(entry) for entry in value] if isinstance(value, tuple | list) else value


def merge(base: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> dict[str, Any]:
    """``changes`` over ``base``, table by table. ``false`` or None in place of a table removes it.

    ``path`` has the keys that lead to this table. Its whole says what the table is, since a state, a scenario or
    a regime's own `parameters` may have the name of a section.
    """
    kind = tuple("*" if depth % 2 else key for depth, key in enumerate(path))
    merged = {key: value for key, value in base.items() if key not in _superseded(kind, changes)}
    for key, given in changes.items():
        change = to_fields(given)
        old = merged.get(key)
        # A switch is written as 0 or 1, so `false` always removes.
        if change is False and old is not None and (isinstance(old, Mapping) or kind in _WITH_REMOVABLE_VALUES):
            change = None
        if kind in _WITH_SHORT_FORM and old is not None and change is not None:
            old, change = (part if isinstance(part, Mapping) else {"value": part} for part in (old, change))
        if isinstance(old, Mapping | None) and isinstance(change, Mapping):
            merged[key] = merge(old or {}, change, (*path, key))
        elif change is None:
            merged.pop(key, None)
        else:
            merged[key] = change
    return merged


def _superseded(kind: tuple[str, ...], changes: Mapping[str, Any]) -> set[str]:
    """The inherited keys of a table that these changes leave without meaning."""
    if kind == ("parameters", "*") and "value" in changes:
        return {"source", "note"}
    if kind == ("players", "*") and any(changes.get(key) is not None for key in _DISCOUNTING):
        return set(_DISCOUNTING)
    if kind == ("shocks", "*") and (chosen := DISTRIBUTIONS.get(str(changes.get("distribution")))):
        return set(all_keys()) - set(chosen.key_names())
    return set()


def to_document(model: Declaration) -> dict[str, Any]:
    """What a model file would hold. A family's equations are left to the family."""

    def plain(value: Any, place: str) -> Any:
        if isinstance(value, dict):
            kept = {key: plain(entry, f"{place}.{key}") for key, entry in value.items()}
            return {key: entry for key, entry in kept.items() if entry is not None}
        if isinstance(value, list):
            entries = [plain(entry, place) for entry in value]
            return None if None in entries else entries
        if callable(value) and not (model.family and value.__module__.startswith("optfish.fisheries")):
            raise InputError(f"{place[1:]}: a Python function cannot be written to a model file", "use an expression")
        return None if callable(value) else value

    return {"format": FORMAT} | plain(to_fields(model), "")


def write(document: Mapping[str, Any], path: PathLike) -> None:
    """Without the model's name, which the file's own gives."""
    write_text(path, as_text({key: value for key, value in document.items() if key != "name"}))


def check_format(document: Mapping[str, Any]) -> None:
    version = document.get("format")
    if version is None:
        raise InputError("the key 'format' is missing", f"a model file starts with: format = {FORMAT}")
    if str(version) != str(FORMAT):
        raise InputError(
            f"format: this optfish reads format = {FORMAT}, not {version!r:.20}", "a later one needs an upgrade"
        )
