"""Cod, capelin and three adaptive fleets, after Link and Tol (2006). docs/models/link-tol2006.md has the equations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optfish.fisheries.adaptation import golden_rule_stock, stepped_effort
from optfish.fisheries.cohorts import age_by_one_year
from optfish.fisheries.predation import fed_weights, prey_density, share_eaten
from optfish.fisheries.recruitment import beverton_holt
from optfish.model.kinks import smooth_max, smooth_min, when_solving
from optfish.model.symbols import Traced
from optfish.model.tracer import Values

FLEETS = {"trawlers": "cod", "coastal": "cod", "purse_seiners": "capelin"}
STOCKS = ("cod", "capelin")
WINDOWS = ((30, 44), (50, 64), (70, 84))
# The caps on shares already keep numbers from going negative. Saying so twice slows an optimiser tenfold
# wherever an age is fished out, so its own floor is a little lower.
_NUMBERS = {"unit": "million fish", "first_age": 1, "bounds": ["when_solving(-1, 0)", np.inf]}


def _by_fleet(v: Values, name: str) -> Traced:
    """A quantity named ``STOCK_...`` or ``..._FLEET``, in the order of the fleets."""
    return np.array([v[name.format(fleet=fleet, stock=stock)] for fleet, stock in FLEETS.items()])


def _of_stock(values: Traced) -> Traced:
    """One value for each stock, repeated for the fleets that fish it."""
    return values[[STOCKS.index(stock) for stock in FLEETS.values()]]


def _capped(v: Values, share: Traced) -> Traced:
    """No more than all can be eaten. An optimiser sees this smoothed or, with ``caps_as_limits``, as a constraint."""
    return when_solving(np.where(v.caps_as_limits, share, smooth_min(share, 1, v.smoothing)), np.minimum(share, 1))


def _overfished_share(v: Values, total: Traced, stock: str) -> Traced:
    """The factor that scales the fleets' shares of an age down to a sum of 1.

    An optimiser may never take all the capelin: smoothing would leave it a few to breed from, and the sea none.
    """
    smoothed = 1 if stock == "capelin" else np.where(v.caps_as_limits, 1, smooth_max(total, 1, v.smoothing))
    return 1 / when_solving(smoothed, np.maximum(total, 1))


def _taken(fleet: str, stock: str) -> Callable[[Values], Traced]:
    def taken(v: Values) -> Traced:
        total = sum(v[f"{other}_share"] * v[f"ages_{other}"] for other, fished in FLEETS.items() if fished == stock)
        return v[f"{fleet}_share"] * v[f"ages_{fleet}"] * _overfished_share(v, total, stock)

    return taken


def _recruits(v: Values, stock: str) -> Traced:
    spawners = np.sum(v[f"{stock}_maturity"] * v[f"{stock}_spawning_weights"] * v[f"{stock}_left"])
    return v.recruitment_factor * beverton_holt(spawners, v[f"{stock}_slope"], v[f"{stock}_saturation"])


def _predation(v: Values) -> Traced:
    prey = np.sum(v.eaten_ages * v.capelin_weights * v.capelin_left)
    return share_eaten(v.prey_density, np.sum(v.cod_weights * v.cod_left), prey, v.appetite)


def _capelin_numbers(v: Values) -> Traced:
    eaten = _capped(v, v.predation_rate)
    uneaten = v.capelin_left * (1 - v.eaten_ages * eaten)
    return age_by_one_year(v.capelin_recruits, v.survival_capelin * uneaten)


def _target_stocks(v: Values, growth: Traced) -> Traced:
    capacity = _of_stock(v.capacities)
    break_even = _by_fleet(v, "variable_cost_{fleet}") / (
        _by_fleet(v, "price_{stock}") * _by_fleet(v, "catchability_{fleet}") * capacity
    )
    return golden_rule_stock(growth, capacity, break_even, v.discount_rate)


def _sustaining_effort(v: Values, growth: Traced) -> Traced:
    """Equation 17: the effort that would take the growth of the target stock."""
    power = _by_fleet(v, "catchability_{fleet}") * _by_fleet(v, "vessels_{fleet}")
    return growth * (1 - _target_stocks(v, growth) / _of_stock(v.capacities)) / power


def _learnt_growth(v: Values) -> Traced:
    change = (v.biomasses - v.last_biomasses) / v.last_biomasses
    intrinsic = (change + v.last_catches / v.last_biomasses) / np.maximum(1 - v.last_biomasses / v.capacities, 0.05)
    learnt = v.learning * np.where(v.printed_learning, change, intrinsic) + (1 - v.learning) * v.expected_growth
    return np.where(v.last_biomasses > 0, learnt, v.expected_growth)


def _next_effort(v: Values) -> Traced:
    growth, biomass = _of_stock(v.learnt_growth), _of_stock(v.biomasses)
    surplus = biomass + growth * biomass * (1 - biomass / _of_stock(v.capacities)) - _target_stocks(v, growth)
    wanted = np.where(v.printed_learning, surplus, _sustaining_effort(v, growth))
    reached = np.where(v.printed_learning, _by_fleet(v, "{fleet}_catch"), v.planned_effort)
    return stepped_effort(v.planned_effort, wanted, reached, v.effort_step)


def _adaptive_rule() -> dict[str, Any]:
    return {
        "sets": {f"{fleet}_effort": f"planned_effort[{index}]" for index, fleet in enumerate(FLEETS)},
        "memory": {
            "planned_effort": {"initial": "first_efforts", "next": _next_effort},
            "expected_growth": {"initial": "[first_growth, first_growth]", "next": "learnt_growth"},
            "last_biomasses": {"initial": [0, 0], "next": "biomasses"},
            "last_catches": {"initial": [0, 0], "next": "[trawlers_catch + coastal_catch, purse_seiners_catch]"},
        },
        "outputs": {"biomasses": "[cod_stock, capelin_stock]", "learnt_growth": _learnt_growth},
    }


def _fleet(index: int, fleet: str, stock: str) -> dict[str, dict[str, Any]]:
    effort, last = f"{fleet}_effort", f"last_efforts[{index}]"
    cost = f"vessels_{fleet} * (fixed_cost_{fleet} + variable_cost_{fleet} * {effort})"
    limit = "where(effort_change_limit > 0, 0, inf)"
    later = {"player": fleet, "years": [1, 10_000]}
    statistics: dict[str, Any] = {f"mean_{fleet}_catch": {"value": f"{fleet}_catch", "years": [30, 84], "unit": "kt"}}
    for first, final in WINDOWS:
        window = {"years": [first, final]}
        statistics[f"catch_{fleet}_{first}_{final}"] = window | {"value": f"{fleet}_catch", "unit": "kt"}
        statistics[f"npv_{fleet}_{first}_{final}"] = window | {
            "value": f"{fleet}_profit",
            "take": "present_value",
            "discount_factor": "exp(-where(table_weights, 1 - discount_rate, discount_rate))",
            "unit": "million NOK",
        }
    return {
        "controls": {effort: {"player": fleet, "bounds": [0, 1], "guess": f"first_efforts[{index}]"}},
        "outputs": {
            f"{fleet}_catch": {"value": f"sum({fleet}_taken * {stock}_numbers * {stock}_weights)", "unit": "kt"},
            f"{fleet}_profit": {"value": f"price_{stock} * {fleet}_catch - {cost}", "unit": "million NOK"},
            f"{fleet}_share": {"value": f"catchability_{fleet} * vessels_{fleet} * {effort}", "report": False},
            f"{fleet}_taken": {"value": _taken(fleet, stock), "report": False},
        },
        "constraints": {
            f"{fleet}_first_effort": {
                "value": f"{effort} - {last}",
                "min": f"-{limit}",
                "max": limit,
                "player": fleet,
                "years": [0, 0],
            },
            f"{fleet}_rise": later | {"value": f"{effort} - (1 + effort_change_limit) * {last}", "max": limit},
            f"{fleet}_fall": later | {"value": f"(1 - effort_change_limit) * {last} - {effort}", "max": limit},
        },
        "players": {fleet: {"payoff": f"{fleet}_profit", "discount_factor": "exp(-discount_rate)"}},
        "statistics": statistics,
    }


def declare(document: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {
        "time": "discrete",
        "parameters": {
            "first_efforts": {"value": lambda v: _sustaining_effort(v, v.first_growth * np.ones(len(FLEETS)))}
        },
        "states": {
            "cod_numbers": {
                "next": lambda v: age_by_one_year(v.cod_recruits, v.survival_cod * v.cod_left, plus_group=True),
                **_NUMBERS,
            },
            "cod_weights": {
                "next": lambda v: fed_weights(
                    v.cod_weights, v.recruit_weight, v.cod_weight_gain, v.prey_density, v.capelin_dependence
                ),
                "unit": "kg",
                "first_age": 1,
            },
            "capelin_numbers": {"next": _capelin_numbers, **_NUMBERS},
            "last_efforts": {
                "initial": "first_efforts",
                "next": lambda v: _by_fleet(v, "{fleet}_effort"),
                "bounds": [-np.inf, np.inf],
                "report": False,
            },
        },
        "outputs": {
            **{
                f"{stock}_stock": {"value": f"sum({stock}_numbers * {stock}_weights)", "unit": "kt"} for stock in STOCKS
            },
            "cod_left": {"value": "cod_numbers * (1 - trawlers_taken - coastal_taken)", "report": False},
            "capelin_left": {"value": "capelin_numbers * (1 - purse_seiners_taken)", "report": False},
        },
        "constraints": {
            "cod_share": {"value": "trawlers_share + coastal_share", "max": "where(caps_as_limits, 1, inf)"},
            "capelin_share": {"value": "purse_seiners_share", "max": 0.99, "player": "purse_seiners"},
            "capelin_eaten": {"value": "predation_rate", "max": "where(caps_as_limits, 1, inf)"},
        },
        "statistics": {
            f"mean_{stock}_stock": {"value": f"{stock}_stock", "years": [30, 84], "unit": "kt"} for stock in STOCKS
        },
        "rules": {"adaptive": _adaptive_rule()},
    }
    for index, (fleet, stock) in enumerate(FLEETS.items()):
        for section, entries in _fleet(index, fleet, stock).items():
            tables[section] = tables.get(section, {}) | entries
    tables["outputs"] |= {
        "prey_density": lambda v: prey_density(
            np.sum(v.capelin_weights * v.capelin_left), v.standard_prey, v.most_density, v.density_steepness
        ),
        "predation_rate": _predation,
        "cod_recruits": {"value": lambda v: _recruits(v, "cod"), "unit": "million fish"},
        "capelin_recruits": {"value": lambda v: _recruits(v, "capelin"), "unit": "million fish"},
    }
    return tables
