"""The command ``crosscheck``."""

import typer

import optfish
from optfish.console import options as o


def crosscheck(
    model: o.ModelName,
    grid: o.GridNodes = None,
    seed: o.Seed = 0,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Have the engines check each other on a model. Exits 1 if a check fails."""
    o.check_outputs(out)
    result = optfish.crosscheck(
        o.load_model(model, changes, stocks), grid=o.parse_grid(grid), seed=seed, profile=profile
    )
    o.deliver(result, out, as_json)
    raise typer.Exit(0 if result.passed else 1)


COMMANDS = {"crosscheck": crosscheck}
