"""One year of a fished stock as a function of its fishing mortality, from the model's own equations."""

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.fisheries.assessed import guessed_ages_warnings, is_assessed
from optfish.model import expressions
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.model.scope import require_controls
from optfish.model.symbols import Symbol, to_sx
from optfish.model.what_if import fixed_point
from optfish.results.tables import with_unit
from optfish.studies.simulate import stock as stocks
from optfish.studies.simulate.standard_rules import HOCKEY_STICK

# The highest F that is tried, for a fishing mortality and for a catch as a share of the stock.
HIGHEST_MORTALITY, HIGHEST_SHARE = 4.0, 2.0
UNFISHED_YEARS = 200


class StockYear:
    """``following``, ``catch``, ``spawners`` and ``profit``, in the graph's symbols with ``f`` for the controls."""

    def __init__(self, model: Model) -> None:
        require_controls(model)
        graph, shares = model.graph, stocks.fleet_shares(model)
        if not graph.discrete:
            raise InputError(
                f"{model.name} is in continuous time, and yearly advice needs a yearly model.",
                "`steady` gives its MSY and MEY, and `simulate` the risk of a rule.",
            )
        if not shares or graph.controls.size != len(shares):
            raise InputError(
                f"{model.name} has the controls {', '.join(model.controls) or 'none'}, and this needs one stock with "
                "one fishing mortality or catch.",
                "`steady`, `simulate` and `tune` take any model.",
            )
        if graph.control_values:
            raise InputError(f"the control of {model.name} takes listed values only, and F must be free to vary")
        self.model, self.stock, self.f = model, stocks.spawning_stock(model), ca.SX.sym("F")
        name, control = next(iter(model.controls.items()))
        landed = "catch" if len(shares) > 1 else control.catch or ("catch" if "catch" in model.outputs else name)
        self.warnings = guessed_ages_warnings(model)
        if landed == name != "catch":
            self.warnings.append(
                f"The control {name} is taken to be the catch. If it is an effort, give it the key `catch`, with the "
                "output that it lands."
            )
        self.catch_unit, self.stock_unit = model.unit_of(landed), model.unit_of(self.stock)
        if landed != name:
            self.f_unit, self.highest_f = control.unit, HIGHEST_MORTALITY
            meaning = "the mean fishing mortality" if is_assessed(model) else f"the control {name}"
            controls = self.f * ca.vertcat(*(graph.trace(f"{share}1", "the shares") for share in shares.values()))
        else:
            watched = stocks.watched_stock(model, name) if stocks.is_fished_before_spawning(model) else self.stock
            self.f_unit, self.highest_f = "per year", HIGHEST_SHARE
            meaning = f"{name} over {watched} at the start of the year"
            controls = self.f * graph.trace(watched, watched, allowed="xw")
        self.meaning = f"F is {with_unit(meaning, self.f_unit)}"
        self.meaning += "." if is_assessed(model) else f", and the spawning stock (ssb) is the model's {self.stock}."
        # An imported stock's max_F is there to bound an optimiser.
        if not is_assessed(model):
            controls = graph.within_bounds(controls)
            self.highest_f = self._highest_control() if landed != name else self.highest_f
        exact = graph.exact
        following = ca.fmin(ca.fmax(graph.following, exact.state_lower), exact.state_upper)
        series = ca.vertcat(graph.trace(landed, landed), graph.trace(self.stock, self.stock), ca.sum1(exact.payoffs))
        series = ca.substitute(series, graph.x_next, following)
        self.following, series = ca.substitute([following, series], [graph.u], [controls])
        # An event happens if its luck, a uniform number from 0 to 1, is below its probability.
        self.luck = ca.SX.sym("luck", len(graph.events))
        eventful = graph.after_events(following, self.luck < graph.event_probabilities(1))
        self.following_with_events = ca.substitute(eventful, graph.u, controls)
        self.catch, self.spawners, self.profit = ca.vertsplit(series)
        self.has_prices = self._has_prices()

    def _highest_control(self) -> float:
        """An effort may be in any unit, and then only its bound says how far to look."""
        graph, model = self.model.graph, self.model
        if depends(graph.exact.control_upper, graph.x):
            return HIGHEST_MORTALITY
        bound = float(model.evaluate("control_upper")[0])
        return bound if 0 < bound < np.inf else HIGHEST_MORTALITY

    def _has_prices(self) -> bool:
        """Whether the payoff is anything but the catch itself."""
        model = self.model
        usual = {"price": 1, "price_slope": 0, "cost": 0}
        if not usual.keys() <= model.parameters.keys():
            return True
        values = model.parameter_values
        fleets = [(f"{kind}_{fleet}", usual[kind]) for kind in ("price", "cost") for fleet in model.players]
        return any(
            values[name] != value or bool(model.parameters[name].by_year)
            for name, value in (*usual.items(), *fleets)
            if name in values
        )

    def unfished_state(self, year: float) -> np.ndarray:
        """Where the stock gets to when it is left alone, with the parameters of that year."""
        model, graph = self.model, self.model.graph

        def build() -> ca.Function:
            following = graph.without_noise(ca.substitute(self.following, self.f, 0))
            return ca.Function("unfished", [graph.x, graph.p, graph.year], [following]).fold(UNFISHED_YEARS)

        settled = graph.cached("unfished years", build)(model.initial_state, model.parameter_table([year])[0], year)
        return settled.full().ravel() if settled.is_regular() else model.initial_state.copy()

    def advised_f(self, target: ca.SX, trigger: ca.SX, *, factor: ca.SX | float = 1.0) -> ca.SX:
        """ICES's rule, on the spawning stock that is left when ``factor`` times the advised F is taken."""
        spawners = (
            self.spawners if stocks.is_fished_before_spawning(self.model) else ca.substitute(self.spawners, self.f, 0)
        )
        names = {"rule_f": target, "rule_trigger": trigger, "stock": ca.substitute(spawners, self.f, factor * self.f)}
        rule = expressions.evaluate(HOCKEY_STICK.format(stock="stock"), {key: Symbol(sx) for key, sx in names.items()})
        return to_sx(fixed_point(Symbol(self.f), rule))
