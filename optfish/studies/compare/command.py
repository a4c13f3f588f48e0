"""The command ``compare``."""

from typing import Annotated

import typer

import optfish
from optfish.console import options as o


def compare(
    model: o.ModelName,
    regimes: Annotated[list[str] | None, typer.Option("--regime", metavar="NAME", help="Repeat to choose.")] = None,
    scenario: Annotated[
        list[str] | None, o.option("--scenario", metavar="a=1,b=2", help="Repeat the regimes with these parameters.")
    ] = None,
    infinite: o.Infinite = False,
    grid: o.GridNodes = None,
    horizon: o.Horizon = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    backend: o.BackendName = "casadi",
    starts: o.Starts = 1,
    seed: o.Seed = 0,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Compare the payoffs of cooperating and of not cooperating."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    scenarios = {text: o.parse_state(text, "--scenario") for text in scenario} if scenario else None
    result = optfish.compare(
        loaded,
        regimes,
        scenarios=scenarios,
        infinite=infinite or None,
        grid=o.parse_grid(grid),
        horizon=horizon,
        backend=backend,
        starts=starts,
        seed=seed,
        profile=profile,
    )
    o.deliver(result, out, as_json)


COMMANDS = {"compare": compare}
