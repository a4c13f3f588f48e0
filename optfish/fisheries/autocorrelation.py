"""Lognormal noise that comes in runs, as year classes and the errors of an assessment do.

With ``w`` a lognormal shock of mean 1 whose logarithm has the standard deviation ``sd sqrt((1 - rho) / (1 + rho))``,

    d' = rho d + (1 + rho) log w.

In the long run ``d`` has the standard deviation ``sd`` and the autocorrelation ``rho``, and ``exp(d)`` has the mean 1.
Without noise ``d`` dies away, so paths and steady states see that same mean.
"""


def autoregression(deviation: str, shock: str, sd: str, rho: str) -> tuple[str, str]:
    """The expressions of the next deviation and of the shock's ``sd``, from the names of their parts."""
    return f"{rho} * {deviation} + (1 + {rho}) * log({shock})", f"{sd} * sqrt((1 - {rho}) / (1 + {rho}))"
