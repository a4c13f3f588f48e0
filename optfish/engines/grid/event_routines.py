"""A model's events for the grid's kernels."""

import casadi as ca
import numpy as np

from optfish.engines.grid import slots
from optfish.model.graph import Graph


def event_routine(graph: Graph, chances: ca.SX) -> tuple[dict[int, ca.SX], dict[int, ca.SX]]:
    """The inputs and outputs of a routine in which an event happens if its draw is below its chance.

    It gives the state that results from the stepped one, and the probability that just these events happen. So a draw
    of -1 or 2 picks one outcome for an expectation, and a uniform one serves a run.
    """
    stepped, draws = ca.SX.sym("stepped", graph.states.size), ca.SX.sym("draws", len(graph.events))
    happens, probability = draws < chances, ca.SX(1)
    for number in range(len(graph.events)):
        probability *= ca.if_else(happens[number], chances[number], 1 - chances[number])
    outputs = {slots.LANDING: graph.after_events(stepped, happens), slots.PROBABILITY: probability}
    return {slots.MOTION: stepped, slots.DRAW: draws}, outputs


def landings(graph: Graph) -> ca.SX:
    """In continuous time: a column for each event, with the states that it alone leads to."""
    alone = np.eye(len(graph.events))
    return ca.horzcat(ca.SX(graph.states.size, 0), *(graph.after_events(graph.x, ca.SX(ca.DM(row))) for row in alone))
