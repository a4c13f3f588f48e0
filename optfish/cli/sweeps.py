"""Commands that vary parameters."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import optfish
from optfish.cli import options as o
from optfish.cli.simulations import load_with_rule
from optfish.errors import InputError, unknown_name

if TYPE_CHECKING:
    from optfish.model.declaration import Model

Run = Annotated[str, typer.Option(metavar="COMMAND", help="compare, solve, policy, simulate or steady.")]
Regimes = Annotated[list[str] | None, o.option("--regime", metavar="NAME", help="Repeat it for compare.")]
Jobs = Annotated[
    int | None, o.option("--jobs", metavar="N", help="Local processes; all cores for a long job by default.")
]
Checkpoint = Annotated[Path | None, o.option("--checkpoint", metavar="FILE", help="Keep finished points here.")]
Output = Annotated[str | None, o.option("--output", metavar="NAME", help="A column of the same sweep.")]
Runs = Annotated[int | None, o.option("--runs", metavar="N", help="For simulate.")]
Backend = Annotated[str | None, o.option("--backend", metavar="NAME", help="For compare and solve.")]


def _run_options(run: str, regimes: list[str] | None, **given: Any) -> dict[str, Any]:
    """Those that were given, under the names that the command takes."""
    if run != "compare" and len(regimes or ()) > 1:
        raise InputError(f"a sweep of {run} takes one --regime")
    chosen = {"regimes": regimes} if run == "compare" else {"regime": regimes and regimes[0]}
    return {name: value for name, value in (chosen | given).items() if value is not None and value != []}


def _load_for(
    run: str,
    regimes: list[str] | None,
    model: str,
    rule: str | None,
    changes: list[str] | None,
    stocks: list[str] | None,
) -> tuple["Model", str | None]:
    loaded, unresolved = load_with_rule(model, rule, changes, stocks)
    # A comparison follows a rule that it names among its regimes.
    if rule and not unresolved and run != "simulate" and loaded.default_rule not in (regimes or loaded.compared):
        o.warn("--rule is ignored without --run simulate.")
    return loaded, unresolved


def sweep(
    model: o.ModelName,
    vary: Annotated[
        list[str] | None,
        o.option("--vary", metavar="NAME=VALUES", help="A parameter or starting stock: LO:HI:N, a,b,c or -10%,+10%."),
    ] = None,
    run: Run = "compare",
    one_at_a_time: Annotated[
        bool, o.option("--one-at-a-time", help="Vary each alone, not in all combinations.")
    ] = False,
    scenarios: Annotated[
        Path | None, o.option("--scenarios", metavar="FILE", help="A table with a row for each point.")
    ] = None,
    draws: Annotated[int | None, o.option("--draws", metavar="N", help="Draw the fitted parameters N times.")] = None,
    regimes: Regimes = None,
    horizon: o.Horizon = None,
    backend: Backend = None,
    grid: o.GridNodes = None,
    at: o.At = None,
    rule: o.RuleText = None,
    runs: Runs = None,
    seed: Annotated[int | None, typer.Option("--seed", min=0, metavar="S", help="The same at every point.")] = None,
    unfished: Annotated[bool, o.option("--unfished", help="For steady.")] = False,
    hold: o.Hold = None,
    infinite: o.Infinite = False,
    window: o.Window = None,
    jobs: Jobs = None,
    scheduler: o.Scheduler = None,
    checkpoint: Checkpoint = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Repeat a command over many parameter values. Run it again to resume."""
    o.check_outputs(out)
    loaded, rule = _load_for(run, regimes, model, rule, changes, stocks)
    o.warn_of_ignored("with --scheduler, whose workers take the points", {"--jobs": scheduler and jobs})
    states = [o.parse_state(text, "--at") for text in at or ()]
    options = _run_options(
        run,
        regimes,
        horizon=horizon,
        backend=backend,
        grid=o.parse_grid(grid),
        at=states,
        rule=rule,
        hold=o.parse_states(hold, "--hold") or None,
        infinite=infinite or None,
        window=o.parse_span(window, "--window", "50:64"),
        runs=runs,
        seed=seed,
        unfished=unfished or None,
        profile=profile,
    )
    values = o.once_each([o.parse_values(text, "--vary") for text in vary or ()], "--vary")
    beside_output = Path(f"{out[0]}.checkpoint") if out and not checkpoint else None
    result = optfish.sweep(
        loaded,
        values,
        run=run,
        one_at_a_time=one_at_a_time,
        scenarios=scenarios,
        draws=draws,
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=checkpoint or beside_output or True,
        **options,
    )
    o.deliver(result, out, as_json)
    if beside_output:
        beside_output.unlink()


def sensitivity(
    model: o.ModelName,
    method: Annotated[str, typer.Option(metavar="NAME", help="local (exact derivatives), morris or sobol.")] = "local",
    vary: Annotated[list[str] | None, o.option("--vary", metavar="NAME=LOW:HIGH", help="For morris and sobol.")] = None,
    output: Output = None,
    samples: Annotated[int | None, o.option("--samples", metavar="N", help="20 for morris, 128 for sobol.")] = None,
    run: Run = "compare",
    regimes: Regimes = None,
    horizon: o.Horizon = None,
    grid: o.GridNodes = None,
    rule: o.RuleText = None,
    runs: Runs = None,
    seed: o.Seed = 0,
    jobs: Jobs = None,
    scheduler: o.Scheduler = None,
    checkpoint: Checkpoint = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find which assumptions matter most."""
    o.check_outputs(out)
    if method == "local":
        if vary or output or rule:
            raise InputError(
                "local sensitivity covers every parameter and payoff; --vary, --output and --rule go "
                "with --method morris or sobol"
            )
        from optfish.studies.sweeps.runners import OPTIONS

        if run not in OPTIONS:
            raise unknown_name("run", run, OPTIONS)
        ignored = {"--run": run not in ("compare", "solve"), "--grid": o.parse_grid(grid), "--seed": seed}
        rest = {
            "--samples": samples,
            "--runs": runs,
            "--jobs": jobs,
            "--scheduler": scheduler,
            "--checkpoint": checkpoint,
        }
        ignored |= {flag: value is not None for flag, value in rest.items()}
        o.warn_of_ignored("without --method morris or sobol: local sensitivity differentiates a path", ignored)
        result = optfish.sensitivity(o.load_model(model, changes, stocks), regimes, horizon=horizon, profile=profile)
    else:
        loaded, rule = _load_for(run, regimes, model, rule, changes, stocks)
        o.warn_of_ignored("with --scheduler, whose workers take the points", {"--jobs": scheduler and jobs})
        options = _run_options(
            run, regimes, horizon=horizon, grid=o.parse_grid(grid), rule=rule, runs=runs, profile=profile
        )
        sharing = {"jobs": jobs, "scheduler": scheduler, "checkpoint": checkpoint or True}
        ranges = o.parse_ranges(vary, "--vary")
        result = optfish.global_sensitivity(
            loaded, ranges, method, output=output, samples=samples, run=run, seed=seed, **sharing, **options
        )
    o.deliver(result, out, as_json)


def break_even(
    model: o.ModelName,
    vary: Annotated[str, o.option("--vary", metavar="NAME=LOW:HIGH", help="Where to search.")],
    output: Output = None,
    level: Annotated[float, typer.Option(metavar="X", help="The level that the output must reach.")] = 0.0,
    run: Run = "compare",
    regimes: Regimes = None,
    horizon: o.Horizon = None,
    grid: o.GridNodes = None,
    rule: o.RuleText = None,
    runs: Runs = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    profile: o.ProfileName = "default",
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find the parameter value at which an answer reaches a level, such as a catch of zero."""
    o.check_outputs(out)
    loaded, rule = _load_for(run, regimes, model, rule, changes, stocks)
    ((name, ends),) = o.parse_ranges([vary], "--vary").items()
    options = _run_options(
        run, regimes, horizon=horizon, grid=o.parse_grid(grid), rule=rule, runs=runs, profile=profile
    )
    o.deliver(optfish.break_even(loaded, name, *ends, output=output, level=level, run=run, **options), out, as_json)
