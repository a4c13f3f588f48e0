"""Who gets what, as bars."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from optfish.drawing.marks import grouped_bars
from optfish.drawing.style import labelled, words
from optfish.results.base import Result
from optfish.results.tables import show_number

MOST_NUMBERED_BARS = 20


def payoff_bars(panel: Axes, result: Result, shares: Mapping[str, Mapping[str, float]]) -> None:
    players = list(next(iter(shares.values())))
    several = len(players) > 1
    rows = {name: [*share.values(), *([sum(share.values())] if several else [])] for name, share in shares.items()}
    largest = max(abs(value) for row in rows.values() for value in row)
    for bars in grouped_bars(panel, rows):
        if len(rows) * len(bars) <= MOST_NUMBERED_BARS:
            panel.bar_label(bars, fmt=lambda value: show_number(value, largest), padding=2, fontsize=8)
    panel.set_yticks(range(len(players) + several), [*map(words, players), *(["total"] if several else [])])
    panel.tick_params(axis="y", length=0)
    panel.locator_params(axis="x", nbins=5)
    panel.set(xlabel=labelled("present value", result.about["payoff_unit"]), xmargin=0.17, ymargin=0.03)
    panel.yaxis.set_inverted(True)
