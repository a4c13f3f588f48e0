"""The ready surplus-production models, as the tables of a model file that needs nothing else."""

from typing import Any

# name: (title, yearly growth)
CURVES = {
    "schaefer": ("Schaefer", "r * biomass * (1 - biomass / K)"),
    "fox": ("Fox", "-r * biomass * log(biomass / K)"),
    "pella-tomlinson": ("Pella-Tomlinson", "r / shape * biomass * (1 - (biomass / K) ** shape)"),
}

# Above this growth rate each yearly step overshoots K by more than the last, and the swings can mimic any noise.
MOST_STABLE_GROWTH = 2.0
# The median and CV of a state-space fit's priors. Fish stocks have an r of about 0.05 to 1.5, and most series begin
# before the stock was fished hard.
PRIORS = {"r": (0.3, 1.0), "depletion": (0.9, 0.4), "shape": (1.0, 1.0)}


def declare(name: str, *, capacity: float = 1.0, unit: str = "") -> dict[str, Any]:
    """``capacity`` is a first guess of K, in the ``unit`` of biomass and catch."""

    def assumed(value: float, note: str, unit: str = "", **limits: float) -> dict[str, Any]:
        return {"value": value, "unit": unit, "source": "assumed", "note": note, "min": 0} | limits

    def profit(catch: str) -> str:
        return f"(price - price_slope * {catch}) * {catch} - cost * {catch} / biomass"

    title, growth = CURVES[name]
    shape = {"shape": assumed(1, "1 is Schaefer's curve and 0 is Fox's", min=-0.95, max=10)}
    return {
        "name": name,
        "title": f"{title} surplus production",
        "time": "discrete",
        "parameters": {
            "r": assumed(0.4, "growth rate", "per year"),
            "K": assumed(capacity, "carrying capacity", unit),
            **(shape if "shape" in growth else {}),
            "depletion": assumed(1, "biomass over K in the first year of a fit to an index"),
            "sigma": assumed(0, "yearly noise in biomass, on the log scale"),
            "price": assumed(1, "with a price of 1 and no cost, the payoff is the yield"),
            "price_slope": assumed(0, "fall in the price for each unit landed"),
            "cost": assumed(0, "times catch / biomass"),
            "discount_rate": assumed(0.05, "", "per year"),
        },
        "shocks": {"noise": {"distribution": "lognormal", "sd": "sigma"}},
        "states": {
            "biomass": {
                "initial": "depletion * K",
                "range": [0, "2 * K"],
                "next": "(available - catch) * noise",
                "unit": unit,
            }
        },
        "controls": {"catch": {"bounds": [0, "available"], "unit": unit}},
        "outputs": {
            "growth": {"value": growth, "unit": unit},
            "available": {"value": "max(biomass + growth, 0)", "report": False},
        },
        "players": {
            "fleet": {
                "payoff": profit("catch"),
                "discount_rate": "discount_rate",
                "terminal_value": f"({profit('growth')}) * (1 + discount_rate) / max(discount_rate, 0.001)",
                "note": "the terminal value is that of taking the last stock's growth for ever",
            }
        },
        "statistics": {
            "mean_catch": {"value": "catch", "unit": unit},
            "mean_biomass": {"value": "biomass", "unit": unit},
            "collapse_probability": {"value": "biomass < 0.1 * K", "take": "last"},
        },
        "estimates": {"free": ["r", "K", *(shape if "shape" in growth else ())]},
    }
