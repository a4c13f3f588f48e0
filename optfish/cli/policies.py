"""Commands about the infinite horizon: policies and steady states."""

from pathlib import Path
from typing import Annotated

import typer

import optfish
from optfish.cli import options as o


def policy(
    model: o.ModelName,
    regime: Annotated[str, typer.Option(metavar="NAME", help="joint, nash (feedback), PLAYER-only, ...")] = "joint",
    grid: o.GridNodes = None,
    at: o.At = None,
    ranges: o.Ranges = None,
    order: Annotated[int | None, o.option("--order", metavar="1|2", help="1 gives the papers' upwind chain.")] = None,
    scheme: Annotated[
        str | None, o.option("--scheme", metavar="NAME", help="chain, semi-lagrangian, yearly-quota.")
    ] = None,
    constraint: Annotated[
        str | None, o.option("--constraint", metavar="LIMIT", help="A limit on risk: 'share(stock < 300) <= 0.05'.")
    ] = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find the best harvest at every state, with noise, over an infinite horizon."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    states = [o.parse_state(text, "--at") for text in at or ()]
    result = optfish.policy(
        loaded,
        regime,
        grid=o.parse_grid(grid),
        at=states,
        ranges=o.parse_ranges(ranges, "--range"),
        order=order,
        scheme=scheme,
        constraint=constraint,
        profile=profile,
    )
    o.deliver(result, out, as_json)


def steady(
    model: o.ModelName,
    regime: Annotated[str, typer.Option(metavar="NAME", help="joint, PLAYER-only, ...")] = "joint",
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
    """Find the equilibria and their stability: optimal, unfished, or under constant controls."""
    o.check_outputs(out)
    loaded = o.load_model(model, changes, stocks)
    held = o.parse_states(hold, "--hold")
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
