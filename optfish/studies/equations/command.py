"""The command ``equations``."""

from typing import Annotated

import optfish
from optfish.console import options as o


def equations(
    model: o.ModelName,
    vary: Annotated[
        list[str], o.option("--vary", metavar="NAME=LO:HI:N", help="A state, control or parameter; repeatable.")
    ],
    of: Annotated[
        list[str] | None,
        o.option("--of", metavar="[LABEL=]EXPRESSION", help="What to evaluate; growth, outputs and payoff by default."),
    ] = None,
    hold: o.Hold = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Tabulate and draw a model's own equations, such as its growth or cost curves."""
    o.check_outputs(out)
    values = o.once_each([o.parse_values(text, "--vary") for text in vary], "--vary")
    chosen = o.once_each([o.parse_labelled(text) for text in of or ()], "--of")
    loaded = o.load_model(model, changes, stocks)
    o.deliver(optfish.equations(loaded, values, chosen, hold=o.parse_states(hold, "--hold")), out, as_json)


COMMANDS = {"equations": equations}
