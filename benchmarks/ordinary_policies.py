"""Reference values of the ordinary fisheries' best policies, by policy iteration on a wide grid of log stocks."""

from functools import partial, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

# Each level of effort on the menu is a choice. 36 puts the points at which a fleet reaches its cap on the scan.
SCANNED, ZOOM = 36, 128
LEVELS = np.linspace(0, 1, SCANNED * ZOOM + 1)
# The share of the value that is allowed for efforts that lie between levels.
MENU_LOSS = 2e-7


class Grid:
    """Even in ``t``, where a stock is ``exp(sinh(t) / 2) / 2``: from 7e-6 to 7.7 times the capacity, unless widened."""

    def __init__(self, economy, spacing, widening=0.0):
        self.economy, self.spacing = economy, spacing
        self.t = spacing * np.arange(-round((3.8 + widening) / spacing), round((2.4 + widening) / spacing) + 1)
        self.axis = np.exp(np.sinh(self.t) / 2) / 2
        self.shape = (len(self.t),) * len(economy.stocks)
        self.indices = [index.ravel() for index in np.indices(self.shape)]
        self.sizes = [self.axis[index] for index in self.indices]
        menus = [stock.efforts(self.axis[:, None], LEVELS) for stock in economy.stocks]
        self.efforts = [sum(menu) for menu in menus]
        self.profits = [s.profit(self.axis[:, None], menu) for s, menu in zip(economy.stocks, menus, strict=True)]

    def cubic(self, sizes):
        """The first of the four nodes around each size, and their weights."""
        t = np.arcsinh(2 * np.log(2 * np.clip(sizes, self.axis[0], self.axis[-1])))
        place = (t - self.t[0]) / self.spacing
        node = np.clip(place.astype(int), 1, len(self.t) - 3)
        a, b, c, d = (place - node - shift for shift in (-1, 0, 1, 2))
        return node - 1, [-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]

    def reader(self, sizes):
        """The matrix that interpolates at the given points."""
        count = len(sizes[0])
        columns, weights = np.zeros((count, 1), int), np.ones((count, 1))
        for first, more in map(self.cubic, sizes):
            columns = (columns[:, :, None] * len(self.t) + first[:, None, None] + np.arange(4)).reshape(count, -1)
            weights = (weights[:, :, None] * np.transpose(more)[:, None]).reshape(count, -1)
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), columns.shape[1] * np.arange(count + 1)), (count, len(self.sizes[0]))
        )

    def at_start(self, values):
        return (self.reader([np.array([stock.start]) for stock in self.economy.stocks]) @ values)[0]


def best_levels(worth, count):
    """The best place on the menu at each node, and its worth: a scan, since pulses can pay, and then a zoom."""
    best, most = np.zeros(count, int), np.full(count, -np.inf)

    def consider(trial):
        found = worth(trial)
        best[found > most] = trial[found > most]
        np.maximum(most, found, out=most)

    for level in range(0, len(LEVELS), ZOOM):
        consider(np.full(count, level))
    step = ZOOM
    while step := step // 2:
        for trial in best - step, best + step:
            consider(np.clip(trial, 0, len(LEVELS) - 1))
    return best, most


class YearlyStep:
    """Growth and noise depend only on what is left, so the stocks' efforts can be chosen one after the other."""

    def __init__(self, grid, sd):
        self.grid, economy = grid, grid.economy
        rates = economy.growth_per_head(grid.sizes)
        self.grown = grid.reader([x * (1 + rate) for x, rate in zip(grid.sizes, rates, strict=True)])
        draws = np.linspace(-7, 7, 1401)
        chances = np.exp(-(draws**2) / 2) / np.exp(-(draws**2) / 2).sum()
        first, weights = grid.cubic(grid.axis[:, None] * np.exp(sd * draws - sd**2 / 2))
        self.noise = np.zeros((len(grid.t),) * 2)
        for shift, weight in enumerate(weights):
            np.add.at(self.noise, (np.arange(len(grid.t))[:, None], first + shift), weight * chances)
        self.left = [grid.cubic(grid.axis[:, None] * (1 - efforts)) for efforts in grid.efforts]

    def worth_of_leaving(self, values):
        expected = values.reshape(self.grid.shape)
        for _ in self.grid.shape:
            expected = (self.noise @ expected).T
        return self.grown @ expected.ravel() / (1 + self.grid.economy.discount)

    def fished(self, stock, later, levels, paid=True):
        grid, (first, weights) = self.grid, self.left[stock]
        index, stride = grid.indices[stock], len(grid.t) ** (len(grid.shape) - 1 - stock)
        entry = index * len(LEVELS) + levels
        node = np.arange(len(later)) + stride * (first.take(entry) - index)
        kept = sum(weight.take(entry) * later[node + stride * shift] for shift, weight in enumerate(weights))
        return kept + grid.profits[stock].take(entry) if paid else kept

    def choose(self, values):
        later, choices = self.worth_of_leaving(values), []
        for stock in range(len(self.grid.shape)):
            levels, later = best_levels(partial(self.fished, stock, later), len(later))
            choices.append(levels)
        return choices, later

    def improve(self, values):
        choices, improved = self.choose(values)

        def less_its_future(change):
            later = self.worth_of_leaving(change)
            for stock, levels in enumerate(choices):
                later = self.fished(stock, later, levels, paid=False)
            return change - later

        system = LinearOperator((len(values),) * 2, less_its_future, dtype=float)
        return values + gmres(system, improved - values, rtol=1e-4, restart=60, maxiter=3)[0]


class ContinuousStep:
    """Central differences. An edge has no noise, and only a drift that points inwards.

    Where drift swamps noise these can ripple. ``damped`` stops that by fourth differences, an error of third order.
    """

    def __init__(self, grid, sd, damped=False):
        self.grid, self.sd, count = grid, sd, len(grid.t)
        inside = sparse.diags_array(np.r_[0, np.ones(count - 2), 0])
        stretch = sparse.diags_array(2 / np.cosh(grid.t))
        slope = sparse.csr_array(np.gradient(np.eye(count), grid.spacing, axis=0))
        bend = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(count, count)) / grid.spacing**2
        bend = inside @ stretch @ stretch @ (bend - sparse.diags_array(np.tanh(grid.t)) @ slope)

        def along(stock, matrix):
            factors = [matrix if axis == stock else sparse.eye_array(count) for axis in range(len(grid.shape))]
            return reduce(sparse.kron, factors).tocsr()

        stocks = range(len(grid.shape))
        self.slopes = [along(stock, stretch @ slope) for stock in stocks]
        self.passive = grid.economy.discount * along(0, sparse.eye_array(count))
        self.passive -= sd**2 / 2 * sum(along(stock, bend) for stock in stocks)
        self.growth = grid.economy.growth_per_head(grid.sizes)
        if damped:
            second = sparse.csr_array(np.diff(np.eye(count), 2, axis=0))
            fourth = stretch @ second.T @ second / (12 * grid.spacing)
            for stock, growth in enumerate(self.growth):
                self.passive += sparse.diags_array(np.abs(growth) + 0.5) @ along(stock, fourth)
        self.limits = [(np.where(i == 0, 0, -np.inf), np.where(i == count - 1, 0, np.inf)) for i in grid.indices]

    def flows(self, stock, levels):
        entry = self.grid.indices[stock] * len(LEVELS) + levels
        drift = self.growth[stock] - self.sd**2 / 2 - self.grid.efforts[stock].take(entry)
        return self.grid.profits[stock].take(entry), np.clip(drift, *self.limits[stock])

    def hamiltonian(self, stock, slope, levels):
        profit, drift = self.flows(stock, levels)
        return profit + drift * slope

    def improve(self, values):
        system, profits = self.passive, 0
        for stock, slope in enumerate(self.slopes):
            levels, _ = best_levels(partial(self.hamiltonian, stock, slope @ values), len(values))
            profit, drift = self.flows(stock, levels)
            system, profits = system - sparse.diags_array(drift) @ slope, profits + profit
        return splu(system.tocsc()).solve(profits)


def settle(grid, values, damped):
    """The values at the nodes, and how far the last rounds still moved the value at the start."""
    economy = grid.economy
    step = YearlyStep(grid, economy.sd) if economy.yearly else ContinuousStep(grid, economy.sd, damped)
    history = [grid.at_start(values)]
    for _ in range(20):
        values = step.improve(values)
        history.append(grid.at_start(values))
        if len(history) > 2 and np.ptp(history[-3:]) < 1e-7 * history[-1]:
            break
    return values, np.ptp(history[-3:])


def policy_value(economy, damped=False):
    """The value at the start, and its relative accuracy, from three ever finer grids and one wider one."""
    spacing = 0.02 if len(economy.stocks) == 1 else 0.1
    grid, found = Grid(economy, spacing), []
    values = sum(stock.worth * np.sqrt(x) for stock, x in zip(economy.stocks, grid.sizes, strict=True))
    for following in Grid(economy, spacing, widening=0.4), Grid(economy, spacing / 2), Grid(economy, spacing / 4), None:
        values, unsettled = settle(grid, values, damped)
        found.append(grid.at_start(values))
        if following:
            values, grid = grid.reader(following.sizes) @ values, following
    coarse, wide, middle, fine = found
    if economy.yearly:
        value, error = fine, max(abs(fine - middle), abs(middle - coarse) / 16)
    else:
        value = fine + (fine - middle) / 3
        error = max(abs(value - middle - (middle - coarse) / 3), abs(fine - middle) / 10)
    accuracy = (error + abs(wide - coarse) + unsettled) / abs(value) + MENU_LOSS
    if accuracy > 2e-5 and not (economy.yearly or damped):
        return min((value, accuracy), policy_value(economy, damped=True), key=lambda result: result[1])
    return value, accuracy
