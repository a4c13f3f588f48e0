"""The command ``reference-points``."""

from typing import Annotated

import typer

import optfish
from optfish.console import options as o
from optfish.errors import InputError


def reference_points(
    model: o.ModelName,
    f_error: Annotated[
        str, typer.Option(metavar="CV,PHI", help="The error in the realised F, and its autocorrelation.")
    ] = "0.212,0.423",
    blim: o.Blim = None,
    btrigger: o.Btrigger = None,
    runs: o.Runs = 1000,
    seed: o.Seed = 0,
    horizon: Annotated[int, typer.Option(metavar="YEARS", help="Of each future; the last quarter counts.")] = 200,
    uncertain: Annotated[
        bool | None,
        typer.Option("--uncertain-parameters/--known-parameters", help="Whether each run has its own fitted values."),
    ] = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find F_MSY with its range, F_p05, F_lim and F_MEY under noise."""
    o.check_outputs(out)
    cv, *phi = (o.parse_number(part, f"--f-error {f_error}") for part in f_error.split(","))
    if len(phi) > 1:
        raise InputError(f"--f-error {f_error}: expected CV,PHI, such as 0.212,0.423")
    o.warn_of_ignored("here: nothing is solved", {"--profile": profile != "default"})
    result = optfish.reference_points(
        o.load_model(model, changes, stocks),
        f_error=(cv, phi[0] if phi else 0.0),
        blim=blim,
        btrigger=btrigger,
        runs=runs,
        seed=seed,
        horizon=horizon,
        uncertain_parameters=uncertain,
        profile=profile,
    )
    o.deliver(result, out, as_json)


COMMANDS = {"reference-points": reference_points}
