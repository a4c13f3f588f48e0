"""Computes each paper's figures and sets them beside the published ones."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import InputError, unknown_name
from optfish.progress import progress
from optfish.studies.reproduce import aanestad2009, link_tol2006, poudel2014, stefansson1994, sumaila1997, verdicts
from optfish.studies.reproduce.published import Section, read_paper
from optfish.studies.reproduce.result import NOT_REPRODUCED, REPRODUCED, Reproduction
from optfish.studies.reproduce.workbench import Workbench

PAPERS = {
    "sumaila1997": sumaila1997.compute,
    "aanestad2009": aanestad2009.compute,
    "poudel2014": poudel2014.compute,
    "stefansson1994": stefansson1994.compute,
    "link-tol2006": link_tol2006.compute,
}


def reproduce(
    paper: str | None = None, *, runs: int = 10_000, seed: int = 0, profile: ProfileLike = "default"
) -> Reproduction:
    """Compute the tables and stated findings of one paper, or of all five, and judge them against what was printed.

    A paper has the name of its model, such as ``sumaila1997``. ``runs`` is the size of each Monte Carlo simulation.
    """
    import xarray as xr

    if paper is not None and paper not in PAPERS:
        raise unknown_name("paper", str(paper), PAPERS)
    if runs < 2:
        raise InputError(f"the papers' standard deviations need at least 2 runs, not {runs}")
    papers = {name: read_paper(name) for name in ([paper] if paper else PAPERS)}
    settings, rows = load_profile(profile), []
    done, total = 0, sum(len(published.sections) for published in papers.values())
    with progress("Reproducing") as report:
        for name, published in papers.items():
            for section, computed in PAPERS[name](Workbench(load(name), settings, runs, seed)):
                rows += [
                    {"paper": name, "section": section, "figure": f"{section}: {entry}"} | row
                    for entry, row in _judged(published.sections[section], computed)
                ]
                done += 1
                report(done / total, f"{name}, {section}")
    columns = {key: np.array([row[key] for row in rows], dtype=float) for key in ("published", "computed", "gap")}
    labels = {key: [row[key] for row in rows] for key in ("paper", "section", "figure", "verdict")}
    return Reproduction(
        data=xr.Dataset({key: ("row", values) for key, values in (columns | labels).items()}),
        model=load(paper) if paper else None,
        details={
            "rule": verdicts.RULE,
            "papers": {
                name: {
                    "authors": published.authors,
                    "remark": published.remark,
                    "sections": {key: section.title for key, section in published.sections.items()},
                }
                for name, published in papers.items()
            },
            "rows": rows,
        },
        settings={"runs": runs, "seed": seed},
    )


def _judged(section: Section, computed: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for row, column, printed in section.cells():
        value = float(computed[row][column] if column else computed[row])
        note = section.note(row, column)
        gap = verdicts.gap(printed, value, note.counted_from)
        numbers = {"published": float(printed), "computed": value, "gap": gap, "printed": printed}
        judgement = {"verdict": verdicts.verdict(gap, target=note.target), "reason": note.reason, "evidence": ""}
        yield f"{row}; {column}" if column else row, numbers | judgement
    for key, claim in section.claims.items():
        finding = computed[key]
        truths = {"published": True, "computed": finding.holds, "gap": None, "printed": ""}
        verdict = REPRODUCED if finding.holds else NOT_REPRODUCED
        yield claim, truths | {"verdict": verdict, "reason": section.note(key).reason, "evidence": finding.evidence}
