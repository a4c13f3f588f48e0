"""What a harvest rule does to the fishery, over many random futures."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.engines.profiles import Profile, ProfileLike, load_profile
from optfish.engines.simulation.batch import Simulator, Steering
from optfish.engines.simulation.tally import Tallier, Tally, merge
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.parts import Rule
from optfish.native.kernels import in_threads, thread_count
from optfish.output.results import open_result
from optfish.output.results.path import PathResult
from optfish.output.results.policy import Policy
from optfish.output.results.simulation import QUANTILES, Simulation
from optfish.progress import progress
from optfish.studies import workers
from optfish.studies.rules import is_solved_rule, with_rule

RuleLike = str | Rule | Policy | PathResult | None
DEFAULT_RUNS = 1000
SAMPLE_PATHS = 5
BATCHES_PER_TASK = 16


def simulate(
    model: Model | PathLike,
    rule: RuleLike = None,
    *,
    runs: int = DEFAULT_RUNS,
    seed: int = 0,
    horizon: int | None = None,
    window: tuple[int, int] | None = None,
    noise: bool = True,
    uncertain_parameters: bool = False,
    yearly_quotas: bool = False,
    scheduler: Any = None,
    profile: ProfileLike = "default",
) -> Simulation:
    """Run a rule: the model's default, or else its best policy.

    ``rule`` is a name, ``none``, a standard rule such as ``hockey-stick:f=0.3,trigger=400``, assignments such as
    ``catch = 0.2 * stock``, ``policy``, ``plan`` (the best path without noise), a :class:`Rule`, or a result of
    :func:`policy` or :func:`solve`. The same seed gives every rule the same random numbers. With a ``window`` of years,
    the summary has the means over those years, and each player's present value at the first of them.
    """
    profile = load_profile(profile)
    model, steering, label = steer(load(model), rule, profile, horizon, yearly_quotas)
    model = _with_window(model, *window) if window else model
    noise = noise and model.has_noise
    runs = runs if noise or uncertain_parameters or runs < 1 else 1
    job = _Job(model, steering, profile.simulation.steps_per_year, noise, uncertain_parameters, runs, seed)
    tallier = job.tallier()
    settings = {
        "seed": seed,
        "noise": noise,
        "uncertain_parameters": uncertain_parameters,
        "yearly_quotas": yearly_quotas,
    }
    return simulation_result(
        tallier, run_batches(tallier) if scheduler is None else _on_cluster(job, tallier, scheduler), label, settings
    )


def _with_window(model: Model, first: int, last: int) -> Model:
    if not model.first_year <= first <= last < model.first_year + model.horizon:
        raise InputError(
            f"the window must lie within the years {model.first_year} to {model.first_year + model.horizon - 1}"
        )
    graph, years = model.graph, [first, last]
    statistics: dict[str, Any] = dict.fromkeys(model.statistics)
    for layout in (graph.controls, graph.states, graph.outputs):
        for name in filter(model.is_reported, filter(layout.is_scalar, layout)):
            statistics[f"window_mean_{name}"] = {"value": name, "years": years, "unit": model.unit_of(name)}
    for (name, player), factor in zip(model.players.items(), model.evaluate("discount_factors"), strict=True):
        statistics[f"window_present_value_{name}"] = {
            "value": player.payoff,
            "take": "present_value",
            "years": years,
            "discount_factor": factor,
            "unit": model.payoff_unit,
        }
    return model.extend(statistics=statistics)


def steer(
    model: Model, rule: RuleLike, profile: Profile, horizon: int | None = None, yearly: bool = False
) -> tuple[Model, Steering, str]:
    """The model to simulate, what steers it, and the rule's name."""
    whole, model = model, model.with_horizon(model.simulation_horizon if horizon is None else horizon)
    rule = rule if rule is not None else model.default_rule or "policy"
    if isinstance(rule, Rule) or (isinstance(rule, str) and not is_solved_rule(model, rule)):
        model = with_rule(model, rule)
        name = model.default_rule or ""
        label = model.rules[name].note if name == "custom" else ""
        return model, Steering(model.rules[name], yearly=yearly), label or name
    solved = (
        _solve_for(whole.with_horizon(max(whole.horizon, model.horizon)), rule, profile)
        if isinstance(rule, str)
        else rule
    )
    labels = model.graph.controls.labels
    if isinstance(solved, Policy) and (solved.states, solved.controls) == (model.graph.states.labels, labels):
        axes = [solved.data[name].values for name in solved.states]
        table = np.array([solved.data[name].values.ravel() for name in labels])
        return model, Steering(Rule(sets={}), policy=(axes, table), yearly=yearly), "policy"
    if isinstance(solved, PathResult) and set(model.controls) <= set(solved.data):
        by_year = solved.to_frame()[labels].groupby(lambda year: np.floor(year)).mean()
        years = model.first_year + np.arange(model.horizon)
        if np.isin(years, by_year.index).all():
            return model, Steering(Rule(sets={}), plan=by_year.loc[years].to_numpy()), "plan"
    raise InputError("the rule must be a policy with this model's states and controls, or a path that covers its years")


def _solve_for(model: Model, rule: str, profile: Profile) -> Any:
    from optfish.studies.policy import policy
    from optfish.studies.solve import solve

    if rule == "plan":
        return solve(model, profile=profile.replace(paths=profile.paths.replace(steps_per_year=1)))
    if rule != "policy":
        return open_result(Path(rule))
    try:
        return policy(model, profile=profile)
    except InputError as error:
        raise InputError(
            f"there is no best policy to simulate, so choose a --rule (`show` lists them). {error}"
        ) from None


@dataclasses.dataclass(frozen=True)
class _Job:
    model: Model
    steering: Steering
    steps_per_year: int
    noise: bool
    uncertain: bool
    runs: int
    seed: int

    def tallier(self) -> Tallier:
        simulator = Simulator(
            self.model, self.steering, self.steps_per_year, noise=self.noise, uncertain=self.uncertain
        )
        return Tallier(simulator, self.runs, self.seed)

    def start(self) -> Callable[[range], list[Tally]]:
        tallier = self.tallier()
        return lambda batches: [tallier.tally(batch) for batch in batches]


def _on_cluster(job: _Job, tallier: Tallier, scheduler: Any) -> Tally:
    """Batches are merged in their own order, whichever comes back first."""
    groups = [tallier.batches[first : first + BATCHES_PER_TASK] for first in tallier.batches[::BATCHES_PER_TASK]]
    early: dict[int, list[Tally]] = {}
    merged: list[Tally] = []
    due = 0
    with progress("Simulation") as report:

        def done(index: int, tallies: list[Tally]) -> None:
            nonlocal due
            early[index] = tallies
            while due in early:
                merged[:] = [merge([*merged, *early.pop(due)])]
                due += 1
            report(due / len(groups), "on the cluster")

        workers.run_on_cluster(job, list(enumerate(groups)), done, scheduler)
    return merged[0]


def run_batches(tallier: Tallier) -> Tally:
    batches = tallier.batches

    def in_order(report: Any) -> Iterator[Tally]:
        # A few at a time, so that finished batches never pile up.
        group = 8 * thread_count()
        for first in range(0, len(batches), group):
            tallies: Iterable[Tally] = in_threads(tallier.tally, batches[first : first + group])
            for done, tally in enumerate(tallies, first + 1):
                report(done / len(batches), f"run {min(done * tallier.batch_runs, tallier.runs):,}")
                yield tally

    with progress("Simulation") as report:
        return merge(in_order(report))


def summarise(model: Model, tally: Tally) -> dict[str, dict[str, float]]:
    """Each statistic's mean over the runs that define it, with its standard error and standard deviation."""
    moments = tally.statistics
    defined = [(name, index) for index, name in enumerate(tally.names) if moments.count[index]]
    means = {name: float(moments.mean[index]) for name, index in defined}
    spreads = {name: float(moments.sd[index]) for name, index in defined}
    errors = {name: spreads[name] / float(np.sqrt(moments.count[index])) for name, index in defined}
    samples = dict(zip(tally.names, np.hstack(tally.samples), strict=True))
    for name in [] if model.statistics else [name[3:] for name in means if name.startswith("sd_")]:
        mean = means[f"mean_{name}"]
        means[f"sd_{name}"] = sd = float(np.sqrt(max(means[f"sd_{name}"] - mean**2, 0))) * (
            means[f"sd_{name}"] > mean**2 * (1 + 1e-13)
        )
        variances = samples[f"sd_{name}"] - 2 * mean * samples[f"mean_{name}"]
        errors[f"sd_{name}"] = float(variances.std() / np.sqrt(moments.count.max()) / (2 * sd)) if sd else 0.0
        del spreads[f"sd_{name}"]
    return {"summary": means, "standard_errors": errors, "standard_deviations": spreads}


def simulation_result(tallier: Tallier, tally: Tally, rule: str, settings: dict[str, Any]) -> Simulation:
    import xarray as xr

    model, closed = tallier.simulator.model, tallier.simulator.program.model
    paths = np.concatenate(tally.paths, axis=-1)
    ordered = np.sort(paths, axis=-1)[..., np.round(np.array(QUANTILES) * (paths.shape[-1] - 1)).astype(int)]
    arrays: dict[str, Any] = {"year": tallier.simulator.years.astype(int), "quantile": list(QUANTILES)}
    for index, name in enumerate(tallier.reported):
        unit = {"units": closed.unit_of(name)}
        role = "control" if name in closed.controls else "state" if name in closed.states else "output"
        arrays[name] = "year", tally.sums[index] / tallier.runs, unit | {"role": role}
        arrays[f"quantiles of {name}"] = ("year", "quantile"), ordered[index].astype(float), unit
        arrays[f"examples of {name}"] = ("year", "example"), paths[index, :, :SAMPLE_PATHS].astype(float), unit
    details = summarise(model, tally)
    kept = [index for index, name in enumerate(tally.names) if name in details["standard_deviations"]]
    arrays["statistic"] = [tally.names[index] for index in kept]
    arrays["statistics by run"] = ("statistic", "run"), np.hstack(tally.samples)[kept]

    def unit_of(name: str) -> str:
        if name in model.statistics or name.startswith("extinction_risk_"):
            return model.statistics[name].unit if name in model.statistics else ""
        return model.payoff_unit if name.startswith("present_value") else closed.unit_of(name.partition("_")[2])

    outside = tally.outside / tallier.runs
    advice = "where the controls of its edge were used. Widen the states' `range`."
    return Simulation(
        data=xr.Dataset(arrays),
        model=model,
        details={
            "rule": rule,
            "runs": tallier.runs,
            **details,
            "units": {name: unit_of(name) for name in details["summary"]},
        },
        certificate={
            "runs": tallier.runs,
            "standard_error_of_present_value": details["standard_errors"]["present_value"],
        },
        settings=settings,
        warnings=[f"The runs spent {outside:.1%} of their time outside the policy's box, {advice}"] * (outside > 0.005),
    )
