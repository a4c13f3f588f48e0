"""How optfish came out against the papers."""

import collections

import numpy as np
from matplotlib.ticker import MaxNLocator

from optfish.drawing.gallery import Gallery
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLACK, BLUE, GREY, RED, SKY, words
from optfish.studies.reproduce.result import VERDICTS, Reproduction

VERDICT_COLOURS = dict(zip(VERDICTS, (BLUE, SKY, RED, GREY), strict=True))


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


GALLERIES = {
    Reproduction: Gallery[Reproduction](
        {"verdicts": Drawing(counts, "The verdicts on each paper's figures.", lambda result: result.rows)}
    )
}
