"""Reference values of the ordinary fisheries' best paths, by plain CasADi from many starts."""

from itertools import product

import casadi as ca
import numpy as np
from ordinary_policies import LEVELS, Grid, YearlyStep

OPTIONS = {"print_time": False, "show_eval_warnings": False}
IPOPT = {"sb": "yes", "print_level": 0, "bound_relax_factor": 0, "tol": 1e-10, "mu_init": 1e-4, "max_iter": 300}


class Path:
    """Multiple shooting in log stocks. A plan has a row for each step, and an effort for each fleet."""

    def __init__(self, economy, steps_per_year=1):
        self.economy, stocks, steps = economy, economy.stocks, economy.horizon * steps_per_year
        self.caps = np.concatenate([np.full(len(stock.costs), stock.cap) for stock in stocks])
        self.money, self.start = sum(stock.worth for stock in stocks), np.log([stock.start for stock in stocks])
        # Under a root, the root of an effort is the smooth variable.
        self.power = 2 if stocks[0].market == "utility" else 1
        logs, controls = ca.SX.sym("logs", len(stocks)), ca.SX.sym("controls", len(self.caps))
        fleets = iter(ca.vertsplit(controls**self.power))
        efforts = [[next(fleets) for _ in stock.costs] for stock in stocks]
        after = self.year(logs, efforts) if economy.yearly else self.runge_kutta(logs, efforts, 1 / steps_per_year)
        step = ca.Function("step", [logs, controls], after)
        self.simulate = step.mapaccum(steps)
        times = np.arange(steps) / steps_per_year
        self.weights = (1 + economy.discount) ** -times if economy.yearly else np.exp(-economy.discount * times)
        ends, plan = ca.MX.sym("ends", len(stocks), steps), ca.MX.sym("plan", len(self.caps), steps)
        reached, earned = step.map(steps)(ca.horzcat(self.start, ends[:, :-1]), plan)
        problem = {"x": ca.veccat(plan, ends), "f": -100 * earned @ self.weights, "g": ca.vec(reached - ends)}
        self.solver = ca.nlpsol("path", "ipopt", problem, OPTIONS | {"ipopt": IPOPT})

    def profit(self, sizes, efforts):
        return sum(s.profit(x, e) for s, x, e in zip(self.economy.stocks, sizes, efforts, strict=True)) / self.money

    def year(self, logs, efforts):
        sizes = ca.vertsplit(ca.exp(logs))
        left = [x * (1 - sum(fleets)) for x, fleets in zip(sizes, efforts, strict=True)]
        grown = ca.vcat(left) * (1 + ca.vcat(self.economy.growth_per_head(left)))
        return [ca.log(grown), self.profit(sizes, efforts)]

    def runge_kutta(self, logs, efforts, length):
        change, earned, drift = 0, 0, 0
        for part, weight in (0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6):
            sizes = ca.vertsplit(ca.exp(logs + part * length * drift))
            drift = ca.vcat(self.economy.growth_per_head(sizes)) - ca.vcat([sum(fleets) for fleets in efforts])
            change += weight * length * drift
            earned += weight * length * np.exp(-self.economy.discount * part * length) * self.profit(sizes, efforts)
        return [logs + change, earned]

    def polish(self, plan):
        """The value, by simulation, of the local optimum near a plan; and that optimum."""
        controls = np.clip(plan, 1e-6, self.caps) ** (1 / self.power)
        ends = self.simulate(self.start, controls.T)[0].full().T
        free = np.full(ends.size, np.inf)
        low, high = np.r_[np.zeros(plan.size), -free], np.r_[np.tile(self.caps ** (1 / self.power), len(plan)), free]
        found = self.solver(x0=np.r_[controls.ravel(), ends.ravel()], lbx=low, ubx=high, lbg=0, ubg=0)
        controls = found["x"].full()[: plan.size].reshape(plan.shape)
        earned = self.simulate(self.start, controls.T)[1].full().ravel()
        return np.nan_to_num(self.money * earned @ self.weights), controls**self.power

    def steady_plans(self):
        """Each stock fished lightly or as hard as can be, since wiping out a rival stock can pay."""
        counts = [len(stock.costs) for stock in self.economy.stocks]
        for shares in product((0.2, 1), repeat=len(counts)):
            yield np.tile(self.caps * np.repeat(shares, counts), (len(self.weights), 1))


def backward_induction(economy):
    """A grid's value of a yearly path, and its plan, which has the pulses in about the right years."""
    grid = Grid(economy, 0.005 if len(economy.stocks) == 1 else 0.05)
    step, values, rules = YearlyStep(grid, sd=0), np.zeros(len(grid.sizes[0])), []
    for _ in range(economy.horizon):
        choices, values = step.choose(values)
        rules.insert(0, choices)
    sizes, plan = np.array([stock.start for stock in economy.stocks]), []
    for choices in rules:
        row = []
        for index, stock in reversed(list(enumerate(economy.stocks))):
            nearest = tuple(np.abs(np.log(grid.axis / x)).argmin() for x in sizes)
            efforts = stock.efforts(sizes[index], LEVELS[choices[index].reshape(grid.shape)[nearest]])
            sizes[index] *= 1 - sum(efforts)
            row = efforts + row
        sizes *= 1 + np.array(economy.growth_per_head(sizes))
        plan.append(row)
    return grid.at_start(values), np.array(plan)


def yearly_path_value(economy):
    path, rng = Path(economy), np.random.default_rng(0)
    on_grid, plan = backward_induction(economy)
    optima = [path.polish(start) for start in (plan, *path.steady_plans())]
    for _ in range(30):
        _, plan = max(optima, key=lambda optimum: optimum[0])
        # Moving one stretch of years by a year shifts the pulses in it.
        plan, (first, last) = plan.copy(), np.sort(rng.choice(len(plan), 2, replace=False))
        plan[first : last + 1] = np.roll(plan[first : last + 1], rng.choice([-1, 1]), axis=0)
        optima.append(path.polish(plan))
    values = np.array([value for value, _ in optima])
    # Among many local optima, only the grid says how near the best one found is to the best of all.
    doubt = abs(on_grid / values.max() - 1) if np.ptp(values) > 1e-8 * values.max() else 0
    return values.max(), 1e-8 + doubt


def continuous_path_value(economy):
    path = Path(economy, 2)
    _, plan = max(map(path.polish, path.steady_plans()), key=lambda optimum: optimum[0])
    values = []
    for steps_per_year in 8, 16, 32:
        value, plan = Path(economy, steps_per_year).polish(
            np.repeat(plan, economy.horizon * steps_per_year // len(plan), axis=0)
        )
        values.append(value)
    coarse, middle, fine = values
    # A switch that falls between steps converges unevenly, so the whole correction counts as doubt.
    return fine + (fine - middle) / 3, 1e-8 + max(abs(fine - middle), abs(middle - coarse) / 4) / (3 * fine)


def path_value(economy):
    """The best total, and its relative accuracy."""
    return yearly_path_value(economy) if economy.yearly else continuous_path_value(economy)
