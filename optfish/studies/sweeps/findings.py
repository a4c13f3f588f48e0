"""One number from one point of a sweep."""

from collections.abc import Mapping

from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.studies.sweeps import designs
from optfish.studies.sweeps.runners import Job, Runner, flatten

USUAL_OUTPUTS = ("cooperation_gain", "total", "value", "present_value", "payoff")


def started(job: Job) -> Runner:
    job.check()
    return job.start()


def findings_at(runner: Runner, point: dict[str, float]) -> dict[str, float]:
    """An approximate equilibrium is refused: it jumps from one point to the next, and would mislead a search."""
    for name in point:
        designs.base_value(runner.job.model, name)
    row = runner(point)
    where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
    if "error" in row:
        raise (InputError if row["status"] == "bad input" else NotSolvedError)(f"at {where}: {row['error']}")
    if row["status"] == "approximate":
        raise NotSolvedError(f"at {where}: {row['warnings'][0]}")
    return flatten(row)


def chosen_output(findings: Mapping[str, float], output: str | None) -> str:
    output = output or next((name for name in USUAL_OUTPUTS if name in findings), next(iter(findings)))
    if output not in findings:
        raise unknown_name("output", output, findings)
    return output
