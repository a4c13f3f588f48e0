"""Which assumptions matter: elasticities, Sobol's and Morris's indices, and break-even points."""

from optfish.output.figures.marks import grouped_bars, name_axes
from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import BLUE, GUIDE, RED, words
from optfish.output.results.sensitivity import MOST_ROWS, TOTAL, BreakEven, GlobalSensitivity, LocalSensitivity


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
    sobol = result.main_index == "total_order"
    frame = frame.loc[sheet.series(frame.index.tolist(), most=2 * MOST_ROWS)]
    columns = ["first_order", "total_order"] if sobol else ["mu_star", "sigma"]
    panel = sheet.rows(list(map(words, frame.index)), 2)
    margins = [frame.get(f"{column}_margin") for column in columns]
    grouped_bars(panel, {column: frame[column] for column in columns}, margins=margins)
    measure = "share of the variance of" if sobol else "effect over an input's range on"
    panel.set_xlabel(f"{measure} {words(result.details['output'])}")


def break_even(result: BreakEven, sheet: Sheet) -> None:
    (panel,), found = sheet.panels(1), result.details
    x, y = result.data[found["name"]], result.data["finding"].rename(found["output"])
    panel.plot(x, y, "o-", color=BLUE, label="values tried")
    panel.axhline(found["level"], **GUIDE)
    panel.axvline(result.value, color=RED, linestyle="--", linewidth=1, label=f"break-even at {result.value:.5g}")
    name_axes(panel, x, y)
