"""How the checks came out: engine against engine, and optfish against the papers."""

import collections
import textwrap

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import BLACK, BLUE, GREY, RED, SKY, words
from optfish.output.results.checks import Crosscheck
from optfish.output.results.reproduction import VERDICTS, Reproduction

VERDICT_COLOURS = dict(zip(VERDICTS, (BLUE, SKY, RED, GREY), strict=True))
# A logarithmic axis has no place for a gap of zero.
ROUNDING = 1e-16


def gaps(result: Crosscheck, sheet: Sheet) -> None:
    frame = result.to_frame()
    panel = sheet.rows([textwrap.fill(words(name), 44) for name in frame.index], 2)
    rows = np.arange(len(frame))
    sizes = frame[["gap", "tolerance"]].astype(float).clip(lower=ROUNDING)
    panel.plot(sizes["tolerance"], rows, "|", color=BLACK, markersize=12, markeredgewidth=1.5, label="tolerance")
    for passed, marker, tint, text in ((True, "o", BLUE, "passed"), (False, "X", RED, "failed")):
        if (which := frame["passed"].to_numpy() == passed).any():
            panel.plot(sizes["gap"][which], rows[which], marker, color=tint, markersize=6, label=text)
    panel.set(xscale="log", xlabel="relative gap")
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.grid(axis="y")


def counts(result: Reproduction, sheet: Sheet) -> None:
    tally = collections.Counter((row["paper"], row["verdict"]) for row in result.rows)
    papers = list(dict.fromkeys(paper for paper, _ in tally))
    panel, left = sheet.rows(list(map(words, papers)), 2), np.zeros(len(papers))
    for verdict, tint in VERDICT_COLOURS.items():
        found = [tally[paper, verdict] for paper in papers]
        bars = panel.barh(range(len(papers)), found, 0.7, left=left, color=tint, edgecolor="white", label=verdict)
        panel.bar_label(
            bars, [count or "" for count in found], label_type="center", color=BLACK if tint == SKY else "white"
        )
        left += found
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set_xlabel("published figures")
