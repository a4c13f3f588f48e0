"""The command ``simulate``."""

from typing import TYPE_CHECKING, Annotated

import optfish
from optfish.console import options as o

if TYPE_CHECKING:
    from optfish.model.declaration import Model

Uncertain = Annotated[bool, o.option("--uncertain-parameters", help="Draw fitted parameters anew for each run.")]


def load_with_rule(
    model: str, rule: str | None, changes: list[str] | None, stocks: list[str] | None, blim: float | None = None
) -> tuple["Model", str | None]:
    """The rule goes in first, so that --set can change its parameters."""
    from optfish.studies.simulate.rules import is_solved_rule, with_rule
    from optfish.studies.simulate.stock import with_limits

    loaded = with_limits(optfish.load(model), blim=blim)
    if rule is not None and not is_solved_rule(loaded, rule):
        loaded, rule = with_rule(loaded, rule), None
    return o.with_changes(loaded, changes, stocks), rule


def simulate(
    model: o.ModelName,
    rule: o.RuleText = None,
    runs: o.Runs = 1000,
    seed: o.Seed = 0,
    horizon: o.Horizon = None,
    window: o.Window = None,
    blim: o.Blim = None,
    no_noise: Annotated[bool, o.option("--no-noise", help="One run, with every shock at rest.")] = False,
    uncertain: Uncertain = False,
    yearly_quotas: Annotated[bool, o.option("--yearly-quotas", help="In continuous time, decide once a year.")] = False,
    scheduler: o.Scheduler = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Simulate a harvest rule over many random futures."""
    o.check_outputs(out)
    loaded, rule = load_with_rule(model, rule, changes, stocks, blim)
    o.warn_of_ignored("with --no-noise", {"--seed": seed and no_noise and not uncertain})
    if loaded.graph.discrete and rule is None and loaded.default_rule in loaded.rules:
        o.warn_of_ignored(
            "under a harvest rule in discrete time: nothing is solved", {"--profile": profile != "default"}
        )
    result = optfish.simulate(
        loaded,
        rule,
        runs=runs,
        seed=seed,
        horizon=horizon,
        window=o.parse_span(window, "--window", "50:64"),
        noise=not no_noise,
        uncertain_parameters=uncertain,
        yearly_quotas=yearly_quotas,
        scheduler=scheduler,
        profile=profile,
    )
    o.deliver(result, out, as_json)


COMMANDS = {"simulate": simulate}
