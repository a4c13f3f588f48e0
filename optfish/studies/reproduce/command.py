"""The command ``reproduce``."""

from pathlib import Path
from typing import Annotated

import typer

import optfish
from optfish.console import options as o


def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(metavar="[PAPER]", help="Such as sumaila1997; all five by default.", show_default=False),
    ] = None,
    runs: o.Runs = 10_000,
    seed: o.Seed = 0,
    profile: o.ProfileName = "default",
    out: Annotated[
        list[Path] | None, o.option("--out", metavar="PATH", help="Save like any result, or as a Markdown page (.md).")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Compute the papers' tables and findings afresh, and judge each against what was published."""
    from optfish.files import check_writable
    from optfish.results.base import check_destination
    from optfish.studies.reproduce.result import is_markdown

    for path in out or ():
        (check_writable if is_markdown(path) else check_destination)(path)
    o.deliver(optfish.reproduce(paper, runs=runs, seed=seed, profile=profile), out, as_json)


COMMANDS = {"reproduce": reproduce}
