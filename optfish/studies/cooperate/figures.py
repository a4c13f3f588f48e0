"""Figures of the splits, the frontier and the taxes."""

import numpy as np

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import lines
from optfish.drawing.paths import has_years
from optfish.drawing.payoffs import payoff_bars
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import DASHED_GUIDE, DOTTED_GUIDE, GREY, GUIDE, Look, colour, labelled, words
from optfish.results.labelled import with_role
from optfish.studies.cooperate.result import Cooperation


def taxes(result: Cooperation, sheet: Sheet) -> None:
    data = result.data
    names = sheet.series(with_role(data, "tax"))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        lines(panel, data["year"], data[name].rename(f"tax on {data[name].attrs['on']}"), "year")


MARKERS = "sD^vP"


def _outcomes(result: Cooperation) -> dict[str, dict[str, float]]:
    return {"joint, no payments": result.joint, "without cooperation": result.nash} | result.splits


def splits(result: Cooperation, sheet: Sheet) -> None:
    payoff_bars(sheet.panels(1, height=4.4)[0], result, _outcomes(result))


def stability(result: Cooperation, sheet: Sheet) -> None:
    temptation, surpluses = sheet.panels(2, height=4.4)
    shares = {"without cooperation": result.nash, "shapley": result.splits["shapley"]}
    payoff_bars(temptation, result, shares | {"free-riding on the rest": result.free_riding})
    coalitions = [each for each in result.coalition_entries if len(each["members"]) > 1]
    for holds, marker, shade, text in ((True, "o", "black", "no member leaves"), (False, "x", GREY, "a member leaves")):
        if points := [
            (len(each["members"]), each["surplus"]) for each in coalitions if each["internally_stable"] is holds
        ]:
            surpluses.plot(*zip(*points, strict=True), marker, color=shade, label=text)
    surpluses.axhline(0, **GUIDE)
    surpluses.set(
        xlabel="members of the coalition",
        ylabel=labelled("surplus over free-riding", result.about["payoff_unit"]),
        xticks=range(2, len(result.joint) + 1),
    )


def pareto_frontier(result: Cooperation, sheet: Sheet) -> None:
    players = list(result.joint)
    x, y = sheet.axes(players, players[:2], (2,))
    (panel,) = sheet.panels(1, height=4.4)
    frontier = result.data["frontier"].sortby(result.data["frontier"].sel(player=x, drop=True))
    # With more players the frontier is a surface, and its points form no line.
    look = ".-" if len(players) == 2 else "."
    panel.plot(frontier.sel(player=x), frontier.sel(player=y), look, color=GREY, label="frontier without payments")
    panel.axvline(result.nash[x], **DOTTED_GUIDE)
    panel.axhline(result.nash[y], **DOTTED_GUIDE)
    if len(players) == 2:
        joint = result.joint
        panel.axline((joint[x], joint[y]), slope=-1, label="with side payments", **DASHED_GUIDE)
    for index, (name, share) in enumerate(_outcomes(result).items()):
        hollow: Look = {"facecolors": "none", "edgecolors": colour(index), "linewidths": 1.5, "zorder": 3}
        panel.scatter(share[x], share[y], 60, marker=MARKERS[index % len(MARKERS)], label=words(name), **hollow)
    # The bargain is among these points, and the frontier's far ends would squeeze them into one.
    shares = np.array([[share[x], share[y]] for share in _outcomes(result).values()])
    if margin := np.ptp(shares, axis=0).max():
        panel.set_xlim(shares[:, 0].min() - margin, shares[:, 0].max() + margin)
        panel.set_ylim(shares[:, 1].min() - margin, shares[:, 1].max() + margin)
    unit = result.about["payoff_unit"]
    panel.set(xlabel=labelled(f"value to {x}", unit), ylabel=labelled(f"value to {y}", unit))


GALLERIES = {
    Cooperation: Gallery[Cooperation](
        {
            "splits": Drawing(splits, "Each player's share, without cooperation and under each split."),
            "stability": Drawing(
                stability,
                "What each player could get by free-riding, and which coalitions can pay their members as much.",
                lambda result: len(result.joint) > 2 and result.free_riding,
            ),
            "frontier": Drawing(
                pareto_frontier,
                "The Pareto frontier, and the splits that side payments reach.",
                lambda result: len(result.joint) > 1,
            ),
            "taxes": Drawing(taxes, "Taxes that lead the players to the joint optimum.", has_years),
        }
    )
}
