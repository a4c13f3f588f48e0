"""Tunes a harvest rule: the highest expected value whose risk stays under a limit."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.engines.simulation.batch import Simulator
from optfish.engines.simulation.tally import MAX_RUNS, Tallier, Tally, check_runs
from optfish.engines.statistics import RISK_STATISTICS, RISK_WORST_YEAR
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.fisheries.assessed import extrapolation_warnings
from optfish.model.declaration import Model
from optfish.model.influence import parameters_in, with_inputs
from optfish.model.parts import Rule
from optfish.model.scope import require_choice, require_continuous_controls
from optfish.progress import progress
from optfish.studies.simulate.assembly import floor_warnings, risks_among, summarise
from optfish.studies.simulate.risk import RiskWatch, check_window
from optfish.studies.simulate.rules import is_solved_rule
from optfish.studies.simulate.steering import steer
from optfish.studies.simulate.stock import with_limits
from optfish.studies.simulate.study import run_batches
from optfish.studies.tune.foresight import check_foresight_runs, foresight_gap, foresight_obstacles
from optfish.studies.tune.managed import ManagedFishery
from optfish.studies.tune.result import Tuning
from optfish.studies.tune.window import after_rebuilding
from optfish.wording import argument, spelled

MOST_TUNED = 6
ROUNDS = 4
CHECK_RUNS = 5
FORESIGHT_RUNS = 16
USUAL_RISK = "collapse_probability"
# A candidate is safe if its risk is under the limit by this many standard errors, since the best-looking is lucky.
MARGIN = 1.645


def tune(
    model: Model | PathLike,
    ranges: Mapping[str, tuple[float, float]],
    rule: str | Rule | None = None,
    *,
    max_risk: float = 0.05,
    risk: str | None = None,
    blim: float | None = None,
    window: tuple[int, int] | None = None,
    runs: int = 2000,
    seed: int = 0,
    horizon: int | None = None,
    foresight_runs: int = FORESIGHT_RUNS,
    profile: ProfileLike = "default",
) -> Tuning:
    """Tune a harvest rule for the highest expected value whose risk stays under a limit.

    The value is the players' expected present value over the horizon. All candidates meet the same random futures, so
    that luck does not decide between them. The winner is then checked on fresh ones.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file. It needs noise.
    ranges
        For each of one to six parameters, the lowest and highest value to try.
    rule
        The harvest rule, as in :func:`simulate`; the model's own by default. The numbers of a standard rule such as
        ``"constant-f:0.2"`` are parameters with names such as ``rule_f``.
    max_risk
        The highest acceptable risk, from 0 to 1.
    risk
        The name of the statistic that is the risk. For an imported stock, and for any model with a Blim, it is by
        default ``risk_worst_year``, ICES's Prob3. Otherwise it is ``collapse_probability``, or else the first risk that
        a simulation of the model reports.
    blim
        The limit for the spawning stock, in place of the model's parameter ``Blim``.
    window
        The first and last year in which the risk against Blim counts. By default all do, except those that a stock
        which starts below the limit needs to rebuild.
    runs
        The number of futures for each candidate. The winner's check has five times as many.
    seed
        Of the random numbers.
    horizon
        In years; the model's own by default.
    foresight_runs
        In a yearly model, the number of futures that are also optimised with every shock known in advance. This shows
        the most that a better rule could add. 0 leaves it out.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    Tuning

    Raises
    ------
    NotSolvedError
        If no candidate keeps the risk under the limit.

    Examples
    --------
    >>> ranges = {"minimum_catch": (100, 200)}
    >>> tuned = optfish.tune("stefansson1994", ranges, runs=20, horizon=35, foresight_runs=0)
    >>> 100 <= tuned.parameters["minimum_catch"] <= 200
    True
    """
    import xarray as xr
    from scipy.stats import qmc

    model, profile = with_limits(load(model), blim=blim).with_horizon(horizon), load_profile(profile)
    require_choice(model)
    check_runs(runs, seed)
    if CHECK_RUNS * runs > MAX_RUNS:
        raise InputError(
            f"tuning takes at most {MAX_RUNS // CHECK_RUNS:,} runs, since its check has {CHECK_RUNS} times as many"
        )
    check_foresight_runs(foresight_runs)
    if foresight_runs not in (0, FORESIGHT_RUNS):
        require_continuous_controls(model, f"Leave out {argument('foresight_runs')}.")
    if rule is None and model.default_rule is None:
        example = argument("rule", "hockey-stick:f=0.3,trigger=400")
        raise InputError("the model has no rule of its own;", f"give one, such as {example}")
    if not 1 <= len(ranges) <= MOST_TUNED:
        raise InputError(f"tuning takes 1 to {MOST_TUNED} parameters, not {len(ranges)}")
    if not 0 <= max_risk <= 1:
        raise InputError(f"the highest risk must be from 0 to 1, not {max_risk:g};", "write 5% as 0.05")
    low, high = np.array(list(ranges.values()), dtype=float).T
    for name, start, end in zip(ranges, low, high, strict=True):
        if not start <= end:
            raise InputError(f"the range of {name}: expected (low, high), but {start:g} is not below {end:g}")
    if isinstance(rule, str) and is_solved_rule(model, rule):
        # A wrong name is refused before the rule is solved for.
        model.with_parameters(**dict(zip(ranges, low, strict=True)))
    model, steering, label = steer(model, rule, profile, model.horizon)
    corners = [model.with_parameters(**dict(zip(ranges, corner, strict=True))) for corner in (low, high)]
    if not any(each.has_noise for each in (model, *corners)):
        instead = spelled("sweep(..., run='simulate')", "`sweep --run simulate`")
        raise InputError("the model has no noise, so a rule has no risk;", f"use {instead}")
    watch = RiskWatch.of(model, window)
    risk = risk or (RISK_WORST_YEAR if watch else None)
    _check_risk(model, risk, watch, window)
    fishery = ManagedFishery(watch.reporting(model) if watch else model, steering, profile)
    remarks: list[str] = []
    if watch and not window and risk in RISK_STATISTICS:
        watch, remarks = after_rebuilding(fishery, watch, max_risk, runs, seed)
    trials = _Trials(fishery, list(ranges), risk, watch)
    if risk:
        # Two runs show whether a statistic has that name.
        trials.run(low.tolist(), 2, seed)
    design = qmc.Sobol(len(ranges), seed=np.random.default_rng(seed))
    count = 16 * 2 ** min(len(ranges), 3)
    rows: list[dict[str, float]] = []
    with progress("Tuning") as report:
        for round_ in range(ROUNDS):
            centre = np.array([_best(rows, max_risk)[name] for name in ranges]) if rows else (low + high) / 2
            reach = (high - low) / 2 / 2.5**round_
            start, end = np.maximum(centre - reach, low), np.minimum(centre + reach, high)
            shares = (
                design.random(count)
                if rows
                else np.vstack([design.random(count), np.zeros(len(low)), np.ones(len(low))])
            )
            for values in start + shares * (end - start):
                report(len(rows) / (ROUNDS * count + 2) * 0.7, f"{len(rows)} candidates")
                rows.append(trials.run([float(f"{value:.4g}") for value in values], runs, seed))
        best = _best(rows, max_risk)
        if best["risk"] > max_risk:
            raise NotSolvedError(
                f"No values in these ranges keep {trials.risk} under {max_risk:.1%}; "
                f"the lowest found is {best['risk']:.1%}.",
                " ".join(
                    [f"Widen the ranges, or raise {argument('max_risk')}.", *remarks, *floor_warnings(*trials.last)]
                ),
            )
        tuned = {name: best[name] for name in ranges}
        fresh = trials.run(list(tuned.values()), CHECK_RUNS * runs, seed + 1)
        tallier, tally = trials.last
        warnings = remarks + floor_warnings(tallier, tally)
        report(0.75, "perfect foresight")
        winner = fishery.with_values(tuned)
        foresight = foresight_gap(winner, runs=foresight_runs, seed=seed + 2)
    warnings += foresight_obstacles(model) if foresight_runs > 1 else []
    warnings += [
        f"The best {name} is at an end of its range, so a wider range may do better."
        for (name, value), start, end in zip(tuned.items(), low, high, strict=True)
        if min(value - start, end - value) < 0.01 * (end - start)
    ]
    if watch:
        means = tally.sums[tallier.reported.index(watch.stock)] / tally.runs
        warnings += watch.warnings(winner.model, means) + extrapolation_warnings(winner.model, [means])
    if unused := _unused_by_rule(fishery, ranges):
        warnings.append(f"The rule does not use {', '.join(unused)}, so tuning it changed the fishery, not the rule.")
    if foresight_runs not in (0, FORESIGHT_RUNS) and not (model.graph.discrete and foresight_runs > 1):
        warnings.append(
            f"{argument('foresight_runs')} is ignored: it needs a model in discrete time, and at least 2 runs."
        )
    if fresh["risk"] - 2 * fresh["risk_error"] > max_risk:
        warnings.append(
            f"On fresh random numbers the risk is above the limit. Tune again with more {argument('runs')}."
        )
    arrays: dict[str, object] = {
        name: ("candidate", [row[name] for row in rows], {"units": model.unit_of(name)}) for name in rows[0]
    }
    arrays["on frontier"] = "candidate", _frontier(rows)
    return Tuning(
        data=xr.Dataset(arrays),
        model=winner.model,
        rule=label,
        parameters=tuned,
        risk_statistic=trials.risk,
        max_risk=max_risk,
        value=fresh["value"],
        value_error=fresh["value_error"],
        risk=fresh["risk"],
        risk_error=fresh["risk_error"],
        summary=summarise(tally)["summary"],
        risk_basis=watch.basis(winner.model, tally) if watch else None,
        foresight=foresight,
        certificate={"candidates": len(rows), "runs_each": runs, "fresh_runs": CHECK_RUNS * runs},
        settings={"seed": seed, "ranges": dict(ranges)},
        warnings=warnings,
    )


def _check_risk(model: Model, risk: str | None, watch: RiskWatch | None, window: tuple[int, int] | None) -> None:
    if not watch and risk in RISK_STATISTICS and risk not in model.statistics:
        raise InputError(f"{risk} is measured against Blim, and the model has none", f"give {argument('blim')}")
    if window and not (watch and risk in RISK_STATISTICS):
        raise InputError(
            f"{argument('window')} applies only to the risks against Blim: {', '.join(RISK_STATISTICS)}",
            f"leave out {argument('risk')}" if watch else f"give {argument('blim')}",
        )
    if window:
        check_window(model, window)


def _unused_by_rule(fishery: ManagedFishery, names: Iterable[str]) -> list[str]:
    """Allowed, since a mesh size is a lever too; but tuning a price or a growth rate is seldom meant."""
    steps = fishery.profile.simulation.steps_per_year
    compiled = Simulator(fishery.model, fishery.steering, steps, noise=False, uncertain=False).compiled
    used = with_inputs(compiled.model, parameters_in(compiled.model, compiled.rule_equations))
    return [name for name in names if name not in used]


class _Trials:
    last: tuple[Tallier, Tally]

    def __init__(self, fishery: ManagedFishery, names: list[str], risk: str | None, watch: RiskWatch | None) -> None:
        self.fishery, self.watch = fishery, watch
        self.names = names
        self.risk = risk or ""
        if clash := {"value", "risk", "value_error", "risk_error"}.intersection(names):
            raise InputError(f"a tuned parameter cannot be named {clash.pop()!r}")

    def run(self, values: list[float], runs: int, seed: int) -> dict[str, float]:
        point = dict(zip(self.names, values, strict=True))
        model, steps = self.fishery.with_values(point).model, self.fishery.profile.simulation.steps_per_year
        simulator = Simulator(model, self.fishery.steering, steps, noise=True, uncertain=False)
        tallier = Tallier(simulator, runs, seed, fans=False, limit=self.watch.limit(model) if self.watch else None)
        self.last = tallier, run_batches(tallier)
        found = summarise(self.last[1])
        means, errors = found["summary"], found["standard_errors"]
        self.risk = self.risk or min(risks_among(means, model), key=lambda name: name != USUAL_RISK, default=USUAL_RISK)
        if self.risk not in means:
            raise unknown_name("statistic", self.risk, means, "the risk")
        value = {"value": means["present_value"], "value_error": errors["present_value"]}
        return point | value | {"risk": means[self.risk], "risk_error": errors[self.risk]}


def _best(rows: list[dict[str, float]], max_risk: float) -> dict[str, float]:
    safe = [row for row in rows if row["risk"] + MARGIN * row["risk_error"] <= max_risk]
    return max(safe, key=lambda row: row["value"]) if safe else min(rows, key=lambda row: (row["risk"], -row["value"]))


def _frontier(rows: list[dict[str, float]]) -> NDArray[np.int_]:
    """1 for each candidate that no other beats in both value and risk."""
    on_frontier, highest = np.zeros(len(rows), dtype=int), -np.inf
    for index in sorted(range(len(rows)), key=lambda index: (rows[index]["risk"], -rows[index]["value"])):
        on_frontier[index] = rows[index]["value"] > highest
        highest = max(highest, rows[index]["value"])
    return on_frontier
