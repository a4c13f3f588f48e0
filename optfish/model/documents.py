"""A model as plain tables: the form that model files and saved results hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from optfish.errors import InputError
from optfish.files import PathLike, write_text
from optfish.model.toml_text import as_text

if TYPE_CHECKING:
    from optfish.model.declaration import Model

FORMAT = 1
_WITH_SHORT_FORM = ("parameters", "outputs")
_ALTERNATIVES = {"discount_rate": "discount_factor", "discount_factor": "discount_rate"}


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


def merge(base: Mapping[str, Any], changes: Mapping[str, Any], section: str = "") -> dict[str, Any]:
    """``changes`` over ``base``, table by table. ``false`` or None in place of a table removes it."""
    merged = dict(base)
    for key, given in changes.items():
        change = to_fields(given)
        old = merged.get(key)
        # A switch is written as 0 or 1, so `false` always removes.
        if change is False and old is not None and (isinstance(old, Mapping) or section in _WITH_SHORT_FORM):
            change = None
        if section in _WITH_SHORT_FORM and old is not None and change is not None:
            old, change = (part if isinstance(part, Mapping) else {"value": part} for part in (old, change))
        if section == "parameters" and isinstance(old, Mapping) and isinstance(change, Mapping) and "value" in change:
            # The old provenance described the old value.
            old = {name: entry for name, entry in old.items() if name not in ("source", "note")}
        if isinstance(old, Mapping | None) and isinstance(change, Mapping):
            merged[key] = merge(old or {}, change, key)
        elif change is None:
            merged.pop(key, None)
        else:
            if key in _ALTERNATIVES and section not in _WITH_SHORT_FORM and _ALTERNATIVES[key] not in changes:
                merged.pop(_ALTERNATIVES[key], None)
            merged[key] = change
    return merged


def to_document(model: Model) -> dict[str, Any]:
    """What a model file would hold. A family's equations are left to the family."""

    def plain(value: Any, place: str) -> Any:
        if isinstance(value, dict):
            kept = {key: plain(entry, f"{place}.{key}") for key, entry in value.items()}
            return {key: entry for key, entry in kept.items() if entry is not None}
        if isinstance(value, list):
            entries = [plain(entry, place) for entry in value]
            return None if None in entries else entries
        if callable(value) and not (model.family and value.__module__.startswith("optfish.fisheries")):
            raise InputError(f"{place[1:]}: a Python function cannot be written to a model file; use an expression")
        return None if callable(value) else value

    return {"format": FORMAT} | plain(to_fields(model), "")


def write(document: Mapping[str, Any], path: PathLike) -> None:
    """Without the model's name, which the file's own gives."""
    write_text(path, as_text({key: value for key, value in document.items() if key != "name"}))


def check_format(document: Mapping[str, Any]) -> None:
    version = document.get("format")
    if version is None:
        raise InputError(f"the key 'format' is missing; a model file starts with: format = {FORMAT}")
    if str(version) != str(FORMAT):
        raise InputError(
            f"format: this optfish reads format = {FORMAT}, not {version!r:.20}; a later one needs an upgrade"
        )
