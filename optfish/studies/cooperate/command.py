"""The command ``cooperate``."""

from typing import Annotated

import typer

import optfish
from optfish.console import options as o


def cooperate(
    model: o.ModelName,
    regime: Annotated[str, typer.Option(metavar="NAME", help="nash or nash-open-loop.")] = "nash",
    horizon: o.Horizon = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find how to make cooperation hold: coalitions, fair splits, side payments and taxes."""
    o.check_outputs(out)
    o.deliver(
        optfish.cooperate(o.load_model(model, changes, stocks), regime, horizon=horizon, profile=profile), out, as_json
    )


COMMANDS = {"cooperate": cooperate}
