"""A user's script, which must pass ``mypy --strict``. That also refuses an ``ignore`` where there is no error."""

import numpy as np

import optfish

states = {
    "stock": {"initial": 400, "range": [0, 2000], "next": lambda v: v.left * np.exp(v.r * (1 - v.left / v.K))},
    "last_catch": {"initial": "K / 10", "next": "catch"},
}
with_dicts = optfish.Model(
    time="discrete",
    parameters={"r": 0.5, "K": {"value": 1000, "unit": "kt"}},
    states=states,
    controls={"catch": {"bounds": [0, "stock"]}},
    outputs={"left": lambda v: optfish.smooth_max(v.stock - v.catch, 0, 1)},
    players={"fleet": {"payoff": "sqrt(catch)", "discount_rate": 0.05}},
)
with_parts = optfish.Model(
    time="discrete",
    horizon=30,
    parameters={"r": optfish.Parameter(value=0.5, by_year={5: 0.4}), "ages": optfish.Parameter(value=np.ones(3))},
    states={"stock": optfish.State(initial=400, range=[0, 2000], next=lambda v: v.luck * (1 + v.r) * v.left)},
    controls={"catch": optfish.Control(bounds=(0, "stock"))},
    shocks={"luck": optfish.Shock(distribution="choice", values=[0.9, 1.1])},
    outputs={"left": optfish.Output(value="stock - catch", report=False)},
    constraints={"safe": optfish.Constraint(value="stock", min=100, years=[1, 20])},
    players={"fleet": optfish.Player(payoff=lambda v: np.sqrt(v.catch), discount_rate=0.05)},
    statistics={"low": optfish.Statistic(value="stock < 150", take="max", risk=True)},
    regimes={"slow": optfish.Regime(adjustment=optfish.Adjustment(last_year=10, reach={"stock": "long run"}))},
    compared=["joint", "slow"],
)
variant = with_parts.with_parameters(r={3: 0.2}, ages=[1, 2, 3]).with_shock(8, r=0.1).with_start(stock=300)
variant = variant.with_rule("fifth", optfish.Rule(sets={"catch": "stock / 5"})).extend(title="Slower").with_horizon(20)
start: float = variant.initial_state[0] + variant.parameter_values["r"]
unit: str = optfish.load(variant).states["stock"].replace(unit="kt").unit
risks: list[str] = variant.without_noise().risks


def slips() -> None:
    optfish.Model(time="discrete", states={}, controls={}, players={}, horizn=3)  # type: ignore[call-arg]
    optfish.Model(time="discret", states={}, controls={}, players={})  # type: ignore[arg-type]
    optfish.State(inital=1)  # type: ignore[call-arg]
    print(variant.horizn)  # type: ignore[attr-defined]
    print(variant.states["stock"].inital)  # type: ignore[attr-defined]
    variant.with_paramters(r=1)  # type: ignore[attr-defined]
