"""What a fit hands on: estimates in a model's tables, and warnings about how far to trust them."""

from collections.abc import Collection, Sequence

import numpy as np

from optfish.engines.fitting.likelihood import Estimate
from optfish.studies.fit.result import ResidualSummary
from optfish.wording import spelled


def estimates_table(estimate: Estimate, names: Sequence[str]) -> dict[str, object]:
    """A model's ``[estimates]``. It has no covariance if one of the parameters is not determined."""
    positions = [estimate.names.index(name) for name in names]
    if not positions or not estimate.determined[positions].all():
        return {"free": list(names), "covariance": None, "log_scale": None}
    return {
        "free": list(names),
        "covariance": estimate.covariance[np.ix_(positions, positions)].tolist(),
        "log_scale": [
            name for name, at in zip(names, positions, strict=True) if estimate.likelihood.unknowns[at].low >= 0
        ],
    }


def poorly_determined(estimate: Estimate) -> list[str]:
    """The parameters of the dynamics whose 95% margin of error exceeds their size."""
    margins = estimate.quantile * estimate.standard_errors
    return [
        unknown.name
        for unknown, value, margin in zip(estimate.likelihood.unknowns, estimate.values, margins, strict=True)
        if not unknown.nuisance and abs(value) < margin < np.inf
    ]


def determination_warnings(estimate: Estimate, advice: str) -> list[str]:
    warnings = []
    if open_ended := [name for name, known in zip(estimate.names, estimate.determined, strict=True) if not known]:
        warnings.append(
            f"The data do not determine {_listed(open_ended)}: very different values fit as well, or the best is at "
            f"a limit. Do not rely on what follows from these estimates. {advice}"
        )
    if weak := poorly_determined(estimate):
        warnings.append(
            f"The data do not determine {_listed(weak)} well: the margin of error exceeds the estimate. {advice}"
        )
    doubtful = [
        name for name, far in zip(estimate.names, estimate.understated, strict=True) if far and name not in weak
    ]
    if doubtful:
        warnings.append(
            f"The data do not determine {_listed(doubtful)} as well as the standard errors say: values far outside "
            f"the intervals fit about as well. {advice}"
        )
    return warnings


def residual_summary(years: np.ndarray, residuals: np.ndarray) -> ResidualSummary:
    """``years`` are consecutive, with NaN where there is no residual, so a gap makes no pair of neighbours."""
    known = residuals[np.isfinite(residuals)]
    largest, centred = int(np.nanargmax(np.abs(residuals))), residuals - known.mean()
    spread = np.nansum(centred**2)
    return {
        "count": len(known),
        "rms": float(np.sqrt(np.mean(known**2))),
        "largest": float(residuals[largest]),
        "year_of_largest": int(years[largest]),
        "autocorrelation": float(np.nansum(centred[1:] * centred[:-1]) / spread) if spread > 1e-12 else 0.0,
    }


def runs_in_streaks(summary: ResidualSummary) -> bool:
    """Whether the residuals are more alike from year to year than chance allows."""
    return summary["autocorrelation"] > 2 / np.sqrt(summary["count"])


def setting(**values: str) -> str:
    """How the reader gives parameters these values, which may be placeholders."""
    entries = ", ".join(f"{name!r}: {value}" for name, value in values.items())
    return spelled(f"parameters={{{entries}}}", " ".join(f"--set {name}={value}" for name, value in values.items()))


def payoff_note(changed: Collection[str], fleets: Collection[str] = ()) -> str:
    """What a ready model maximises, given the parameters that the user set."""
    prices, costs = ({kind, *(f"{kind}_{fleet}" for fleet in fleets)} for kind in ("price", "cost"))
    if prices.intersection(changed):
        return "The model maximises discounted profit."
    if {*costs, "price_slope"}.intersection(changed):
        return (
            f"The model maximises discounted profit at a price of 1, since none was given with {setting(price='...')}"
        )
    return f"Without prices the model maximises discounted yield. Give them with {setting(price='P', cost='C')}."


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
