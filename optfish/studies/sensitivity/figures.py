"""Figures of elasticities, and of Sobol's and Morris's indices."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import grouped_bars
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import words
from optfish.studies.sensitivity.result import MARGINS, MOST_ROWS, TOTAL, GlobalSensitivity, LocalSensitivity


def elasticities(result: LocalSensitivity, sheet: Sheet) -> None:
    data = result.data
    (payoff,) = sheet.axes(data["payoff"].values.tolist(), [TOTAL], (1,))
    names = sheet.series(result.ranked(), most=MOST_ROWS)
    found = data["elasticity"].sel(payoff=payoff, input=names)
    panel = sheet.rows(list(map(words, names)), found.sizes["regime"])
    grouped_bars(panel, {regime: found.sel(regime=regime).values for regime in data["regime"].values})
    panel.set_xlabel(f"% change in the value to {words(payoff)}, for 1% more")


def indices(result: GlobalSensitivity, sheet: Sheet) -> None:
    frame = result.to_frame().sort_values(result.main_index, ascending=False)
    sobol = result.method == "sobol"
    frame = frame.loc[sheet.series(frame.index.tolist(), most=2 * MOST_ROWS)]
    columns = ["first_order", "total_order"] if sobol else ["mu_star", "sigma"]
    panel = sheet.rows(list(map(words, frame.index)), 2)
    margins = [frame[MARGINS[column]] if column in MARGINS else None for column in columns]
    grouped_bars(panel, {column: frame[column] for column in columns}, margins=margins)
    measure = "share of the variance of" if sobol else "effect over an input's range on"
    panel.set_xlabel(f"{measure} {words(result.output)}")


GALLERIES = {
    LocalSensitivity: Gallery({"tornado": Drawing(elasticities, "The largest elasticities.")}),
    GlobalSensitivity: Gallery({"indices": Drawing(indices, "Each input's indices, with 95% intervals.")}),
}
