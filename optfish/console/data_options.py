"""What the commands that make a model from data share."""

from pathlib import Path
from typing import Annotated, Any

from optfish.console import options as o
from optfish.errors import InputError
from optfish.overwriting import allow_in_place, is_same_file, note_input

Texts = list[str] | None
Out = Annotated[
    list[Path] | None, o.option("--out", metavar="PATH", help="Save the model as .toml, or the result; repeatable.")
]
Decimal = Annotated[
    str | None, o.option("--decimal", metavar="MARK", help="point or comma, where a number such as 1,234 is unclear.")
]
Stock = Annotated[str | None, o.option("--stock", metavar="NAME", help="The stock to read from a file of many.")]


def check_model_outputs(paths: list[Path] | None, inputs: list[Path], refitted: str | None = None) -> None:
    """``refitted`` is the model file that the new model may replace. No other input may be replaced."""
    from optfish.files import check_writable
    from optfish.results.base import SUFFIXES
    from optfish.results.model_file import is_model_file

    for source in inputs:
        note_input(source)
    for path in paths or ():
        check_writable(path)
        if not is_model_file(path) and path.suffix.lower() not in SUFFIXES:
            raise InputError(f"--out {path}: end it in .toml for the model, or in one of {', '.join(SUFFIXES)}")
        if refitted and is_model_file(path) and is_same_file(path, Path(refitted)):
            allow_in_place(path)


def remind_to_save(paths: list[Path] | None, as_json: bool) -> None:
    if not paths and not as_json:
        o.note("Nothing was saved. Add --out MODEL.toml to keep the model for the other commands.")


def parse_assignments(texts: Texts, flag: str) -> dict[str, str]:
    return o.last_of_each([o.split_assignment(text, flag) for text in texts or ()], flag)


def parse_named_numbers(texts: Texts, flag: str) -> dict[str, Any]:
    return {name: o.parse_numbers(value, f"{flag} {name}") for name, value in parse_assignments(texts, flag).items()}
