"""One stock by age, fished by any number of fleets. docs/your-data.md has the equations.

Numbers are in thousands at the start of the year and weights in kg, so biomass is in tonnes. The model file gives
the biology. Each table under ``[players]`` is a fleet, and a file with none has the one called ``fleet``.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optfish.errors import InputError
from optfish.fisheries.cohorts import age_by_one_year, baranov_catch, survival
from optfish.fisheries.recruitment_curves import CURVES, Curve
from optfish.model.symbols import Traced
from optfish.model.tracer import Values

_PER_FLEET = ("selectivity", "price", "cost")


def _table(document: Mapping[str, Any], *keys: str) -> Mapping[str, Any]:
    for name in keys:
        found = document.get(name)
        document = found if isinstance(found, Mapping) else {}
    return document


def _curve(document: Mapping[str, Any]) -> Curve:
    found = [curve for curve in CURVES.values() if curve.parameter in _table(document, "parameters")]
    if len(found) != 1:
        choices = ", ".join(f"{curve.parameter} ({curve.title})" for curve in CURVES.values())
        raise InputError(f"parameters: choose the stock-recruitment curve by giving exactly one of {choices}")
    return found[0]


def _spawns_late(document: Mapping[str, Any]) -> bool:
    shares = (_table(document, "parameters", f"{kind}_before_spawning").get("value", 1) for kind in "FM")
    return any(np.any(share) for share in shares)


def _spawners(v: Values, numbers: Traced) -> Traced:
    alive = survival(v.F_before_spawning * v.fishing_mortality, v.M_before_spawning * v.natural_mortality)
    return np.sum(numbers * alive * v.maturity * v.stock_weights)


def _aged(v: Values, recruits: Traced) -> Traced:
    survivors = v.numbers * survival(v.fishing_mortality, v.natural_mortality)
    numbers = age_by_one_year(recruits, survivors)
    numbers[-1] = numbers[-1] + v.plus_group * survivors[-1]
    return numbers


def _recruits(curve: Curve, first_age: int) -> Callable[[Values], Traced]:
    """Next year's recruits were spawned ``first_age`` years before it."""

    def recruits(v: Values) -> Traced:
        parents = (
            _spawners(v, _aged(v, 0.0)) if first_age == 0 else v.spawners if first_age == 1 else v.earlier_spawners[-1]
        )
        return curve.recruits(parents, v.recruitment_slope, v[curve.parameter]) * v.recruitment_noise

    return recruits


def _landings(control: str, selectivity: str) -> Callable[[Values], Traced]:
    """A fleet's Baranov catch, with the other fleets as a further cause of death."""

    def landings(v: Values) -> Traced:
        own = v[control] * v[selectivity]
        return np.sum(v.catch_weights * baranov_catch(v.numbers, own, v.natural_mortality + v.fishing_mortality - own))

    return landings


def _fleets(names: list[str], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A lone fleet uses plain names: ``F``, ``catch``, ``price``. With several, each gets ``_NAME`` after them."""
    tables: dict[str, Any] = {key: {} for key in ("parameters", "controls", "outputs", "players", "statistics")}
    status_quo, mortalities = {}, []
    shares = {f"share_{fleet}": parameters.get(f"share_{fleet}", {}) for fleet in names}
    stated = [name for name, given in shares.items() if not isinstance(given, Mapping) or "value" in given]
    equal_part = f"({' - '.join(['1', *stated])}) / {len(names) - len(stated)}" if stated else 1 / len(names)
    for fleet in names:
        own, share = (f"_{fleet}", f"share_{fleet} * ") if len(names) > 1 else ("", "")
        if own:
            tables["parameters"] |= {name + own: {"value": name, "min": 0, "source": "derived"} for name in _PER_FLEET}
            tables["parameters"][f"share{own}"] = {"value": equal_part, "min": 0, "max": 1, "source": "derived"}
            tables["statistics"][f"mean_catch{own}"] = {"value": f"catch{own}", "unit": "t"}
        status_quo[f"F{own}"] = f"{share}status_quo_F"
        tables["controls"][f"F{own}"] = {
            "player": fleet,
            "bounds": [0, f"{share}max_F"],
            "catch": f"catch{own}",
            "unit": "per year",
        }
        tables["outputs"][f"catch{own}"] = {"value": _landings(f"F{own}", f"selectivity{own}"), "unit": "t"}
        tables["players"][fleet] = {
            "payoff": f"(price{own} - price_slope * catch) * catch{own} - cost{own} * F{own}",
            "discount_rate": "discount_rate",
        }
        mortalities.append(f"F{own} * selectivity{own}")
    if len(names) > 1:
        tables["outputs"]["catch"] = {"value": " + ".join(f"catch_{fleet}" for fleet in names), "unit": "t"}
    tables["outputs"]["fishing_mortality"] = {"value": " + ".join(mortalities), "report": False}
    return tables | {"rules": {"status-quo": {"sets": status_quo}}}


def declare(document: Mapping[str, Any]) -> dict[str, Any]:
    first_age = _table(document, "states", "numbers").get("first_age", 0)
    if not isinstance(first_age, int) or first_age < 0:
        raise InputError("states.numbers.first_age: expected a whole number, 0 or more")
    names = list(_table(document, "players")) or ["fleet"]
    for name in names:
        if not f"_{name}".isidentifier() or name in ("slope", "weights"):
            raise InputError(
                f"players.{name}: a fleet's name has letters, digits and _ only, and is not 'slope' or 'weights'"
            )
    fleets = _fleets(names, _table(document, "parameters"))
    states: dict[str, Any] = {"numbers": {"next": lambda v: _aged(v, v.next_recruits), "unit": "thousands"}}
    if first_age > 1:
        earlier = np.size(_table(document, "states", "earlier_spawners").get("initial", []))
        if earlier != first_age - 1:
            raise InputError(
                f"states.earlier_spawners.initial: recruits of age {first_age} need a list of the spawners in the "
                f"{first_age - 1} years before the start, the latest first"
            )
        states["earlier_spawners"] = {
            "next": lambda v: age_by_one_year(v.spawners, v.earlier_spawners),
            "unit": "t",
            "first_age": 1,
        }
    return fleets | {
        "time": "discrete",
        "states": states,
        "shocks": {"recruitment_noise": {"distribution": "lognormal", "sd": "recruitment_sigma"}},
        "outputs": {
            "spawning_biomass": {"value": "sum(numbers * maturity * stock_weights)", "unit": "t"},
            **fleets["outputs"],
            "biomass": {"value": "sum(numbers * stock_weights)", "unit": "t"},
            "recruits": {"value": "numbers[0]", "unit": "thousands"},
            "spawners": {"value": lambda v: _spawners(v, v.numbers), "unit": "t", "report": _spawns_late(document)},
            "next_recruits": {"value": _recruits(_curve(document), first_age), "report": False},
        },
        "statistics": {
            "mean_catch": {"value": "catch", "unit": "t"},
            **fleets["statistics"],
            "mean_spawning_biomass": {"value": "spawning_biomass", "unit": "t"},
            "collapse_probability": {"value": "spawners < collapse_biomass", "take": "last"},
        },
        "default_rule": "status-quo",
    }
