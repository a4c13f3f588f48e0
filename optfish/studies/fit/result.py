"""A model's parameters, estimated from data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from optfish.results.labelled import wide_frame, with_role
from optfish.results.model_file import ModelResult
from optfish.results.tables import Table, show_number

if TYPE_CHECKING:
    import pandas as pd

METHODS = {"biomass": "full-information maximum likelihood", "index": "observation-error likelihood"}


def _error(standard_error: float) -> float | str:
    return "undetermined" if standard_error == float("inf") else standard_error


class FitResult(ModelResult):
    """``model`` is the fitted model; ``data`` has the observed, fitted and residual series, and the covariance."""

    kind = "fit"

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates, and the parameters that the user held at a value."""
        return self.details["parameters"]

    @property
    def standard_errors(self) -> dict[str, float]:
        """Infinite for a parameter that the data do not determine."""
        return self.details["standard_errors"]

    @property
    def intervals(self) -> dict[str, list[float]]:
        """95% confidence intervals."""
        return self.details["intervals"]

    @property
    def log_likelihood(self) -> float:
        return self.details["log_likelihood"]

    @property
    def msy(self) -> float | dict[str, float] | None:
        """The maximum sustainable yield; by stock, if the model has several."""
        by_stock = {stock: points["MSY"]["value"] for stock, points in self.details["reference_points"].items()}
        return by_stock if len(self.details["start"]) > 1 else next(iter(by_stock.values()), None)

    def _findings(self) -> dict[str, Any]:
        residuals = {
            self.data[name].attrs["series"]: self.data[name].to_series().dropna().to_dict()
            for name in with_role(self.data, "residual")
        }
        return self.details | {"msy": self.msy, "residuals": residuals}

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, with_role(self.data, "observed", "fitted", "residual", "state", "catch"), ["year"])

    def sentences(self) -> list[str]:
        details = self.details
        lines = [
            f"Fitted by {METHODS[details['method']]}; the log-likelihood is {self.log_likelihood:.2f}.",
            *details["remarks"],
        ]
        starts = [
            f"{name} {show_number(value)} {details['units'][name]}".strip()
            for name, value in details["start"].items()
            if isinstance(value, float)
        ]
        stocks = f" with {', '.join(starts)}" if starts else ""
        return [*lines, f"The fitted model starts in {details['first_year']}{stocks}.", details["payoff_note"]]

    def tables(self) -> list[Table]:
        details, several = self.details, len(self.details["start"]) > 1
        used = [[entry[key] for key in ("as", "column", "unit", "years", "file")] for entry in details["columns"]]
        estimates = [
            [name, value, *self._uncertainty(name), self.about["parameters"].get(name, {}).get("unit", "")]
            for name, value in self.parameters.items()
        ]
        yields = [
            [f"{name} of {stock}" if several else name, point["value"], _error(point["standard_error"]), point["unit"]]
            for stock, points in details["reference_points"].items()
            for name, point in points.items()
        ]
        residuals = [[name, *summary.values()] for name, summary in details["residual_summary"].items()]
        measure = "relative growth" if details["method"] == "biomass" else "the log index"
        tables = [
            Table("Data", ["used as", "column", "unit", "years", "from"], used),
            Table("Estimates", ["", "estimate", "standard error", "95% from", "to", "unit"], estimates, alike="none"),
            Table(
                "Sustainable yield" + (", with the other stocks at their mean sizes" if several else ""),
                ["", "estimate", "standard error", "unit"],
                yields,
                alike="none",
            ),
            Table(f"Residuals of {measure}", ["", "count", "rms", "largest", "in", "autocorrelation"], residuals),
        ]
        return [table for table in tables if table.rows]

    def _uncertainty(self, name: str) -> list[Any]:
        if name not in self.standard_errors:
            return ["held", None, None]
        error = _error(self.standard_errors[name])
        return [error, None, None] if isinstance(error, str) else [error, *self.intervals[name]]
