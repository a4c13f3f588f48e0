"""Commands that solve for paths."""

from typing import Annotated

import typer

import optfish
from optfish.cli import options as o


def solve(
    model: o.ModelName,
    regime: Annotated[
        str, typer.Option(metavar="NAME", help="joint, nash, nash-open-loop, PLAYER-only, ...")
    ] = "joint",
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
    """Find the best harvest path, or a Nash equilibrium, over a finite horizon."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    result = optfish.solve(loaded, regime, horizon=horizon, backend=backend, starts=starts, seed=seed, profile=profile)
    o.deliver(result, out, as_json)


def compare(
    model: o.ModelName,
    regimes: Annotated[list[str] | None, typer.Option("--regime", metavar="NAME", help="Repeat to choose.")] = None,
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
    result = optfish.compare(
        loaded, regimes, horizon=horizon, backend=backend, starts=starts, seed=seed, profile=profile
    )
    o.deliver(result, out, as_json)
