"""The command ``export``."""

from pathlib import Path
from typing import Annotated

import typer

import optfish
from optfish.console import options as o


def export(
    model: o.ModelName,
    out: Annotated[list[Path], o.option("--out", metavar="PATH", help="A .nl or .gms file; repeat for both.")],
    regime: Annotated[str, typer.Option(metavar="NAME", help="As for solve; a game also needs --player.")] = "joint",
    player: Annotated[
        str | None, o.option("--player", metavar="NAME", help="Whose reply to the equilibrium to write.")
    ] = None,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    as_json: o.Json = False,
) -> None:
    """Write a path problem as an AMPL .nl file or a GAMS program."""
    from optfish.model.scope import event_warnings
    from optfish.studies.export.study import check_export

    for path in out:
        check_export(path)
    loaded = o.load_model(model, changes, stocks)
    concrete = optfish.to_pyomo(loaded, regime, player=player, horizon=horizon, profile=profile)
    files = [str(file) for path in out for file in optfish.export(concrete, path)]
    if as_json:
        o.print_json({"files": files, "warnings": event_warnings(loaded)})
    for file in files:
        o.note(f"Saved {file}")


COMMANDS = {"export": export}
