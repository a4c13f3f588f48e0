"""What a harvest rule does to the fishery, over many random futures."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.engines.simulation.batch import Simulator, Steering
from optfish.engines.simulation.tally import Tallier, Tally, check_runs, merge
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.parts import combined
from optfish.model.scope import event_warnings
from optfish.native.threads import in_threads, thread_count
from optfish.progress import Report, progress
from optfish.studies import workers
from optfish.studies.simulate.assembly import simulation_result
from optfish.studies.simulate.result import Simulation
from optfish.studies.simulate.risk import RiskWatch, check_window
from optfish.studies.simulate.steering import RuleLike, steer
from optfish.studies.simulate.stock import with_limits
from optfish.wording import argument, spelled

DEFAULT_RUNS = 1000
BATCHES_PER_TASK = 16


def simulate(
    model: Model | PathLike,
    rule: RuleLike = None,
    *,
    runs: int = DEFAULT_RUNS,
    seed: int = 0,
    horizon: int | None = None,
    window: tuple[int, int] | None = None,
    blim: float | None = None,
    noise: bool = True,
    uncertain_parameters: bool = False,
    yearly_quotas: bool = False,
    scheduler: object = None,
    profile: ProfileLike = "default",
) -> Simulation:
    """Follow a harvest rule through many random futures.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    rule
        By default the model's own, or else its best policy. It may be a rule's name, ``none``, a standard rule such as
        ``hockey-stick:f=0.3,trigger=400``, assignments such as ``catch = 0.2 * stock``, ``policy``, ``plan`` (the best
        path without noise), a :class:`Rule`, or a result of :func:`policy` or :func:`solve`.
    runs
        The number of futures.
    seed
        The same seed gives every rule the same random numbers.
    horizon
        In years; the model's own by default.
    window
        The first and last of the years to sum up. The summary then has the means over them, and each player's present
        value at the first. Risk against Blim is measured over them too.
    blim
        The limit for the spawning stock, in place of the model's parameter ``Blim``. With either, the summary has
        ``risk_mean``, ``risk_ever`` and ``risk_worst_year``.
    noise
        False holds every shock at its value without noise.
    uncertain_parameters
        Draw a fitted model's parameters anew for each run.
    yearly_quotas
        In continuous time, decide once a year.
    scheduler
        A Dask client, or its address, to run on.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> runs = optfish.simulate("stefansson1994", runs=100)
    >>> runs.standard_errors["present_value"] < runs.summary["present_value"] / 10
    True
    """
    profile = load_profile(profile)
    check_runs(runs, seed)
    model, steering, label = steer(with_limits(load(model), blim=blim), rule, profile, horizon, yearly_quotas)
    if watch := RiskWatch.of(model, window):
        model = watch.reporting(model)
    model = _with_window(model, *window) if window else model
    ignored = []
    if yearly_quotas and model.graph.discrete:
        ignored.append(
            f"{argument('yearly_quotas', True)} changes nothing in a model in discrete time, "
            "which always decides once a year."
        )
    if not (noise or uncertain_parameters) and runs not in (1, DEFAULT_RUNS):
        ignored.append(
            f"{argument('runs')} is ignored with {spelled('noise=False', '--no-noise')}, "
            "since every run would be the same."
        )
    ignored += [] if noise else event_warnings(model)
    noise = noise and model.has_noise
    runs = runs if noise or uncertain_parameters else 1
    job = _Workload(model, steering, profile.simulation.steps_per_year, noise, uncertain_parameters, runs, seed, watch)
    tallier = job.tallier()
    settings = {
        "seed": seed,
        "noise": noise,
        "uncertain_parameters": uncertain_parameters,
        "yearly_quotas": yearly_quotas,
    }
    tally = run_batches(tallier) if scheduler is None else _on_cluster(job, tallier, scheduler)
    result = simulation_result(tallier, tally, label, settings, watch)
    return dataclasses.replace(result, warnings=[*ignored, *result.warnings])


def _with_window(model: Model, first: int, last: int) -> Model:
    check_window(model, (first, last))
    graph, years = model.graph, [first, last]
    statistics: dict[str, Any] = dict.fromkeys(model.statistics)
    for layout in (graph.controls, graph.states, graph.outputs):
        for name in filter(model.is_reported, filter(layout.is_scalar, layout)):
            statistics[f"window_mean_{name}"] = {"value": name, "years": years, "unit": model.unit_of(name)}
    for name, player in model.players.items():
        factor = player.discount_factor
        if factor is None:
            factor = combined("1 / (1 + {})" if graph.discrete else "exp(-{})", player.discount_rate)
        statistics[f"window_present_value_{name}"] = {
            "value": player.payoff,
            "take": "present_value",
            "years": years,
            "discount_factor": factor,
            "unit": model.payoff_unit,
        }
    return model.extend(statistics=statistics)


@dataclasses.dataclass(frozen=True)
class _Workload:
    model: Model
    steering: Steering
    steps_per_year: int
    noise: bool
    uncertain: bool
    runs: int
    seed: int
    watch: RiskWatch | None

    def tallier(self) -> Tallier:
        simulator = Simulator(
            self.model, self.steering, self.steps_per_year, noise=self.noise, uncertain=self.uncertain
        )
        return Tallier(simulator, self.runs, self.seed, limit=self.watch.limit(self.model) if self.watch else None)

    def start(self) -> Callable[[range], list[Tally]]:
        tallier = self.tallier()
        return lambda batches: [tallier.tally(batch) for batch in batches]


def _on_cluster(job: _Workload, tallier: Tallier, scheduler: object) -> Tally:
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

    def in_order(report: Report) -> Iterator[Tally]:
        # A few at a time, so that finished batches never pile up.
        group = 8 * thread_count()
        for first in range(0, len(batches), group):
            tallies: Iterable[Tally] = in_threads(tallier.tally, batches[first : first + group])
            for done, tally in enumerate(tallies, first + 1):
                report(done / len(batches), f"run {min(done * tallier.batch_runs, tallier.runs):,}")
                yield tally

    with progress("Simulation") as report:
        return merge(in_order(report))
