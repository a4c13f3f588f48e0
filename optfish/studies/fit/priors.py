"""The priors of a state-space fit: the user's, and weak defaults for the rest."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from optfish.engines.fitting.likelihood import Estimate, Unknown
from optfish.engines.fitting.priors import Prior
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.inputs import is_numeric
from optfish.studies.fit.matching import Record
from optfish.studies.fit.noise import noise_per_unit
from optfish.studies.fit.result import PriorUsed
from optfish.studies.fit.setup import Setup
from optfish.wording import spelled

Priors = Mapping[str, Sequence[float]]
# Yearly noise in a stock's biomass is mostly 0.03 to 0.3, and the error of an index 0.1 to 0.5.
PROCESS_NOISE, INDEX_NOISE = 0.1, 0.2
# A CV of 1 spans a factor of 5 either way, and one of 3 a factor of 20.
NOISE_CV, OTHER_CV = 1.0, 3.0
# A start that is a number may be any year's stock. One such as K says more about the first year.
GUESSED_START_CV, DERIVED_START_CV = 1.0, 0.4
# Indices without any error would otherwise have no most likely fit.
LEAST_INDEX_NOISE = 1e-3
LEAST_CV, MOST_CV = 1e-3, 1e3
# An estimate is at odds with its prior this many standard deviations out. It rests on it with this share of its sd.
AT_ODDS, MOSTLY_PRIOR = 2.5, 0.8


def giving(name: str = "NAME", values: str = "MEDIAN,CV") -> str:
    """How the reader gives a prior."""
    return spelled(f"priors={{{name!r}: ({values.replace(',', ', ')})}}", f"--prior {name}={values}")


def checked(priors: object, place: str) -> dict[str, tuple[float, float]]:
    if not isinstance(priors, Mapping):
        raise InputError(f"{place}: expected a median and a CV for each name")
    pairs = {}
    for name, pair in priors.items():
        try:
            median, cv = np.asarray(pair, dtype=float).tolist()
            usable = math.isfinite(median) and median != 0 and LEAST_CV <= cv <= MOST_CV
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                f"{place}: {name} needs a median other than 0, and a CV from {LEAST_CV:g} to {MOST_CV:g}.",
                f"Write it as in {giving('r', '0.3,0.5')}, where 0.5 is 50%",
            )
        pairs[name] = median, cv
    return pairs


def with_priors(
    setup: Setup, record: Record, unknowns: Sequence[Unknown], given: Priors, usual: Priors
) -> tuple[list[Unknown], dict[str, Prior]]:
    """The unknowns, each now starting at its prior's median, and their priors. A catchability gets none by default."""
    stated = {**usual, **checked(setup.model.estimates.get("priors", {}), "estimates.priors"), **given}
    moved, priors = [], {}
    for unknown in unknowns:
        if pair := stated.get(unknown.name) or _default(setup, record, unknown):
            median, cv = pair
            if unknown.name in given and not unknown.low <= median <= unknown.high:
                raise InputError(
                    f"the prior's median for {unknown.name} is {median:g}, outside its limits of {unknown.low:g} and "
                    f"{unknown.high:g}"
                )
            # A limit beyond zero says that the other sign is possible.
            keeps_sign = not (-math.inf < unknown.low < 0 if median > 0 else 0 < unknown.high < math.inf)
            low = max(unknown.low, 0) if keeps_sign and median > 0 else unknown.low
            high = min(unknown.high, 0) if keeps_sign and median < 0 else unknown.high
            if any(unknown.name == sd for *_, sd in setup.indices):
                low = max(low, min(LEAST_INDEX_NOISE, median / 2))
            start = min(max(median, low), high)
            unknown = dataclasses.replace(unknown, start=start, low=low, high=high)
            priors[unknown.name] = Prior(median, cv, keeps_sign)
        moved.append(unknown)
    return moved, priors


def _default(setup: Setup, record: Record, unknown: Unknown) -> tuple[float, float] | None:
    for (_, series), (_, q, sd) in zip(record.indices, setup.indices, strict=True):
        if unknown.name == q and unknown.nuisance:
            return None
        if unknown.name == sd:
            errors = series.errors
            return INDEX_NOISE if errors is None else float(np.sqrt(np.nanmean(errors**2))), NOISE_CV
    for state, ratio in setup.start_ratios.items():
        if unknown.name == ratio:
            return 1.0, GUESSED_START_CV if is_numeric(setup.model.states[state].initial) else DERIVED_START_CV
    value = setup.model.parameter_values[unknown.name]
    if unknown.name in setup.process_noise:
        usual = PROCESS_NOISE / (noise_per_unit(setup.model)[unknown.name] or 1)
        return abs(value) or float(f"{usual:.1g}"), NOISE_CV
    return (value, OTHER_CV) if value else None


def priors_used(priors: Mapping[str, Prior], given: Collection[str], model: Model) -> dict[str, PriorUsed]:
    saved = model.estimates.get("priors", {})
    return {
        name: PriorUsed(
            median=prior.median,
            cv=prior.cv,
            interval=prior.interval,
            source="given" if name in given else "model file" if name in saved else "default",
        )
        for name, prior in priors.items()
    }


def prior_warnings(estimate: Estimate, priors: Mapping[str, Prior], used: Mapping[str, PriorUsed]) -> list[str]:
    at_odds, resting = [], []
    for unknown, value, error in zip(
        estimate.likelihood.unknowns, estimate.values, estimate.standard_errors, strict=True
    ):
        if prior := priors.get(name := unknown.name):
            # Data that are cleaner than most are no cause for doubt.
            if (distance := float(prior.distance(value))) > AT_ODDS or (distance < -AT_ODDS and not unknown.nuisance):
                at_odds.append(f"{name} is {value:.3g}, against {prior.median:.3g}")
            elif used[name]["source"] == "default" and not unknown.nuisance:
                resting += [name] if prior.share_left(value, error) > MOSTLY_PRIOR else []
    warnings = []
    if at_odds:
        warnings.append(
            f"The data are at odds with a prior's median: {'; '.join(at_odds)}. Check the units and the model, or "
            f"give another with {giving()}."
        )
    if resting:
        warnings.append(
            f"The data say little about {', '.join(resting)}: the estimate is mostly the default prior. Give your "
            f"own with {giving()}."
        )
    return warnings
