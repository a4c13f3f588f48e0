"""What is believed of a parameter before the data are seen.

A prior has a median ``m`` and a coefficient of variation ``c``. For a parameter that keeps its sign it is lognormal:
``log(value / m)`` is normal with the variance ``log(1 + c^2)``. For any other it is normal, with the standard deviation
``c |m|``. Either is cut off at the parameter's limits.
"""

import dataclasses
import math

import casadi as ca

Z_95 = 1.959964


@dataclasses.dataclass(frozen=True)
class Prior:
    median: float
    cv: float
    keeps_sign: bool = True

    @property
    def relative_sd(self) -> float:
        """Of the logarithm, or of the value over the median."""
        return math.sqrt(math.log1p(self.cv**2)) if self.keeps_sign else self.cv

    @property
    def interval(self) -> list[float]:
        """The middle 95%."""
        ends = (-Z_95 * self.relative_sd, Z_95 * self.relative_sd)
        return sorted(self.median * (math.exp(end) if self.keeps_sign else 1 + end) for end in ends)

    def distance(self, value: ca.SX | float) -> ca.SX | float:
        """From the median, in standard deviations."""
        ratio = value / self.median
        return (ca.log(ratio) if self.keeps_sign else ratio - 1) / self.relative_sd

    def log_density(self, value: ca.SX) -> ca.SX:
        """Up to a constant."""
        return -(self.distance(value) ** 2) / 2 - (ca.log(value / self.median) if self.keeps_sign else 0)

    def share_left(self, value: float, standard_error: float) -> float:
        """How much of the prior's spread an estimate still has."""
        return standard_error / abs(value if self.keeps_sign else self.median) / self.relative_sd
