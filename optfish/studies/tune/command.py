"""The command ``tune``."""

from typing import Annotated

import typer

import optfish
from optfish.console import options as o
from optfish.studies.simulate.command import load_with_rule


def tune(
    model: o.ModelName,
    vary: Annotated[list[str], o.option("--vary", metavar="NAME=LOW:HIGH", help="A parameter of the rule to tune.")],
    rule: o.RuleText = None,
    max_risk: Annotated[float, typer.Option(metavar="P", help="The highest acceptable risk.")] = 0.05,
    risk: Annotated[str | None, o.option("--risk", metavar="NAME", help="The statistic that is the risk.")] = None,
    runs: o.Runs = 2000,
    seed: o.Seed = 0,
    horizon: o.Horizon = None,
    blim: o.Blim = None,
    window: Annotated[str | None, o.option("--window", metavar="FIRST:LAST", help="The years of the risk.")] = None,
    foresight_runs: Annotated[int, typer.Option(metavar="N", help="Futures to optimise with hindsight.")] = 16,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Tune a harvest rule for the highest expected value with its risk under a limit."""
    o.check_outputs(out)
    loaded, rule = load_with_rule(model, rule, changes, stocks, blim)
    result = optfish.tune(
        loaded,
        o.parse_ranges(vary, "--vary"),
        rule,
        max_risk=max_risk,
        risk=risk,
        runs=runs,
        seed=seed,
        horizon=horizon,
        window=o.parse_span(window, "--window", "2030:2060"),
        foresight_runs=foresight_runs,
        profile=profile,
    )
    o.deliver(result, out, as_json)


COMMANDS = {"tune": tune}
