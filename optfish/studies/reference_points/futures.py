"""The random futures that every F meets: recruitment, biology, and the error in F."""

from collections.abc import Mapping

import numpy as np

from optfish.engines.estimates import draw_estimates
from optfish.engines.simulation.draws import ShockSource, stream
from optfish.engines.simulation.scan import Futures
from optfish.errors import InputError
from optfish.fisheries.assessed import RESAMPLED_BIOLOGY, is_assessed
from optfish.fisheries.recruitment_curves import CURVES
from optfish.model.declaration import Model
from optfish.model.numbers import given_parameters
from optfish.studies.import_assessment import resampling
from optfish.wording import argument

NOISE, AUTOCORRELATION = "recruitment_noise", "recruitment_autocorrelation"
_DAMAGED = "the assessment's data under [estimates] do not fit the model. Import the assessment again."


def autocorrelated(normal: np.ndarray, rho: float | np.ndarray) -> np.ndarray:
    """Standard normal numbers by year and run, made alike from year to year. They stay standard normal."""
    series = normal * np.sqrt(1 - np.square(rho))
    series[0] = normal[0]
    for year in range(1, len(series)):
        series[year] += rho * series[year - 1]
    return series


class FutureMaker:
    """``remarks`` says what is random in the futures, and ``warnings`` what could not be."""

    def __init__(self, model: Model, year: float, years: int, runs: int, seed: int) -> None:
        self.model, self.year, self.shape, self.seed = model, year, (years, runs), seed
        self.remarks: list[str] = []
        self.warnings: list[str] = []
        self.curve_shares: dict[str, float] = {}

    def futures(self, f_error: tuple[float, float], uncertain: bool | None) -> Futures:
        model, (years, runs), (cv, phi) = self.model, self.shape, f_error
        shocks, own = self._uncertain(uncertain)
        events = len(model.events)
        draws = np.empty((runs, years, model.graph.shocks.size + events + 1))
        draws[:, :, -1 - events : -1] = stream(self.seed, 0, "events").random((runs, years, events))
        for name in model.shocks:
            drawn = shocks.get(name)
            if drawn is None:
                drawn = ShockSource(model, name, np.full(years, self.year)).draw(self.seed, 0, runs)
            draws[:, :, model.graph.shocks[name]] = drawn.transpose(2, 0, 1)
        draws[:, :, -1] = np.exp(cv / np.sqrt(1 - phi**2) * autocorrelated(self._normal("error in F"), phi)).T
        return Futures(draws, *self._biology(), own, self.year)

    def _normal(self, name: str) -> np.ndarray:
        return stream(self.seed, 0, name).standard_normal(self.shape)

    def _uncertain(self, uncertain: bool | None) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The shocks that are drawn here and not as the model says, and each run's own parameters."""
        model, has_pairs = self.model, is_assessed(self.model) and "recruits" in self.model.estimates
        if has_pairs and uncertain is not False and not (changed := self._changed_recruitment()):
            return self._resampled_recruitment()
        if has_pairs and uncertain is not False:
            self.warnings.append(
                f"{', '.join(changed)} is not as fitted, so every run has the model's own recruitment, and the "
                "uncertainty of the curve is left out."
            )
        elif uncertain:
            own = draw_estimates(model, stream(self.seed, 0, "estimates"), self.shape[1])
            self.remarks.append(f"Each run draws {', '.join(own)} from the fit's covariance.")
            return self._shocks_of_each_run(own), own
        elif uncertain is None and is_assessed(model):
            self.warnings.append(
                "This model file does not hold the assessment's data, so every run has the same recruitment curve and "
                "biology, and the risk is understated. Import the assessment again to have them resampled."
            )
        elif uncertain is None and "covariance" in model.estimates:
            self.remarks.append(
                f"The fitted parameters are taken as known; {argument('uncertain_parameters', True)} draws them for "
                "each run."
            )
        if not model.has_noise:
            self.warnings.append("The stock has no noise in this model, so its risk comes from the error in F alone.")
        return {}, {}

    def _shocks_of_each_run(self, own: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The normal and lognormal shocks whose ``sd`` is one of the drawn parameters."""
        found = {}
        for name, shock in self.model.shocks.items():
            plain = shock.distribution in ("normal", "lognormal") and not shock.size and shock.drawn == "yearly"
            if plain and isinstance(shock.sd, str) and shock.sd in own:
                sd = own[shock.sd]
                scaled = sd * self._normal(name)
                found[name] = (scaled if shock.distribution == "normal" else np.exp(scaled - sd**2 / 2))[:, None]
        return found

    def _changed_recruitment(self) -> list[str]:
        model, fitted = self.model, self.model.estimates.get("recruitment_as_fitted", {})
        if not isinstance(fitted, Mapping):
            raise InputError(_DAMAGED)
        names = [
            *fitted,
            *(name for name in model.parameters if name.startswith("recruitment_") and name not in fitted),
        ]
        return [
            name
            for name in names
            if name not in model.parameters
            or model.parameters[name].value != fitted.get(name)
            or model.parameters[name].by_year
        ]

    def _pairs(self) -> resampling.Pairs:
        try:
            table = np.array([self.model.estimates[key] for key in ("recruit_years", "parents", "recruits")], float)
        except (KeyError, ValueError, TypeError):
            raise InputError(_DAMAGED) from None
        if table.ndim != 2 or table.shape[1] < 3 or not (np.isfinite(table).all() and (table[1:] > 0).all()):
            raise InputError(_DAMAGED)
        return resampling.Pairs(*table)

    def _resampled_recruitment(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Each run has the best of the model's curves for one resample, with that fit's scatter and autocorrelation."""
        model, pairs, runs = self.model, self._pairs(), self.shape[1]
        curves = [curve for curve in CURVES.values() if curve.parameter in model.parameters]
        counts = resampling.resample(len(pairs.years), runs, stream(self.seed, 0, "resamples"))
        fits = [resampling.fit_resamples(curve, pairs, counts) for curve in curves]
        best, alone = resampling.best_curves(fits), len(curves) == 1
        own: dict[str, np.ndarray] = {}
        for at, each in enumerate(fits):
            own |= {each.curve.slope(alone): each.slope, each.curve.parameter: each.second}
            own |= {} if alone else {each.curve.weight: (best == at).astype(float)}
            self.curve_shares[each.curve.title] = float(np.mean(best == at))
        sigma = np.choose(best, [each.sigma for each in fits])
        rho = np.choose(best, [resampling.autocorrelation(pairs.years, each.residuals(pairs)) for each in fits])
        rho = rho * (not model.estimates.get("independent_year_classes"))
        if AUTOCORRELATION in model.parameters:
            # The runs of good and bad years are in the draws already.
            own[AUTOCORRELATION] = np.zeros(runs)
        shares = ", ".join(f"{title} {share:.0%}" for title, share in self.curve_shares.items())
        self.remarks.append(
            f"Each run fits recruitment anew to a resample of the {len(pairs.years)} year classes "
            f"({curves[0].title if alone else shares}), with a typical autocorrelation of {np.median(rho):.2f}."
        )
        noise = np.exp(sigma * autocorrelated(self._normal(NOISE), rho) - sigma**2 / 2)
        return {NOISE: noise[:, None]}, own

    def _biology(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of parameters for each pair of recent years, one for the biology and one for the selectivity."""
        model = self.model
        table = given_parameters(model, np.array([self.year]))
        for names in (RESAMPLED_BIOLOGY, ("selectivity",)) if is_assessed(model) else ():
            varying = [name for name in names if f"recent_{name}" in model.estimates]
            if not varying:
                continue
            try:
                ratios = {name: np.array(model.estimates[f"recent_{name}"], dtype=float, ndmin=2) for name in varying}
                factors = np.ones((len(ratios[varying[0]]), table.shape[1]))
                for name in varying:
                    factors[:, model.graph.parameters[name]] = ratios[name]
            except (ValueError, TypeError):
                raise InputError(_DAMAGED) from None
            table = (table[:, None] * factors).reshape(-1, table.shape[1])
            what = ", ".join(name.replace("_", " ") for name in varying)
            self.remarks.append(f"Each year takes its {what} from one of the last {len(factors)} assessed years.")
        return table, stream(self.seed, 0, "biology").integers(len(table), size=self.shape[::-1])
