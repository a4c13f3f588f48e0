"""The command ``hindcast``."""

from pathlib import Path
from typing import Annotated

import optfish
from optfish.console import options as o


def hindcast(
    model: o.ModelName,
    history: Annotated[Path | None, o.option("--history", metavar="FILE", help="Stocks and controls by year.")] = None,
    grid: o.GridNodes = None,
    ranges: o.Ranges = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Set the best policy beside what was really caught, and replay history under it."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    kept = o.parse_ranges(ranges, "--range")
    o.deliver(optfish.hindcast(loaded, history, grid=o.parse_grid(grid), ranges=kept, profile=profile), out, as_json)


COMMANDS = {"hindcast": hindcast}
