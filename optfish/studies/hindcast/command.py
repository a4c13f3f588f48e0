"""The command ``hindcast``."""

from pathlib import Path
from typing import Annotated

import optfish
from optfish.console import options as o
from optfish.console.data_options import Decimal, Stock
from optfish.studies.policy.command import Method


def hindcast(
    model: o.ModelName,
    history: Annotated[Path | None, o.option("--history", metavar="FILE", help="Stocks and controls by year.")] = None,
    grid: o.GridNodes = None,
    ranges: o.Ranges = None,
    method: Method = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    stock: Stock = None,
    decimal: Decimal = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Set the best policy beside what was really caught, and replay history under it."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    kept = o.parse_ranges(ranges, "--range")
    result = optfish.hindcast(
        loaded,
        history,
        grid=o.parse_grid(grid),
        ranges=kept,
        profile=profile,
        stock=stock,
        decimal=decimal,
        method=method,
    )
    o.deliver(result, out, as_json)


COMMANDS = {"hindcast": hindcast}
