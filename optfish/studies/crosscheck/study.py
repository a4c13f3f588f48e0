"""Has the engines check each other on one model."""

import functools
from collections.abc import Callable, Iterator
from typing import cast

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from optfish.catalog import load
from optfish.engines.agents import Agent
from optfish.engines.grid.preparation import prepare
from optfish.engines.profiles import Profile, ProfileLike, load_profile
from optfish.engines.simulation.batch import Batch, Simulator
from optfish.engines.stepping import depends_on_year
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.model.scope import require_choice
from optfish.progress import progress
from optfish.results.series import step_lengths
from optfish.results.status import Status
from optfish.studies.crosscheck.backends import backend_checks
from optfish.studies.crosscheck.result import CheckEntry, Crosscheck
from optfish.studies.policy.method import is_past_the_grid
from optfish.studies.policy.result import Policy
from optfish.studies.policy.searched.result import SearchedPolicy
from optfish.studies.policy.study import policy
from optfish.studies.simulate.steering import RuleLike, steer
from optfish.studies.solve.study import solve
from optfish.studies.steady.optima import optimal_equilibria

RUNS = 4000
SEARCH_TOLERANCE = 2e-3
SMALL_GRIDS = (101, 21, 9, 5)


def crosscheck(
    model: Model | PathLike,
    *,
    grid: int | tuple[int, ...] | None = None,
    seed: int = 0,
    profile: ProfileLike = "default",
) -> Crosscheck:
    """Have the engines check each other on a model.

    Paths, grids, searches, simulations and steady states are found by different methods, so where two of them answer
    the same question they must agree.
    Every check that applies is run, and the others are listed with the reason. A check that
    fails raises no error: look at ``passed``.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    grid
        The nodes along each axis of the policies' grids.
    seed
        Of the random numbers in the simulations.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    Crosscheck

    Examples
    --------
    >>> lake = optfish.Model(
    ...     time="discrete",
    ...     horizon=3,
    ...     states={"stock": {"initial": 500, "next": "stock + 0.5 * stock * (1 - stock / 1000) - catch"}},
    ...     controls={"catch": {"bounds": (0, 400)}},
    ...     players={"fleet": {"payoff": "10 * catch - catch**2 / 50", "discount_rate": 0.05}},
    ... )
    >>> checked = optfish.crosscheck(lake)
    >>> checked.skipped["simulation against grid"]
    'the model has no noise.'
    """
    import xarray as xr

    checker = _Checker(load(model), grid, seed, load_profile(profile))
    require_choice(checker.model)
    checks: list[CheckEntry] = []
    skipped: dict[str, str] = {}
    with progress("Crosscheck") as report:
        for done, (name, run) in enumerate(checker.groups.items()):
            report(done / len(checker.groups), name)
            try:
                checks += run()
            except InputError as error:
                skipped[name] = error.reason
    columns = {
        "gap": ("check", [each["gap"] for each in checks]),
        "tolerance": ("check", [each["tolerance"] for each in checks]),
    }
    data = xr.Dataset(columns, {"check": [check["name"] for check in checks]})
    return Crosscheck(data=data, model=checker.model, checks=checks, skipped=skipped, settings={"seed": seed})


def check(name: str, one: ArrayLike, other: ArrayLike, tolerance: float, *, size: float = 0.0) -> CheckEntry:
    """Of several pairs, the one that differs most, relative to the second number or to ``size`` if that is larger."""
    one, other = np.ravel(one), np.ravel(other)
    gaps = np.abs(one - other) / np.maximum(np.maximum(np.abs(other), size), 1e-300)
    worst = int(np.argmax(gaps))
    gap, values = float(gaps[worst]), [float(one[worst]), float(other[worst])]
    return {"name": name, "gap": gap, "tolerance": float(tolerance), "passed": bool(gap <= tolerance), "values": values}


class _Checker:
    def __init__(self, model: Model, grid: int | tuple[int, ...] | None, seed: int, profile: Profile) -> None:
        self.model, self.grid, self.seed, self.profile = model, grid, seed, profile
        self.calm = model.without_noise() if model.has_noise else model
        self.groups: dict[str, Callable[[], Iterator[CheckEntry]]] = {
            "path against simulation": self.path_against_simulation,
            "backend against backend": lambda: (check(*each) for each in backend_checks(self.calm, self.profile)),
            "grid against path": self.grid_against_path,
            "simulation against grid": self.simulation_against_grid,
            "search against grid": self.search_against_grid,
            "search against path": self.search_against_path,
            "linear programme against policy iteration": self.programme_against_iteration,
            "long run against steady state": self.long_run_against_steady_state,
        }

    @functools.cached_property
    def calm_policy(self) -> Policy:
        return policy(self.calm, grid=self.grid, profile=self.profile, method="grid")

    @functools.cached_property
    def noisy_policy(self) -> Policy:
        if not self.model.has_noise:
            return self.calm_policy
        return policy(self.model, grid=self.grid, profile=self.profile, method="grid")

    def run(self, model: Model, rule: RuleLike, years: int, *, runs: int = 1) -> Batch:
        model, steering, _ = steer(model, rule, self.profile, years)
        return Simulator(model, steering, self.profile.simulation.steps_per_year, noise=runs > 1, uncertain=False).run(
            self.seed, 0, runs
        )

    def path_against_simulation(self) -> Iterator[CheckEntry]:
        """The optimiser's own account of its path, against the simulation engine's."""
        if not self.model.graph.discrete and depends_on_year(self.calm):
            raise InputError("a simulation holds a plan for a whole year, and this model changes within one.")
        path = solve(self.calm, profile=self.profile.with_yearly_paths())
        simulated = self.run(self.calm, path, path.model.horizon if path.model else 0).present_values.sum()
        tolerance = 1e-6 if self.model.graph.discrete else 1e-3
        yield check("simulated plan against its optimised payoff", simulated, path.total, tolerance)

    def grid_against_path(self) -> Iterator[CheckEntry]:
        point = self.calm_policy.points[0]
        endless = self.calm.without_terminal_values()
        path = solve(endless, horizon=self.model.years_until(1e-6), profile=self.profile)
        tolerance = max(1e-3, 2 * self.calm_policy.certificate["error_estimate"])
        yield check("grid value against the path's, without noise", point["value"], path.total, tolerance)
        years = path.data["year"].values
        frame = path.to_frame()[years < years[0] + step_lengths(years).sum() / 5]
        frame = frame.assign(year=frame.index)
        states, controls = (frame[names].to_numpy() for names in (self.calm_policy.states, self.calm_policy.controls))
        # A path holds its controls for a step, so they belong to the step's middle.
        middle = states[:-1] if self.model.graph.discrete else (states[:-1] + states[1:]) / 2
        chosen = np.array(list(self.calm_policy(dict(zip(self.calm_policy.states, middle.T, strict=True))).values()))
        lengths = np.diff(frame.index)
        means = np.average(chosen, axis=1, weights=lengths), np.average(controls[:-1], axis=0, weights=lengths)
        if not self._is_bang_bang():
            yield check(
                "grid policy along the path against its controls",
                *means,
                tolerance=0.02,
                size=np.abs(means[1]).max() / 10,
            )
        steered = self.run(self.calm, self.calm_policy, self.model.years_until(1e-6)).present_values.sum()
        yield check(
            "payoff of the grid policy against the path's",
            steered,
            path.total,
            max(1e-3, self.calm_policy.certificate["error_estimate"]),
        )

    def _is_bang_bang(self) -> bool:
        """Such a policy jumps at the steady state, where no interpolation can match a path's control."""
        graph = self.model.graph
        slopes = ca.jacobian(ca.sum1(graph.exact.payoffs), graph.u)
        return not graph.discrete and not all(depends(slope, graph.u) for slope in ca.horzsplit(slopes))

    def simulation_against_grid(self) -> Iterator[CheckEntry]:
        if not self.model.has_noise:
            raise InputError("the model has no noise.")
        self._require_yearly_shocks()
        model = self.model.without_terminal_values()
        solved = self.noisy_policy
        payoffs = self.run(model, solved, self.model.years_until(2e-4), runs=RUNS).present_values.sum(axis=0)
        value = solved.points[0]["value"]
        tolerance = 4 * payoffs.std() / np.sqrt(RUNS) / abs(value or 1) + solved.certificate["error_estimate"] + 5e-4
        yield check("simulated payoff against the grid value, with noise", payoffs.mean(), value, tolerance)

    def _require_yearly_shocks(self) -> None:
        if any(shock.drawn == "once" for shock in self.model.shocks.values()):
            raise InputError("a grid does not know the shocks that are drawn once for each run.")

    def _search_against(self, model: Model, name: str, value: float, error: float) -> Iterator[CheckEntry]:
        """``error`` is that of the other engine's ``value``, as a share."""
        found = cast(SearchedPolicy, policy(model, method="search", seed=self.seed, profile=self.profile))
        if found.status is not Status.SOLVED:
            raise InputError(f"the search says itself that it may have missed the best policy. {found.warnings[0]}")
        certificate, size = found.certificate, abs(value) or 1
        tolerance = SEARCH_TOLERANCE + error + 3 * certificate["standard_error"] / size
        yield check(f"searched policy's value against the {name}'s", found.points[0]["value"], value, tolerance)
        shortfall = check(
            f"search's upper bound, if it is below the {name}'s value",
            min(certificate["upper_bound"], value),
            value,
            error + 3 * certificate["upper_bound_error"] / size + 2e-4,
        )
        yield shortfall | {"values": [certificate["upper_bound"], value]}

    def search_against_grid(self) -> Iterator[CheckEntry]:
        self._require_yearly_shocks()
        solved = self.noisy_policy
        return self._search_against(self.model, "grid", solved.points[0]["value"], solved.certificate["error_estimate"])

    def search_against_path(self) -> Iterator[CheckEntry]:
        """For the models that no grid can check."""
        if not is_past_the_grid(self.calm, None):
            raise InputError("a grid checks the search in a model of this size.")
        path = solve(self.calm.without_terminal_values(), horizon=self.model.years_until(1e-5), profile=self.profile)
        return self._search_against(self.calm, "path", path.total, path.certificate.get("error_estimate", 0.0))

    def programme_against_iteration(self) -> Iterator[CheckEntry]:
        from optfish.engines.grid.occupation import against_policy_iteration

        if self.model.varies_by_year:
            raise InputError("the linear programme takes no model that changes with the year.")
        settings = self.profile.grid.replace(nodes=SMALL_GRIDS)
        scheme, grid = prepare(self.model, [Agent.planner(self.model)], settings, None, None)
        programmed, iterated = against_policy_iteration(scheme, grid, settings.max_iterations)
        yield check(
            "linear programme against policy iteration", programmed, iterated, 1e-6, size=np.median(np.abs(iterated))
        )

    def long_run_against_steady_state(self) -> Iterator[CheckEntry]:
        try:
            end = self.run(self.calm, self.calm_policy, 300).final_states[:, 0]
            name = "simulated long run"
        except InputError:
            end, name = None, "middle of a long path"
        stable = [each.states for each in optimal_equilibria(self.calm, "joint", self.profile) if each.stable]
        if not stable:
            raise InputError("no optimal steady state is stable, so the long run may be a cycle.")
        if end is None:
            path = solve(self.calm, horizon=160, profile=self.profile)
            end = np.concatenate(
                [np.ravel(path.data[name].values[len(path.data["year"]) // 2]) for name in self.calm.states]
            )
        nearest = min(stable, key=lambda states: np.abs(states - end).max())
        yield check(f"{name} against the steady state", end, nearest, 0.01, size=np.abs(nearest).max() / 100)
