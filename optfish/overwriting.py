"""Keeps a command's outputs off its inputs.

Every reader notes its file here, and every check of a destination does too. Whichever of the two comes second is
refused, so no command has to list its inputs. Outside a command nothing is noted.
"""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from optfish.errors import InputError


@dataclasses.dataclass
class _Files:
    inputs: set[Path] = dataclasses.field(default_factory=set)
    outputs: set[Path] = dataclasses.field(default_factory=set)
    in_place: set[Path] = dataclasses.field(default_factory=set)


# Not a context variable, since files are also read in other threads.
_files: _Files | None = None


@contextlib.contextmanager
def _noting_in(files: _Files | None) -> Iterator[None]:
    global _files
    before, _files = _files, files
    try:
        yield
    finally:
        _files = before


def guarding_inputs() -> contextlib.AbstractContextManager[None]:
    """For the length of one command."""
    return _noting_in(_Files())


def glancing() -> contextlib.AbstractContextManager[None]:
    """For files that are read only to see what they are, as in the search of a folder."""
    return _noting_in(None)


def is_same_file(one: Path, other: Path) -> bool:
    """Through links and other spellings, and also before the file exists."""
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _refuse_clash(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    for output in list(outputs):
        for source in list(inputs):
            if is_same_file(output, source):
                raise InputError(
                    f"saving to {output} would overwrite the data that this command reads from {source}",
                    "choose another name",
                )


def note_input(path: Path) -> None:
    if _files:
        _files.inputs.add(path)
        _refuse_clash(_files.outputs - _files.in_place, [path])


def note_output(path: Path) -> None:
    if _files and path not in _files.in_place:
        _files.outputs.add(path)
        _refuse_clash([path], _files.inputs)


def note_working_file(path: Path) -> None:
    """A file that is both read and written, such as a checkpoint. It can be no other input or output."""
    if _files:
        _refuse_clash([path], _files.inputs)
        note_input(path)


def allow_in_place(output: Path) -> None:
    """For the one output that is meant to replace an input."""
    if _files:
        _files.in_place.add(output)
