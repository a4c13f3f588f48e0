"""A CasADi graph as a plain list of operations, for translation into other forms."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}


class Node(NamedTuple):
    """``operation`` is CasADi's name in lower case. ``operands`` are earlier nodes; an ``input`` has its
    argument and entry there, and a ``const`` has a ``value``."""

    operation: str
    operands: tuple[int, ...]
    value: float = 0.0


def unroll(inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> tuple[list[Node], list[list[int]]]:
    """The nodes in order of evaluation, each computed once, and the node of every entry of every output."""
    function = ca.Function("graph", list(inputs), [ca.densify(output) for output in outputs], {"cse": True})
    nodes: list[Node] = []
    results = [[0] * output.numel() for output in outputs]
    # CasADi reuses its work slots, so a slot stands for whichever node wrote to it last.
    in_slot: dict[int, int] = {}
    for index in range(function.n_instructions()):
        operation = _NAMES[function.instruction_id(index)]
        sources, target = function.instruction_input(index), function.instruction_output(index)
        if operation == "output":
            results[target[0]][target[1]] = in_slot[sources[0]]
            continue
        if operation == "const":
            nodes.append(Node(operation, (), function.instruction_constant(index)))
        else:
            nodes.append(Node(operation, tuple(sources if operation == "input" else (in_slot[s] for s in sources))))
        in_slot[target[0]] = len(nodes) - 1
    return nodes, results


def needed_by(nodes: Sequence[Node], results: Sequence[int], known: Sequence[bool] | None = None) -> list[int]:
    """The nodes that the results depend on, in order, without looking behind those that are ``known``."""
    needed = set(results)
    for index in range(len(nodes) - 1, -1, -1):
        if index in needed and nodes[index].operation != "input" and not (known and known[index]):
            needed.update(nodes[index].operands)
    return sorted(needed)
