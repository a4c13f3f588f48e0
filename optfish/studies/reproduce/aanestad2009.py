"""Aanestad, Sandal and Eide (2009): the estimates, the equilibria, the policy and the comparison with history."""

import math

import numpy as np
from numpy.typing import ArrayLike

from optfish.catalog import history_path
from optfish.studies.fit.result import FitResult
from optfish.studies.fit.study import fit
from optfish.studies.hindcast.result import Hindcast
from optfish.studies.hindcast.study import hindcast
from optfish.studies.policy.result import Policy
from optfish.studies.policy.study import policy
from optfish.studies.reproduce import barents
from optfish.studies.reproduce.barents import CATCHES, STOCKS, TYPICAL_STATE, equilibrium
from optfish.studies.reproduce.verdicts import ClaimCheck, all_of, falling, little, rising
from optfish.studies.reproduce.workbench import Sections, Workbench
from optfish.studies.steady.study import steady_states

COEFFICIENTS_PER_STOCK = 3
# The cod stock of Figure 5.2c, in kt.
SLICE_COD = 3500


def compute(bench: Workbench) -> Sections:
    model = bench.model
    fitted = fit(history_path(model), model)
    yield "Table 5.1", _logistic_form(fitted.parameters)
    yield "Table 5.2", {name: _estimate(fitted, name) for name in fitted.standard_errors}
    yield "Table 5.2, equations", {stock: _goodness_of_fit(fitted, stock) for stock in STOCKS}
    residuals = np.array([_residuals(fitted, stock) for stock in STOCKS])
    determinant = np.linalg.det(residuals @ residuals.T / residuals.shape[1])
    yield "Table 5.2, system", {"log-likelihood": fitted.log_likelihood, "determinant of the covariance": determinant}

    unfished = steady_states(model, unfished=True)
    managed = steady_states(model, profile=bench.profile)
    equilibria = {
        f"unfished{label}, section {section}": equilibrium(unfished, without)
        for label, without in (("", None), (" without capelin", "capelin"))
        for section in ("5.3.3", "5.4.1")
    }
    yield (
        "Equilibria",
        equilibria | {"optimal": equilibrium(managed), "optimal without cod": equilibrium(managed, "cod")},
    )

    best = policy(model, profile=bench.profile)
    history = hindcast(model, policy=best, profile=bench.profile)
    value = {"value, low end of Figure 5.2c's scale": best.value(TYPICAL_STATE, cod=SLICE_COD)}
    yield "Text", _against_history(history) | value
    yield "Findings", _policy_findings(best) | _history_findings(history)


def _logistic_form(c: dict[str, float]) -> dict[str, float]:
    form: dict[str, float] = {}
    for stock, sign in ((1, -1), (2, 1), (3, 1)):
        growth, crowding, interaction = (c[f"C{COEFFICIENTS_PER_STOCK * stock - back}"] for back in (2, 1, 0))
        form |= {f"r{stock}": growth, f"k{stock}": -growth / crowding, f"b{stock}": sign * interaction / growth}
    return form


def _estimate(fitted: FitResult, name: str) -> dict[str, float]:
    value, error = fitted.parameters[name], fitted.standard_errors[name]
    t = value / error
    return {"estimate": value, "standard error": error, "t": t, "p": math.erfc(abs(t) / math.sqrt(2))}


def _residuals(fitted: FitResult, stock: str) -> np.ndarray:
    return fitted.data[f"residual of {stock}"].values[1:]


def _goodness_of_fit(fitted: FitResult, stock: str) -> dict[str, float]:
    biomass = fitted.data[f"observed {stock}"].values
    catch = fitted.data.get(f"observed {stock}_catch")
    growth = (np.diff(biomass) + (0 if catch is None else catch.values[:-1])) / biomass[:-1]
    squares = float(np.sum(_residuals(fitted, stock) ** 2))
    variance = squares / (len(growth) - COEFFICIENTS_PER_STOCK)
    return {
        "R squared": 1 - squares / (len(growth) * growth.var()),
        "adjusted R squared": 1 - variance / growth.var(ddof=1),
        "standard error": math.sqrt(variance),
        "mean growth": growth.mean(),
        "sd of growth": growth.std(ddof=1),
        "sum of squares": squares,
    }


def _against_history(history: Hindcast) -> dict[str, float]:
    means = history.means
    figures = {f"mean actual {stock} stock (kt)": means[stock]["actual"] for stock in STOCKS}
    for name in CATCHES:
        catch = name.replace("_", " ")
        figures[f"correlation of optimal and actual {catch}"] = history.correlations[name]
        figures[f"optimal over actual {catch} (%)"] = 100 * means[name]["advised"] / means[name]["actual"]
    return figures | {
        "actual over replayed cod stock (%)": 100 * means["cod"]["actual"] / means["cod"]["replayed"],
        "fall of the cod catch in the replay (%)": 100
        - 100 * means["cod_catch"]["replayed"] / means["cod_catch"]["actual"],
    }


def _policy_findings(best: Policy) -> dict[str, ClaimCheck]:
    def capelin_catch(**state: ArrayLike) -> np.ndarray:
        return best(TYPICAL_STATE, **state)["capelin_catch"]

    surface = barents.catch_surfaces(best)["capelin_catch"]
    doomed, critical, safe = capelin_catch(capelin=[300, 1000, 2000], cod=0, herring=5000)
    few, some, many = best.value(capelin=6000, cod=SLICE_COD, herring=[200, 1500, 6000])
    return {
        "herring_value": all_of(
            rising("value with 200 and 1,500 kt of herring", few, some), falling("with 1,500 and 6,000", some, many)
        ),
        "extinction": all_of(
            *(
                rising(f"value with 0 and 100 kt of {fish}", *best.value(TYPICAL_STATE, **{fish: [0, 100]}))
                for fish in STOCKS[:2]
            )
        ),
        "ridge": all_of(
            falling("catch at 300 and 1,000 kt of capelin", doomed, critical),
            rising("at 1,000 and 2,000", critical, safe),
        ),
        "capelin_stock": rising("mean catch at 1,000, 3,500 and 6,000 kt", *surface.mean(axis=(1, 2))[::5]),
        "herring_stock": falling("mean catch with few and many herring", *surface.mean(axis=(0, 1))),
        "no_cod": falling("catch without and with cod", *capelin_catch(cod=[0, TYPICAL_STATE["cod"]])),
        "cod_policy": little("mean effect", barents.prey_effect_on_cod_catch(best)),
        "no_capelin": rising(
            "catch without and with capelin", *best(TYPICAL_STATE, capelin=[0, TYPICAL_STATE["capelin"]])["cod_catch"]
        ),
    }


def _history_findings(history: Hindcast) -> dict[str, ClaimCheck]:
    def both(name: str) -> np.ndarray:
        return history.data[name].sel(case=["actual", "advised"]).values

    def leads(name: str) -> ClaimCheck:
        actual, advised = both(name)
        later = np.corrcoef(actual[1:], advised[:-1])[0, 1]
        return rising(f"{name}: correlation in the same year and a year later", history.correlations[name], later)

    capelin = history.means["capelin"]
    return {
        "overfishing": all_of(*(falling(f"{name}: actual and optimal", *both(name).mean(axis=1)) for name in CATCHES)),
        "steadier": all_of(*(falling(f"{name}: actual and optimal sd", *both(name).std(axis=1)) for name in CATCHES)),
        "leads": all_of(*map(leads, CATCHES)),
        "more_capelin": rising("actual plus 10%, and replayed", 1.1 * capelin["actual"], capelin["replayed"]),
    }
