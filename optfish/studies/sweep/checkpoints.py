"""A sweep's finished points, one JSON line each after a header that says which sweep they belong to."""

import contextlib
import hashlib
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.files import write_text
from optfish.model.declaration import Model
from optfish.model.documents import to_fields
from optfish.results.base import Result
from optfish.studies.sweep.designs import Design
from optfish.studies.sweep.runners import Job
from optfish.wording import argument

FORMAT = 1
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


def identity(job: Job, design: Design) -> dict[str, Any]:
    return {
        "model": _digest(_without_labels(to_fields(job.model))),
        "behaviour": _behaviour(job.model),
        "grid": _digest([design.points, design.scaled]),
        "options": _digest([job.run, to_fields(dict(job.options))]),
    }


def name_for(job: Job, design: Design) -> str:
    return _digest(identity(job, design))[:32]


class Checkpoint:
    """Without a path it only collects the rows."""

    def __init__(self, path: Path | None, job: Job, design: Design) -> None:
        self.path, self._lock = path, threading.Lock()
        self.rows: dict[int, dict[str, Any]] = {}
        if path is not None and path.is_file() and path.stat().st_size:
            self._resume(path, identity(job, design), len(design.points))
        elif path is not None:
            write_text(path, json.dumps({"optfish_checkpoint": FORMAT} | identity(job, design)) + "\n")

    def _resume(self, path: Path, expected: dict[str, Any], count: int) -> None:
        lines = _read_lines(path)
        header = next(lines, None)
        advice = f"Delete it, or name another with {argument('checkpoint')}."
        if not isinstance(header, dict) or "optfish_checkpoint" not in header:
            raise InputError(
                f"{path} is not a checkpoint of a sweep.", f"Name another file with {argument('checkpoint')}."
            )
        if header["optfish_checkpoint"] != FORMAT:
            raise InputError(
                f"{path} has checkpoint format {header['optfish_checkpoint']}, and this optfish reads {FORMAT}.", advice
            )
        behaviour = header.get("behaviour", [])
        alike = len(behaviour) == len(expected["behaviour"]) and np.allclose(
            behaviour, expected["behaviour"], rtol=1e-9, atol=0
        )
        for key, what in (("model", "another model"), ("grid", "another grid"), ("options", "other options")):
            if header.get(key) != expected[key] or not alike:
                raise InputError(f"The checkpoint {path} was made for {what}.", advice)
        for entry in lines:
            if isinstance(entry, dict) and entry.get("point") in range(count) and "status" in entry.get("row", ()):
                self.rows[entry["point"]] = entry["row"]
        with path.open("rb") as stream:
            stream.seek(-1, 2)
            torn = stream.read() != b"\n"
        if torn:
            self._append("")

    def record(self, index: int, row: dict[str, Any]) -> None:
        with self._lock:
            self._append(json.dumps({"point": index, "row": row}))
            self.rows[index] = row

    def _append(self, line: str) -> None:
        try:
            if self.path is not None:
                with self.path.open("a", encoding="utf-8") as stream:
                    stream.write(line + "\n")
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None


def _read_lines(path: Path) -> Iterator[Any]:
    """A kill can tear a line. It is skipped, and its point is solved again."""
    with path.open("rb") as stream:
        for line in stream:
            entry = None
            with contextlib.suppress(ValueError):
                entry = json.loads(line)
            yield entry
