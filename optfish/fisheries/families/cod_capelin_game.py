"""The age-structured cod and capelin game of Sumaila (1997). docs/models/sumaila1997.md has the equations.

Numbers are counted after the year's catch and predation, so each year is an implicit system in ``next``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optfish.fisheries.cohorts import age_by_one_year
from optfish.fisheries.predation import fed_weights, prey_density, share_eaten
from optfish.fisheries.recruitment import beverton_holt
from optfish.model.inputs import Equation
from optfish.model.symbols import Traced
from optfish.model.tracer import Values


def _cod_numbers(v: Values) -> Traced:
    spawners = np.sum(v.cod_maturity * v.cod_weights * v.cod_numbers)
    recruits = beverton_holt(spawners, v.recruitment_slope, v.recruitment_saturation)
    return age_by_one_year(recruits, v.survival_cod * v.cod_numbers, plus_group=True) - v.cod_caught


def _cod_weights(v: Values) -> Traced:
    return fed_weights(v.cod_weights, v.recruit_weight, v.cod_weight_gain, v.prey_density, v.capelin_dependence)


def _capelin_numbers(v: Values) -> Traced:
    survivors = age_by_one_year(v.capelin_recruits, v.survival_capelin * v.capelin_numbers)
    return survivors - v.capelin_eaten - v.capelin_caught


def _prey_density(v: Values) -> Traced:
    return prey_density(np.sum(v.food_ages * v.capelin_biomass), v.standard_prey, v.most_density, v.density_steepness)


def _predation_rate(v: Values) -> Traced:
    return share_eaten(v.prey_density, v.cod_biomass, np.sum(v.pool_ages * v.capelin_biomass), v.appetite)


def _owner(stock: str) -> dict[str, str]:
    cost = f"cost_{stock} * {stock}_effort ** cost_exponent / cost_exponent"
    return {
        "payoff": f"discount_{stock} ** discount_lag * (price_{stock} * {stock}_catch - {cost})",
        "discount_factor": f"discount_{stock}",
    }


def declare(document: Mapping[str, Any]) -> dict[str, Any]:
    def working(value: Equation) -> dict[str, Any]:
        return {"value": value, "report": False}

    def megatonnes(value: str) -> dict[str, Any]:
        return {"value": value, "unit": "Mt"}

    def numbers(stock: str, step: Equation, ages: str) -> dict[str, Any]:
        survivors_only = f"[0, free_disposal + 0 * {ages}[1:]]"
        return {"next": step, "owner": stock, "unit": "billion fish", "disposal": survivors_only}

    return {
        "time": "discrete",
        "states": {
            "cod_numbers": numbers("cod", _cod_numbers, "cod_maturity"),
            "cod_weights": {"next": _cod_weights, "owner": "cod", "unit": "kg"},
            "capelin_numbers": numbers("capelin", _capelin_numbers, "capelin_weights") | {"first_age": 1},
        },
        "controls": {
            f"{stock}_effort": {"player": stock, "catch": f"{stock}_catch", "unit": "10 vessels"}
            for stock in ("cod", "capelin")
        },
        "outputs": {
            "cod_caught": working("catchability_cod * cod_fished_ages * next.cod_numbers * cod_effort"),
            "capelin_caught": working("catchability_capelin * capelin_fished_ages * capelin_effort"),
            "capelin_biomass": working("capelin_weights * next.capelin_numbers"),
            "capelin_eaten": working("predation_rate * eaten_ages * next.capelin_numbers"),
            "cod_stock": megatonnes("sum(cod_maturity * next.cod_weights * next.cod_numbers)"),
            "cod_catch": megatonnes("sum(next.cod_weights * cod_caught)"),
            "capelin_stock": megatonnes("sum(capelin_fished_ages * capelin_biomass)"),
            "capelin_catch": megatonnes("sum(capelin_weights * capelin_caught)"),
            "capelin_predation": megatonnes("predation_rate * capelin_stock"),
            "cod_biomass": megatonnes("sum(next.cod_weights * next.cod_numbers)"),
            "prey_density": _prey_density,
            "predation_rate": _predation_rate,
            "weight_at_age": {"value": "next.cod_weights", "unit": "kg"},
        },
        "constraints": {
            "capelin_escapement": {"value": "capelin_biomass[-1]", "min": "escapement", "player": "capelin"},
        },
        "players": {stock: _owner(stock) for stock in ("cod", "capelin")},
        "statistics": {
            **{
                f"mean_{name}": megatonnes(name)
                for name in ("cod_stock", "cod_catch", "capelin_stock", "capelin_catch")
            },
            **{f"total_{name}": megatonnes(name) | {"take": "sum"} for name in ("capelin_catch", "capelin_predation")},
        },
    }
