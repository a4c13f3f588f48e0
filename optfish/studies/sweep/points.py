"""One number from one point of a sweep."""

import math

from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.results.findings import Finding, Role, has_one_player, headline
from optfish.results.status import Status
from optfish.studies.sweep import designs
from optfish.studies.sweep.runners import Job, Runner


def started(job: Job) -> Runner:
    job.check()
    return job.start()


def findings_at(runner: Runner, point: dict[str, float]) -> list[Finding]:
    """An approximate equilibrium is refused: it jumps from one point to the next, and would mislead a search."""
    for name in point:
        designs.base_value(runner.job.model, name)
    row = runner(point)
    where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
    if "error" in row:
        kind = InputError if row["status"] == Status.BAD_INPUT else NotSolvedError
        raise kind(f"at {where}: {row['reason']}", row["advice"])
    if row["status"] == Status.APPROXIMATE:
        raise NotSolvedError(f"at {where}: {row['warnings'][0]}")
    return runner.job.findings(row)


def chosen_output(findings: list[Finding], output: str | None) -> Finding:
    by_name = {each.name: each for each in findings}
    output = output or headline(findings)
    if output not in by_name:
        raise unknown_name("output", output, by_name)
    if by_name[output].role is Role.GAIN and has_one_player(findings):
        raise InputError(
            f"{output} is always 0 in a model with one player", f"choose another, such as {headline(findings)}"
        )
    return by_name[output]


def value_among(findings: list[Finding], name: str) -> float:
    """NaN if there is no such finding."""
    return next((each.value for each in findings if each.name == name), math.nan)
