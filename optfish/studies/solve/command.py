"""The command ``solve``."""

from typing import Annotated

import typer

import optfish
from optfish.console import options as o


def solve(
    model: o.ModelName,
    regime: Annotated[
        str, typer.Option(metavar="NAME", help="joint, nash, nash-open-loop, nash-rates, PLAYER-only, ...")
    ] = "joint",
    horizon: o.Horizon = None,
    infinite: o.ForEver = False,
    adjust_years: Annotated[
        int | None, o.option("--adjust-years", metavar="N", help="Reach the regime's long run in N years.")
    ] = None,
    risk_aversion: Annotated[float, typer.Option(metavar="A", help="Of the utility on that way.")] = 0.0,
    reach: Annotated[
        list[str] | None,
        o.option("--reach", metavar="NAME[=LEVEL]", help="What must be reached; all states by default."),
    ] = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    backend: o.BackendName = "casadi",
    method: Annotated[str, typer.Option(metavar="NAME", help="ipopt, or gradient as a slow check on it.")] = "ipopt",
    starts: o.Starts = 1,
    seed: o.Seed = 0,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find the best harvest path, or a Nash equilibrium, without noise."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    chosen: str | optfish.Adjustment = regime
    if adjust_years is not None:
        pairs = (text.partition("=") for text in reach or ())
        given = [(name.strip(), o.parse_number(level, "--reach") if level else "long run") for name, _, level in pairs]
        levels = o.last_of_each(given, "--reach")
        last_year = loaded.first_year + adjust_years - 1
        chosen = optfish.Adjustment(
            last_year=last_year, risk_aversion=risk_aversion, target=regime, reach=levels or None
        )
    elif reach or risk_aversion:
        raise optfish.InputError("--reach and --risk-aversion go with --adjust-years")
    result = optfish.solve(
        loaded,
        chosen,
        horizon=horizon,
        backend=backend,
        method=method,
        starts=starts,
        seed=seed,
        profile=profile,
        infinite=infinite,
    )
    o.deliver(result, out, as_json)


COMMANDS = {"solve": solve}
