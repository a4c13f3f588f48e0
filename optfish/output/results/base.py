"""What every result has: labelled data, the model and settings behind it, and a certificate."""

from __future__ import annotations

import dataclasses
import html
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from optfish.errors import InputError, unknown_name
from optfish.files import PathLike, check_writable, replacing, write_text
from optfish.model.declaration import Model
from optfish.model.documents import to_document
from optfish.output import netcdf
from optfish.output.about import describe
from optfish.output.tables import Table, printable, to_csv

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
SUFFIXES = (".nc", ".csv", ".html", *FIGURE_SUFFIXES)
TEXT_WIDTH = 100
KINDS: dict[str, type[Result]] = {}


def check_destination(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise unknown_name("file type", suffix, SUFFIXES, str(path))
    check_writable(path)
    return suffix


def save_figure(figure: Figure, path: PathLike) -> None:
    from optfish.output.figures.drawing import render

    with replacing(path) as scratch:
        scratch.write_bytes(render(figure, Path(path).suffix.lower().removeprefix(".")))


def plain(value: Any, *, strict: bool = True) -> Any:
    """Python's own types, for JSON. Strict JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry, strict=strict) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry, strict=strict) for entry in value]
    return None if strict and isinstance(value, float) and not math.isfinite(value) else value


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """An answer. A problem that was not solved raises :class:`optfish.NotSolvedError` instead of returning one."""

    kind: ClassVar[str]
    """The name under which it is saved."""

    data: xr.Dataset
    """The arrays, with coordinates and units."""
    model: Model | None
    details: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The findings that are not arrays."""
    certificate: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The evidence that the answer is right."""
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    about: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The model's name, title and parameters, with their units and sources."""

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def __post_init__(self) -> None:
        if self.model is not None and not self.about:
            self.about.update(describe(self.model))

    @property
    def status(self) -> str:
        """``solved``, or ``approximate`` if the answer rests on an equilibrium from which a player could still gain."""
        # A comparison's certificate holds one for each regime.
        parts = [self.certificate, *(part for part in self.certificate.values() if isinstance(part, Mapping))]
        return "approximate" if any(part.get("approximate") for part in parts) else "solved"

    def sentences(self) -> list[str]:
        """The answer in plain words."""
        raise NotImplementedError

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def _findings(self) -> dict[str, Any]:
        return self.details

    # Hidden from type checkers, which would otherwise accept any misspelt attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Each finding is an attribute too."""
            if not name.startswith("_") and "details" in vars(self) and name in (findings := self._findings()):
                return findings[name]
            raise AttributeError(f"this {self.kind} has no {name!r}; to_dict() lists its findings")

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        head = {"status": self.status, "model": self.about.get("name")}
        return plain(head | self._findings() | {"certificate": self.certificate, "warnings": self.warnings})

    def to_frame(self) -> pd.DataFrame:
        """The main numbers as one table; ``.csv`` files hold this."""
        return self.data.to_dataframe()

    @property
    def figures(self) -> dict[str, str]:
        """The kinds of figure that :meth:`plot` can draw, the default first, and what each shows."""
        from optfish.output.figures.catalogue import drawings_of

        return {kind: drawing.caption for kind, drawing in drawings_of(self).items()}

    def plot(
        self,
        figure: str | None = None,
        *,
        series: str | Sequence[str] = (),
        axes: str | Sequence[str] = (),
        at: Mapping[str, float] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        onto: Figure | None = None,
    ) -> Figure:
        """Draw one of :attr:`figures`, and return it as a matplotlib figure.

        ``series`` names what is drawn, ``axes`` what it is drawn against, and ``at`` holds the rest at given values.
        ``ranges`` narrows the stocks that are shown. ``onto`` is an empty figure to fill, or one to draw over.
        """
        from optfish.output.figures.drawing import draw

        return draw(self, figure, series, axes, at, ranges, onto)

    def save(self, path: PathLike) -> None:
        """Write the file type that the suffix names. A failure leaves an older file as it was."""
        suffix = check_destination(path)
        if suffix == ".csv":
            write_text(path, to_csv(self.to_frame()))
        elif suffix == ".html":
            from optfish.output.report.page import page

            write_text(path, page(self))
        elif suffix in FIGURE_SUFFIXES:
            save_figure(self.plot(), path)
        else:
            self._save_whole(path)

    def _save_whole(self, path: PathLike) -> None:
        try:
            document = self.model and to_document(self.model)
        except InputError:
            document = None
        record = {
            key: getattr(self, key) for key in ("kind", "about", "details", "certificate", "settings", "warnings")
        }
        netcdf.write(path, self.data, plain(record | {"model": document}, strict=False))

    @property
    def heading(self) -> str:
        return ": ".join(part for part in (self.about.get("name"), self.about.get("title")) if part)

    def _in_payoff_units(self, text: str) -> str:
        return f"{text} {self.about['payoff_unit']}".strip()

    def certificate_table(self) -> Table:
        return Table("Certificate", ["", ""], list(_flatten(self.certificate)))

    def _certificate_line(self) -> str:
        return "; ".join(f"{name} {value}" for name, value in _flatten(self.certificate))

    def __str__(self) -> str:
        checks = [f"Checks: {self._certificate_line()}."] if self._certificate_line() else []
        prose = ["\n".join(_wrap(sentence) for sentence in self.sentences())]
        blocks = [printable(self.heading), *(table.to_text() for table in self.tables()), *prose, *map(_wrap, checks)]
        return "\n\n".join(block for block in blocks if block)

    def __repr__(self) -> str:
        return "\n".join([str(self), *(_wrap(f"Warning: {warning}") for warning in self.warnings)])

    def _repr_html_(self) -> str:
        lines = [*self.sentences(), *(f"Warning: {warning}" for warning in self.warnings)]
        prose = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        tables = "".join(table.to_html() for table in (*self.tables(), self.certificate_table()) if table.rows)
        return f"<div><b>{html.escape(self.heading)}</b>{prose}{tables}</div>"


def _wrap(text: str) -> str:
    return textwrap.fill(printable(text), TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _flatten(certificate: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in certificate.items():
        name = f"{prefix}{key.replace('_', ' ')}"
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{name}: ")
        elif isinstance(value, list):
            yield name, str(len(value))
        else:
            yield name, f"{value:.{2 if abs(value) < 1e-2 else 5}g}" if isinstance(value, float) else str(value)
