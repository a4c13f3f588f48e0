"""Fits recruits to the spawners of the year in which they were born, and compares the curves."""

import dataclasses

import numpy as np
import pandas as pd

from optfish.data.names import key, spans
from optfish.engines.fitting.curves import LognormalCurve, fit_curve
from optfish.engines.fitting.likelihood import Estimate, Unknown
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.fisheries.recruitment_curves import CURVES, Curve
from optfish.studies.fit.estimates import determination_warnings
from optfish.studies.import_assessment import resampling
from optfish.studies.import_assessment.resampling import CurveFits, Pairs
from optfish.studies.import_assessment.result import CurveComparison
from optfish.wording import argument

LEAST_PAIRS = 5
# So far behind in AIC, a curve has a seventh of the best one's likelihood.
CLEARLY_WORSE = 4.0
SIGMA = "recruitment_sigma"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recruitment:
    curves: list[Curve]
    """The one that the model uses, or those that it averages."""
    parameters: dict[str, float]
    """Under the model's names."""
    standard_errors: dict[str, float]
    estimate: Estimate | None
    """None for an average."""
    pairs: pd.DataFrame
    """``spawners`` and ``recruits`` by the year of recruitment."""
    fits: list[CurveFits]
    """Of every curve, whether it is used or not."""
    warnings: list[str]

    @property
    def title(self) -> str:
        titles = ", ".join(curve.title for curve in self.curves)
        return titles if len(self.curves) == 1 else f"average of {titles}"

    def weight_of(self, curve: Curve) -> float:
        return self.parameters.get(curve.weight, float(curve in self.curves))

    def expected(self, spawners: np.ndarray) -> np.ndarray:
        values, alone = self.parameters, len(self.curves) == 1
        parts = [
            self.weight_of(curve) * curve.recruits(spawners, values[curve.slope(alone)], values[curve.parameter])
            for curve in self.curves
        ]
        return np.sum(parts, axis=0)

    @property
    def residuals(self) -> pd.Series:
        """On the log scale, about the median."""
        ratios = self.pairs["recruits"] / self.expected(self.pairs["spawners"].to_numpy())
        return np.log(ratios) + self.parameters[SIGMA] ** 2 / 2

    @property
    def autocorrelation(self) -> float:
        return float(resampling.autocorrelation(self.pairs.index.to_numpy(), self.residuals.to_numpy()))

    @property
    def comes_in_runs(self) -> bool:
        """Whether the year classes are more alike from year to year than chance allows."""
        return bool(self.autocorrelation > 2 / np.sqrt(len(self.pairs)))

    @property
    def comparison(self) -> list[CurveComparison]:
        scores = [resampling.akaike(each, len(self.pairs)) for each in self.fits]
        return [
            CurveComparison(
                curve=each.curve.title,
                aic=score,
                behind_best=score - min(scores),
                sigma=float(each.sigma[0]),
                has_best_fit=not each.runs_off[0],
                weight=self.weight_of(each.curve),
            )
            for each, score in zip(self.fits, scores, strict=True)
        ]


def fit_recruitment(recruits: pd.Series, parents: pd.Series, choice: str | None) -> Recruitment:
    """Without a ``choice``: Beverton-Holt, or a hockey stick where the data cannot fix both ends of that curve."""
    named = _named_curves(choice)
    frame, warnings = _pairs(recruits, parents)
    pairs = Pairs(frame.index.to_numpy(), frame["spawners"].to_numpy(), frame["recruits"].to_numpy())
    fits = [resampling.fit_resamples(curve, pairs) for curve in CURVES.values()]
    best = fits[resampling.best_curves(fits)[0]].curve
    if len(named) > 1:
        parameters, errors = _average([each for each in fits if each.curve in named], pairs)
        estimate = None
    else:
        if choice is None:
            curve, estimate = _default(pairs, warnings)
        else:
            curve = named[0] if named else best
            estimate = _estimate(curve, pairs)
        named, parameters = [curve], estimate.by_name
        errors = dict(zip(estimate.names, estimate.standard_errors.tolist(), strict=True))
        advice = f"F_MSY and the risk of collapse depend on it, so try the other curves with {argument('recruitment')}."
        warnings += determination_warnings(estimate, advice)
    scores = {each.curve: resampling.akaike(each, len(frame)) for each in fits}
    if choice is None and (behind := scores[named[0]] - scores[best]) > CLEARLY_WORSE:
        warnings.append(
            f"The default {named[0].title} curve fits clearly worse than the {best.title} curve: its AIC is "
            f"{behind:.1f} higher. F_MSY can differ much between them. Give {argument('recruitment', 'best')} or "
            f"{argument('recruitment', 'average')}."
        )
    return Recruitment(
        curves=named,
        parameters=parameters,
        standard_errors=errors,
        estimate=estimate,
        pairs=frame,
        fits=fits,
        warnings=warnings,
    )


def _named_curves(choice: str | None) -> list[Curve]:
    """None of them for the default and for the best."""
    if choice is None or key(choice) == "best":
        return []
    if key(choice) == "average":
        return list(CURVES.values())
    names = {key(name): name.strip() for name in choice.split(",")}
    for unknown in names.keys() - set(map(key, CURVES)):
        raise unknown_name("stock-recruitment curve", names[unknown], [*CURVES, "best", "average"])
    return [curve for name, curve in CURVES.items() if key(name) in names]


def _pairs(recruits: pd.Series, parents: pd.Series) -> tuple[pd.DataFrame, list[str]]:
    pairs = pd.DataFrame({"spawners": parents, "recruits": recruits}).dropna()
    empty = (pairs == 0).any(axis="columns")
    if (count := (~empty).sum()) < LEAST_PAIRS:
        raise InputError(
            f"only {count} years have both recruits and the spawners of their birth year, and a "
            f"stock-recruitment curve needs {LEAST_PAIRS}"
        )
    left_out = f"Left the recruits of {spans(pairs.index[empty])} out of the curve: they or their parents are 0."
    return pairs[~empty], [left_out] if empty.any() else []


def _default(pairs: Pairs, warnings: list[str]) -> tuple[Curve, Estimate]:
    try:
        estimate = _estimate(CURVES["beverton-holt"], pairs)
        if estimate.determined.all():
            return CURVES["beverton-holt"], estimate
    except NotSolvedError:
        pass
    warnings.append(
        "The data do not determine a Beverton-Holt curve, so recruitment is a hockey stick that bends within the "
        "spawning stocks seen."
    )
    return CURVES["hockey-stick"], _estimate(CURVES["hockey-stick"], pairs)


def _average(fits: list[CurveFits], pairs: Pairs) -> tuple[dict[str, float], dict[str, float]]:
    """Each curve's weight is the share of the resamples that it fits best, and they give the standard errors too."""
    # A fixed seed, since the same data must give the same model.
    counts = resampling.resample(len(pairs.years), resampling.RESAMPLES, np.random.default_rng(0))
    again = [resampling.fit_resamples(each.curve, pairs, counts) for each in fits]
    winners = resampling.best_curves(again)
    weights = np.bincount(winners, minlength=len(fits)) / len(winners)
    parameters: dict[str, float] = {}
    errors: dict[str, float] = {}
    for at, (whole, resampled) in enumerate(zip(fits, again, strict=True)):
        curve, won = whole.curve, winners == at
        slope, second = whole.slope[0], whole.second[0]
        if whole.runs_off[0] and won.any():
            # The curve counts only for the resamples that determine it, so the middle one of those stands for it.
            middle = np.flatnonzero(won)[np.argsort(resampled.second[won])[won.sum() // 2]]
            slope, second = resampled.slope[middle], resampled.second[middle]
        parameters |= {curve.slope(False): float(slope), curve.parameter: float(second)}
        spreads = [np.inf] * 2 if whole.runs_off[0] else [resampled.slope.std(), resampled.second.std()]
        errors |= dict(zip((curve.slope(False), curve.parameter), map(float, spreads), strict=True))
    parameters[SIGMA] = float(np.sqrt(weights @ [each.sigma[0] ** 2 for each in fits]))
    errors[SIGMA] = float(np.choose(winners, [each.sigma for each in again]).std())
    return parameters | {each.curve.weight: float(weight) for each, weight in zip(fits, weights, strict=True)}, errors


def _estimate(curve: Curve, pairs: Pairs) -> Estimate:
    spawners, recruits = pairs.spawners, pairs.recruits
    low, high = resampling.breakpoint_limits(spawners) if curve is CURVES["hockey-stick"] else (0, np.inf)
    unknowns = [
        Unknown(curve.slope(True), 2 * float(np.median(recruits / spawners)), low=0),
        Unknown(curve.parameter, float(np.median(spawners)) ** curve.power, low, high),
    ]
    return fit_curve(
        LognormalCurve(curve.recruits, unknowns, SIGMA),
        spawners,
        recruits,
        f"Try another {argument('recruitment')} curve.",
    )
