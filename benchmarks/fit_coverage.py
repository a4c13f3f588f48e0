"""How often the 95% interval for MSY covers the truth, over simulated stocks with both kinds of noise.

    python fit_coverage.py [FIRST_SEED LAST_SEED [DESIGN ...]]

The stocks are simulated here with numpy alone, and fitted on default settings.
"""

import dataclasses
import sys
import time

import numpy as np
import pandas as pd

import optfish


@dataclasses.dataclass(frozen=True)
class Design:
    curve: str
    r: float
    capacity: float
    depletion: float
    harvest_rates: dict
    """By year, with straight lines between."""
    process_sd: float
    index_sd: float

    @property
    def msy(self):
        return self.r * self.capacity / (4 if self.curve == "schaefer" else np.e)

    def growth(self, biomass):
        share = biomass / self.capacity
        return self.r * biomass * (1 - share if self.curve == "schaefer" else -np.log(share))


DESIGNS = {
    "recovering": Design("schaefer", 0.4, 1000, 1.0, {0: 0.03, 22: 0.35, 39: 0.12}, 0.15, 0.2),
    "slow": Design("fox", 0.15, 50_000, 0.6, {0: 0.05, 15: 0.25, 29: 0.08}, 0.08, 0.3),
    "one-way": Design("schaefer", 0.7, 200, 1.0, {0: 0.05, 24: 0.5}, 0.2, 0.1),
    "no-process-noise": Design("schaefer", 0.4, 1000, 1.0, {0: 0.03, 22: 0.35, 39: 0.12}, 0.0, 0.2),
}


def simulate(design, seed):
    random, biomass, rows = np.random.default_rng(seed), design.depletion * design.capacity, []
    years = np.arange(max(design.harvest_rates) + 1)
    for year, rate in zip(years, np.interp(years, *zip(*design.harvest_rates.items(), strict=True)), strict=True):
        rows.append((1980 + year, rate * biomass, 0.01 * biomass * random.lognormal(0, design.index_sd)))
        noise = random.lognormal(-(design.process_sd**2) / 2, design.process_sd)
        biomass = (biomass + design.growth(biomass) - rate * biomass) * noise
    return pd.DataFrame(rows, columns=["year", "catch", "cpue"]), biomass


def trial(design, seed, method):
    """A fit that fails covers nothing."""
    (data, last_biomass), started = simulate(design, seed), time.process_time()
    try:
        fit = optfish.fit(data, design.curve, method=method)
    except optfish.NotSolvedError:
        return {"failed": True}
    if fit.msy_interval is None:
        return {"failed": True}
    (low, high), (least, most) = np.divide(fit.msy_interval, design.msy), fit.stock_status["B_over_B_MSY_interval"]
    status = last_biomass / design.capacity * (2 if design.curve == "schaefer" else np.e)
    return {
        "covers": low <= 1 <= high,
        "covers_status": least <= status <= most,
        "low": low,
        "high": high,
        "sigma": fit.parameters.get("sigma", 0),
        "warns": any("show process noise" in warning for warning in fit.warnings),
        "seconds": time.process_time() - started,
    }


def main(first=0, last=99, *names):
    for name in names or DESIGNS:
        for method in ("state-space", "index"):
            fits = pd.DataFrame([trial(DESIGNS[name], seed, method) for seed in range(int(first), int(last) + 1)])
            total, typical = fits.astype(float).sum(), fits.astype(float).median()
            print(
                f"{name}, {method}: {total['covers']:.0f} of {len(fits)} cover MSY, "
                f"typically with {typical['low']:.2f} to {typical['high']:.2f} times it; "
                f"{total['covers_status']:.0f} cover B/B_MSY; "
                f"{total.get('failed', 0):.0f} fail; {total['warns']:.0f} warn of process noise; "
                f"median sigma {typical['sigma']:.3f}; {typical['seconds']:.2f} s a fit",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
