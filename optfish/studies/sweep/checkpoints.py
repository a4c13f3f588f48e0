"""A sweep's finished points, one JSON line each after a header that says which sweep they belong to.

Lines are only ever added, each with a checksum of itself and its sweep. So several processes can share a file, and a
line that is torn, damaged or another sweep's is passed over.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import threading
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.files import PathLike, cache_folder, check_place, read_toml, writing_to
from optfish.model.declaration import Model
from optfish.model.documents import to_fields
from optfish.overwriting import note_working_file
from optfish.results.base import Result
from optfish.studies.report.study import open_result
from optfish.studies.sweep.designs import Design
from optfish.studies.sweep.runners import Job, Row
from optfish.wording import argument

FORMAT = 1
_OPENINGS = (b'{"optfish_checkpoint"', b'{"point": ')
# Keys that change no number, so that rewording a model does not orphan its checkpoints.
_LABELS = {"note", "unit", "source"}
_TOP_LABELS = {"name", "title", "paper", "standing", "payoff_unit", "history"}


def _digest(value: Any) -> str:
    def unusual(found: Any) -> Any:
        if isinstance(found, Result):
            return [array.values.tolist() for array in found.data.data_vars.values()]
        if isinstance(found, np.ndarray | np.generic):
            return found.tolist()
        return "function" if callable(found) else str(found)

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=unusual).encode()).hexdigest()


def _without_labels(value: Any, depth: int = 0) -> Any:
    if not isinstance(value, dict):
        return value
    # At depth 1 the keys are the user's own names.
    labels = _TOP_LABELS if depth == 0 else set() if depth == 1 else _LABELS
    return {key: _without_labels(entry, depth + 1) for key, entry in value.items() if key not in labels}


def _behaviour(model: Model) -> list[float]:
    """The equations' values at one point. Python functions cannot be compared in any other way."""
    graph, exact = model.graph, model.graph.exact
    parts = (
        exact.dynamics,
        exact.diffusion,
        exact.payoffs,
        exact.terminal_values,
        exact.constraint_values,
        exact.statistics,
        exact.discount_factors,
        exact.control_lower,
        exact.control_upper,
        exact.constraint_lower,
        exact.constraint_upper,
    )
    function = ca.Function(
        "probe", [graph.x, graph.u, graph.x_next, graph.w, graph.p, graph.year], [ca.vertcat(*parts)]
    )
    state = model.initial_state * 1.1 + 0.01
    values = function(state, 0.137, state * 0.9, 1.07, model.parameter_vector, model.first_year).full().ravel()
    return np.nan_to_num(np.r_[values, model.initial_state]).tolist()


def _options_by_content(job: Job) -> dict[str, Any]:
    """With what each file holds in place of its name."""
    options = to_fields(dict(job.options))
    if job.profile_file:
        options["profile"] = read_toml(job.profile_file)
    if job.rule_file:
        options["rule"] = open_result(job.rule_file)
    return options


def identity(job: Job, design: Design) -> dict[str, Any]:
    return {
        "model": _digest(_without_labels(to_fields(job.model))),
        "behaviour": _behaviour(job.model),
        "grid": _digest([design.points, design.scaled]),
        "options": _digest([job.run, _options_by_content(job)]),
    }


@dataclasses.dataclass(frozen=True)
class Beside:
    """The checkpoint that a command keeps beside its output, unasked."""

    output: Path

    def __fspath__(self) -> str:
        return f"{self.output}.checkpoint"


def remove(path: PathLike) -> None:
    """An identical sweep may have removed it already, or on Windows still have it open."""
    with contextlib.suppress(OSError):
        Path(path).unlink()


class Checkpoint:
    """In the file ``place``, or with True in the cache folder. With False it only collects the rows."""

    def __init__(self, place: PathLike | bool, job: Job, design: Design) -> None:
        self.rows: dict[int, Row] = {}
        self.path: Path | None = None
        self._job, self._count, self._lock = job, len(design.points), threading.Lock()
        self._cached = place is True
        self.is_own = self._cached or isinstance(place, Beside)
        """Whether optfish chose the file's name, so that nothing in it can be the user's."""
        if not place:
            return
        self._identity = identity(job, design)
        self.path = cache_folder() / f"{_digest(self._identity)[:32]}.checkpoint" if place is True else Path(place)
        note_working_file(self.path)
        with self._writing(self.path):
            if self._cached:
                cache_folder().mkdir(parents=True, exist_ok=True)
            if not self.path.is_file():
                check_place(self.path)
            # An identical sweep may remove it at any moment.
            with contextlib.suppress(FileNotFoundError):
                self._resume(self.path)
        if not self.rows:
            self._append("")

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        """A cache folder that is full or read-only is no reason to stop a sweep."""
        try:
            with writing_to(path):
                yield
        except InputError:
            if not self._cached:
                raise
            self.path = None
            remove(path)
            warnings.warn(f"{path.parent} cannot be written, so this sweep cannot be resumed.", stacklevel=1)

    def _resume(self, path: Path) -> None:
        with path.open("rb") as stream:
            if not (first := stream.readline()):
                return
            header = _parsed(first)
            if not self._is_sound(header):
                if not (self.is_own or first.startswith(_OPENINGS) or any(row.startswith(_OPENINGS) for row in stream)):
                    raise InputError(
                        f"{path} is not a checkpoint of a sweep.", f"Name another file with {argument('checkpoint')}."
                    )
                warnings.warn(f"The checkpoint {path} is damaged, so the sweep starts afresh.", stacklevel=1)
                os.truncate(path, 0)
                return
            self._require_same_sweep(path, header)
            line = first
            for line in stream:
                if self._is_point(entry := _parsed(line), checked="check" in header):
                    self.rows[entry["point"]] = entry["row"]
        if not line.endswith(b"\n"):
            self._append("\n")

    def _is_sound(self, header: dict[str, Any]) -> bool:
        whole = header.keys() - {"check"} == {"optfish_checkpoint", *self._identity}
        if not whole or header.get("check") not in (None, _checksum(header)):
            # A later format may look like anything, and is refused by name.
            version = header.get("optfish_checkpoint")
            return isinstance(version, int) and version > FORMAT and not self._cached
        behaviour = header["behaviour"]
        if not (isinstance(behaviour, list) and all(isinstance(value, float) for value in behaviour)):
            return False
        # A cached file is named after its sweep, so there any difference is damage.
        return not self._cached or all(header[key] == value for key, value in self._identity.items())

    def _require_same_sweep(self, path: Path, header: dict[str, Any]) -> None:
        advice, expected = f"Delete it, or name another with {argument('checkpoint')}.", self._identity
        if header["optfish_checkpoint"] != FORMAT:
            raise InputError(
                f"{path} has checkpoint format {header['optfish_checkpoint']}, and this optfish reads {FORMAT}.", advice
            )
        alike = len(header["behaviour"]) == len(expected["behaviour"]) and np.allclose(
            header["behaviour"], expected["behaviour"], rtol=1e-9, atol=0
        )
        for key, what in (("model", "another model"), ("grid", "another grid")):
            if header[key] != expected[key] or not alike:
                raise InputError(f"The checkpoint {path} was made for {what}.", advice)
        if header["options"] != expected["options"]:
            files = " or ".join(filter(None, (self._job.profile_file, self._job.rule_file)))
            # The first release knew a file by its name alone.
            if header["options"] != _digest([self._job.run, to_fields(dict(self._job.options))]):
                edited = f", or before {files} was changed" if files else ""
                raise InputError(f"The checkpoint {path} was made for other options{edited}.", advice)
            warnings.warn(
                f"The checkpoint {path} is from a release that cannot tell whether {files} has changed since. "
                "If it has, delete the checkpoint.",
                stacklevel=1,
            )

    def _is_point(self, entry: dict[str, Any], *, checked: bool) -> bool:
        """The first release wrote no checksums. Its rows count if they have all that a row needs."""
        if checked or "check" in entry:
            return entry.get("check") == self._point_checksum(entry)
        try:
            self._job.findings(entry["row"])
            return entry["point"] in range(self._count) and "status" in entry["row"]
        except (LookupError, TypeError, AttributeError, ValueError):
            return False

    def _point_checksum(self, entry: dict[str, Any]) -> int:
        return _checksum(entry | {key: self._identity[key] for key in ("model", "grid", "options")})

    def _line(self, index: int, row: Row) -> str:
        entry = {"point": index, "row": row}
        return json.dumps(entry | {"check": self._point_checksum(entry)}) + "\n"

    def record(self, index: int, row: Row) -> None:
        with self._lock:
            if self.path:
                self._append(self._line(index, row))
            self.rows[index] = row

    def _append(self, text: str) -> None:
        if self.path is None:
            return
        with self._writing(self.path), self.path.open("ab") as stream:
            # The file is new, or an identical sweep has finished and removed it.
            if not os.fstat(stream.fileno()).st_size:
                header = {"optfish_checkpoint": FORMAT} | self._identity
                earlier = "".join(self._line(index, row) for index, row in self.rows.items())
                text = f"{json.dumps(header | {'check': _checksum(header)})}\n{earlier}{text}"
            stream.write(text.encode())


def _checksum(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps({key: value for key, value in entry.items() if key != "check"}).encode())


def _parsed(line: bytes) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(entry := json.loads(line), dict):
            return entry
    return {}
