"""An ordinary fishery's equations, written again for the reference solvers, which share no code with optfish.

Stocks are shares of their capacity, and every control is an effort: the share of its stock that a fleet takes.
"""

import tomllib
from dataclasses import dataclass

import numpy as np
from ordinary_fisheries import fishery

MOST_EFFORT = 0.9
GROWTH_PER_HEAD = {
    "logistic": lambda rate, x: rate * (1 - x),
    "fox": lambda rate, x: -rate / 2 * (x.log() if hasattr(x, "log") else np.log(x)),
    "pella": lambda rate, x: rate / 2 * (1 - x**2),
    "beverton-holt": lambda rate, x: (1 + rate) / (1 + rate * x) - 1,
}


@dataclass(frozen=True)
class Stock:
    start: float
    rate: float
    worth: float
    costs: np.ndarray
    market: str

    @property
    def cap(self):
        return MOST_EFFORT / len(self.costs)

    def profit(self, x, efforts):
        fleets = list(zip(self.costs.tolist(), efforts, strict=True))
        catch, cost = x * sum(efforts), sum(c * e for c, e in fleets)
        match self.market:
            case "linear":
                net = catch - cost
            case "rising-cost":
                net = catch - sum(c * e * (0.5 + e / self.rate) for c, e in fleets)
            case "demand":
                net = (1.3 - 1.5 * catch / self.rate) * catch - cost
            case "utility":
                net = sum((self.rate * x * e) ** 0.5 for e in efforts) - cost
        return self.worth * net

    def efforts(self, x, level):
        """The fleets' efforts as the level goes from 0 to 1, always shared so that their margins are equal."""
        if self.market == "rising-cost":
            least, most = self.costs.min() / 2, self.costs.max() * (0.5 + 2 * self.cap / self.rate)
            wanted = [self.rate / 2 * ((least + level * (most - least)) / c - 0.5) for c in self.costs]
        elif self.market == "utility":
            dearest = 1 / np.maximum(level * self.cap**0.5, 1e-12)
            savings = [2 * (self.costs.max() - c) / np.sqrt(self.rate * x) for c in self.costs]
            wanted = [np.maximum(dearest - saving, 1) ** -2 for saving in savings]
        else:
            wanted = [MOST_EFFORT * level - rank * self.cap for rank in self.costs.argsort().argsort()]
        return [np.clip(effort + 0 * x, 0, self.cap) for effort in wanted]


class Economy:
    def __init__(self, seed):
        choices, text = fishery(seed)
        file = tomllib.loads(text)
        numbers, names = file["parameters"], list(file["states"])
        costs = np.array([numbers[f"c_{fleet}"] for fleet in file["players"]])
        self.stocks = [
            Stock(
                start=file["states"][name]["initial"] / numbers[f"K_{name}"],
                rate=numbers[f"r_{name}"],
                worth=numbers[f"p_{name}"] * numbers[f"K_{name}"],
                costs=costs[index :: len(names)],
                market=choices["market"],
            )
            for index, name in enumerate(names)
        ]
        self.yearly, self.horizon, self.law = choices["yearly"], file["horizon"], GROWTH_PER_HEAD[choices["growth"]]
        self.discount, self.sd, link = numbers["delta"], numbers["sigma"], numbers["link"]
        self.links = {"one": [0], "predation": [-link, link / 2], "competition": [-link, -link]}[choices["web"]]

    def growth_per_head(self, sizes):
        return [
            self.law(stock.rate, x) + link * stock.rate * other
            for stock, link, x, other in zip(self.stocks, self.links, sizes, sizes[::-1], strict=True)
        ]
