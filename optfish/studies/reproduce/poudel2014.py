"""Poudel and Sandal (2014): the long run with and without noise, and how noise changes the policy."""

from collections.abc import Mapping

import numpy as np

from optfish.studies.policy.result import Policy
from optfish.studies.policy.study import policy
from optfish.studies.reproduce import barents
from optfish.studies.reproduce.barents import CATCHES, STOCKS, TYPICAL_STATE, equilibrium, relative_change
from optfish.studies.reproduce.verdicts import ClaimCheck, all_of, falling, little, rising
from optfish.studies.reproduce.workbench import Sections, Workbench
from optfish.studies.simulate.steering import RuleLike
from optfish.studies.steady.study import steady_states

UNFISHED_SIGMAS, MANAGED_SIGMAS = (0.1, 0.3, 0.5, 0.7, 0.9), (0.1, 0.3)
LOW, MIDDLING, EXTREME = 0.1, 0.5, 1.0
LONG_RUN_YEARS, SETTLING_YEARS = 100, 40
PLENTY_OF_PREY = {"capelin": 6000.0, "herring": 6000.0}


def compute(bench: Workbench) -> Sections:
    calm = bench.model.with_parameters(sigma=0)

    def best(**noise: float) -> Policy:
        return policy(calm.with_parameters(**noise), profile=bench.profile)

    unfished = equilibrium(steady_states(calm, unfished=True))
    managed = equilibrium(steady_states(calm, profile=bench.profile))
    yield "Table 3", {"unfished": unfished, "optimal": managed}
    natural = {f"sigma {sigma}": _long_run(bench, sigma, "none") for sigma in UNFISHED_SIGMAS}
    yield "Table 4", natural
    policies: dict[float, Policy] = {sigma: best(sigma=sigma) for sigma in (0, *MANAGED_SIGMAS)}
    yield "Table 5", {f"sigma {sigma}": _long_run(bench, sigma, policies[sigma]) for sigma in MANAGED_SIGMAS}
    catches = {f"catch at {cod:,} kt of cod": policies[0](PLENTY_OF_PREY, cod=cod)["cod_catch"] for cod in (2000, 6000)}
    yield "Text", {"stock at which fishing starts": _moratorium(policies[0])} | catches

    policies |= {sigma: best(sigma=sigma) for sigma in (MIDDLING, EXTREME)}
    alone = {stock: best(**{f"sigma_{stock}": MIDDLING}) for stock in ("capelin", "herring")}
    capelin = [row["capelin"] for row in natural.values()]
    settled = bench.simulate(calm, policies[0], horizon=SETTLING_YEARS).data.isel(year=-1)
    long_run = {
        "fishing_helps_prey": all_of(
            *((falling if stock == "cod" else rising)(stock, unfished[stock], managed[stock]) for stock in STOCKS)
        ),
        "capelin_peak": all_of(rising("sigma 0.1 to 0.5", *capelin[:3]), falling("0.5 to 0.9", *capelin[2:])),
        "settling": little("distance left", *(float(settled[stock]) / managed[stock] - 1 for stock in STOCKS)),
    }
    yield "Findings", _policy_findings(policies, alone) | long_run


def _long_run(bench: Workbench, sigma: float, rule: RuleLike) -> dict[str, float]:
    """The mean and standard deviation of each stock and catch, a century after a typical state."""
    names = (*STOCKS, *CATCHES)
    model = bench.model.with_parameters(sigma=sigma).with_start(**TYPICAL_STATE)
    model = model.extend(statistics={f"final_{name}": {"value": name, "take": "last"} for name in names})
    result = bench.simulate(model, rule, horizon=LONG_RUN_YEARS)
    means = {name: result.summary[f"final_{name}"] for name in names}
    return means | {f"sd of {name}": result.standard_deviations[f"final_{name}"] for name in names}


def _moratorium(best: Policy) -> float:
    """The largest cod stock that is not fished, or zero."""
    cod = np.arange(0, barents.STOCK_LEVELS[-1], 10)
    return float(cod[best(PLENTY_OF_PREY, cod=cod)["cod_catch"] < 1].max(initial=0))


def _policy_findings(policies: Mapping[float, Policy], alone: Mapping[str, Policy]) -> dict[str, ClaimCheck]:
    calm, low, noisy = (barents.catch_surfaces(policies[sigma]) for sigma in (0, LOW, MIDDLING))
    capelin_noise, herring_noise = (barents.catch_surfaces(each)["capelin_catch"] for each in alone.values())

    def changes(surfaces: Mapping[str, np.ndarray]) -> list[float]:
        return [relative_change(calm[name], surfaces[name]) for name in CATCHES]

    return {
        "cod_policy": little("mean effect", barents.prey_effect_on_cod_catch(policies[0])),
        "herring_stock": falling("mean catch with few and many herring", *calm["capelin_catch"].mean(axis=(0, 1))),
        "low_noise": little("mean change", *changes(low)),
        **{
            f"cautious_{name}": falling("mean catch without and with noise", calm[name].mean(), noisy[name].mean())
            for name in CATCHES
        },
        "prey_more": falling("mean relative change for capelin and cod", *changes(noisy)),
        "myopic": falling("kt without and with noise", _moratorium(policies[0]), _moratorium(policies[EXTREME])),
        "capelin_noise": falling(
            "mean catch with noise in all stocks and in capelin", noisy["capelin_catch"].mean(), capelin_noise.mean()
        ),
        "herring_noise": little("mean change", relative_change(calm["capelin_catch"], herring_noise)),
    }
