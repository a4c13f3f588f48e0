"""The command ``steady``."""

from typing import Annotated

import typer

import optfish
from optfish.console import options as o


def steady(
    model: o.ModelName,
    regime: Annotated[str, typer.Option(metavar="NAME", help="joint, nash, PLAYER-only, ...")] = "joint",
    unfished: Annotated[bool, o.option("--unfished", help="Without fishing.")] = False,
    hold: o.Hold = None,
    curve: Annotated[
        list[str] | None,
        o.option("--curve", metavar="NAME=LO:HI:N", help="Trace equilibria over a control or parameter."),
    ] = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find equilibria, or seasonal cycles, and their stability: optimal, in a game, unfished or under held controls."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    held = o.parse_states(hold, "--hold")
    result: optfish.Result
    if curve:
        from optfish.engines.profiles import load_profile
        from optfish.studies.regimes import check_regime

        check_regime(loaded, regime)
        load_profile(profile)
        ignored = {"--regime": regime != "joint", "--unfished": unfished, "--profile": profile != "default"}
        o.warn_of_ignored("with --curve, where each control is varied, held or 0", ignored)
        vary = o.last_of_each([o.parse_values(text, "--curve") for text in curve], "--curve")
        result = optfish.steady_curve(loaded, vary, hold=held)
    else:
        result = optfish.steady_states(loaded, regime, unfished=unfished, hold=held, profile=profile)
    o.deliver(result, out, as_json)


COMMANDS = {"steady": steady}
