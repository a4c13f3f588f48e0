"""Icelandic cod, capelin and shrimp, after Stefánsson et al. (1994). docs/models/stefansson1994.md has the equations.

The model file holds the economics, the shocks and the harvest rules; this module has the biology.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optfish.fisheries.cohorts import age_by_one_year, baranov_catch, survival
from optfish.fisheries.growth import crowding_factor, prey_fed_weights
from optfish.fisheries.predation import surviving_predation
from optfish.fisheries.recruitment import ricker
from optfish.model.inputs import Equation
from optfish.model.symbols import Traced
from optfish.model.tracer import Values


def _numbers(v: Values) -> Traced:
    return age_by_one_year(v.coming_recruits, v.cod_numbers * survival(v.selectivity * v.F, v.natural_mortality))


def _weights(v: Values) -> Traced:
    extra_capelin = v.january_capelin - v.usual_capelin
    gains = v.capelin_growth * v.capelin_fed_ages
    return prey_fed_weights(v.cod_weights, v.catch_weights, v.weight_level * v.catch_weights[0], gains, extra_capelin)


def _recruits(v: Values) -> Traced:
    expected = ricker(v.last_spawners, v.recruitment_slope, v.recruitment_peak, v.juvenile_biomass, v.cannibalism)
    return expected * v.recruitment_luck


def _crowding(v: Values) -> Traced:
    return crowding_factor(v.last_spawners, v.crowding_onset, v.crowding_limit, v.crowding_strength, v.smoothing)


def _at_spawning(v: Values) -> Traced:
    alive = survival(v.selectivity * v.F_before_spawning * v.F, v.natural_mortality * v.M_before_spawning)
    return v.biomass_at_age * (v.spawning_weights / v.catch_weights) * alive


def _capelin(v: Values) -> Traced:
    recruits = v.capelin_recruits * v.capelin_luck
    return surviving_predation(recruits, 12 * v.capelin_mortality, v.spawning_biomass, v.usual_spawners)


def declare(document: Mapping[str, Any]) -> dict[str, Any]:
    def kilotonnes(value: Equation) -> dict[str, Any]:
        return {"value": value, "unit": "kt"}

    return {
        "time": "discrete",
        "states": {
            "cod_numbers": {"next": _numbers, "unit": "million fish", "first_age": 3},
            "cod_weights": {"next": _weights, "unit": "kg", "first_age": 3},
            "last_spawners": {"next": "spawning_biomass", "unit": "kt", "report": False},
            "coming_recruits": {"next": _recruits, "unit": "million fish", "report": False},
            "january_capelin": {"next": "capelin_stock - autumn_share * capelin_catch", "unit": "kt", "report": False},
        },
        "controls": {"F": {"player": "cod", "bounds": [0, "max_F"], "catch": "cod_catch", "unit": "per year"}},
        "outputs": {
            "cod_catch": kilotonnes(
                lambda v: np.sum(baranov_catch(v.biomass_at_age, v.selectivity * v.F, v.natural_mortality))
            ),
            "spawning_biomass": kilotonnes("sum(maturity * biomass_at_spawning)"),
            "capelin_catch": kilotonnes("smooth_max(capelin_stock - capelin_escapement, 0, smoothing)"),
            "shrimp_catch": kilotonnes("smooth_max(shrimp_offset + shrimp_scale * shrimp_surplus, 0, smoothing)"),
            "exploitable_biomass": kilotonnes("sum(selectivity[1:] * biomass_at_age[1:])"),
            "fishable_biomass": kilotonnes("sum(biomass_at_age[1:])"),
            "juvenile_biomass": kilotonnes("sum((1 - maturity) * biomass_at_spawning)"),
            "capelin_stock": kilotonnes(_capelin),
            "crowding": {"value": _crowding, "report": False},
            "biomass_at_age": {"value": "crowding * cod_weights * cod_numbers", "report": False},
            "biomass_at_spawning": {"value": _at_spawning, "report": False},
            "shrimp_recruits": {
                "value": "shrimp_recruits_alone - shrimp_recruits_lost * juvenile_biomass",
                "report": False,
            },
            "shrimp_surplus": {
                "value": "shrimp_yield * shrimp_recruits - shrimp_eaten * juvenile_biomass",
                "report": False,
            },
        },
    }
