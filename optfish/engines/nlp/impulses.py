"""Impulses: rates that grow without limit as their step shrinks, such as buying a whole fleet at once.

One in the middle of a path comes when it is best, so spreading it over a step ``h`` costs only ``O(h^2)``. One at the
start is overdue, and costs ``O(h)``. So it gets a step of its own, a few seconds long.
"""

import numpy as np

from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.problem import Problem
from optfish.engines.nlp.subdivision import carried_over, solved_from
from optfish.engines.stepping import Timeline

INSTANT = 2.0**-22
# An impulse grows by this factor when its step is halved, and is this many times its control's usual size.
DOUBLING, UNUSUAL = 1.8, 10.0


def _usual_sizes(problem: Problem, controls: np.ndarray) -> np.ndarray:
    return np.maximum(np.median(np.abs(controls), axis=0), problem.survey.sizes.controls)


def with_opening_impulse(solution: Solution, trial: Solution, backend: Backend) -> Solution | None:
    """The solution with an instant for its first step, if the ``trial`` on halved steps shows an impulse there."""
    problem = solution.problem
    controls, length = solution.z[problem.transcription.control_index], problem.timeline.lengths[0]
    halved = np.abs(trial.z[trial.problem.transcription.control_index[0]])
    rising = (halved > DOUBLING * np.abs(controls[0])) & (halved > UNUSUAL * _usual_sizes(problem, controls))
    unbounded = np.isinf(np.where(solution.z > 0, problem.upper, problem.lower))[problem.transcription.control_index[0]]
    if length < 4 * INSTANT or not (rising := rising & unbounded).any():
        return None
    start = carried_over(solution, problem.timeline.through(problem.model, problem.timeline.years[:1] + INSTANT))
    layout, z = start.problem.transcription, start.z
    first, second = layout.control_index[:2, rising]
    z[first], z[second] = z[first] * length / INSTANT, controls[min(1, len(controls) - 1), rising]
    start.problem.scale[first], start.problem.scale[second] = np.abs(z[first]), _usual_sizes(problem, controls)[rising]
    return solved_from(start, solution, backend, newton=len(solution.points) > 1)


def impulses(
    problem: Problem, controls: np.ndarray, finer: np.ndarray, timeline: Timeline
) -> list[tuple[float, int, float]]:
    """The year, control and amount of each. ``finer`` are the controls on the halved steps of ``timeline``."""
    starts = timeline.step_at(problem.timeline.years[:-1])
    peaks = np.maximum.reduceat(np.abs(finer), starts)
    unusual = np.abs(controls) > UNUSUAL * _usual_sizes(problem, controls)
    # Halving an instant gains too little for the optimiser to notice.
    doubling = (peaks > DOUBLING * np.abs(controls)) | (problem.timeline.lengths[:, None] < 2 * INSTANT)
    years, amounts = problem.timeline.years[:-1], controls * problem.timeline.lengths[:, None]
    found: list[tuple[float, int, float]] = []
    for step, entry in np.argwhere(doubling & unusual & (problem.timeline.lengths[:, None] < 0.01)):
        # An impulse that falls between two steps is shared by them.
        run = (np.abs(years - years[step]) < 0.1) & unusual[:, entry]
        if not any(other == entry and years[step] - year < 0.1 for year, other, _ in found):
            found.append((float(years[step]), int(entry), float(amounts[run, entry].sum())))
    return found
