"""Whether a path takes an assessed stock far above any that was seen, for the studies whose results keep no path."""

from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.readout import Readout
from optfish.engines.trajectory import outputs_and_statistics
from optfish.fisheries.assessed import extrapolation_warnings, is_assessed


def path_extrapolation(solution: Solution) -> list[str]:
    model = solution.problem.model
    if not is_assessed(model):
        return []
    readout = Readout(solution)
    outputs, _ = outputs_and_statistics(model, solution.problem.timeline, readout.states, readout.controls)
    return extrapolation_warnings(model, [outputs[:, model.graph.outputs["spawners"]]])
