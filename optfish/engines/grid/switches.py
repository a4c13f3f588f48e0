"""Where an equation jumps or has a kink, read from its graph."""

import casadi as ca
import numpy as np

from optfish.model.graph import depends

_BETWEEN_TWO = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_FMIN, ca.OP_FMAX)
_AT_ZERO = (ca.OP_FABS, ca.OP_SIGN)


def switches_in(expression: ca.SX, symbols: ca.SX) -> list[ca.SX]:
    """For each jump or kink that the symbols can cross, a function that changes sign there. Inner ones come first."""
    found = []
    pending, seen = [(node, False) for node in expression.nonzeros()], set()
    while pending:
        node, operands_done = pending.pop()
        if operands_done:
            if (switch := _switch(node)) is not None and depends(switch, symbols):
                found.append(switch)
        elif node.element_hash() not in seen:
            seen.add(node.element_hash())
            pending += [(node, True), *((node.dep(index), False) for index in range(node.n_dep()))]
    return found


def _switch(node: ca.SX) -> ca.SX | None:
    if node.op() in _BETWEEN_TWO:
        return node.dep(0) - node.dep(1)
    if node.op() == ca.OP_FLOOR:
        return ca.sin(np.pi * node.dep(0))
    return node.dep(0) if node.op() in _AT_ZERO else None
