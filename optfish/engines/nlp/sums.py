"""Finds the sums over many variables in a step's equations, and writes the step with a variable for each.

A root of the total stock ties every age to every other, so its Hessian is dense. With the total as a variable ``s``,
and the row ``s - sum(n) = 0``, the Hessian has one entry and the new row is linear.
"""

import collections
import copy

import casadi as ca

from optfish.engines.nlp.stage import RowKind, Stage
from optfish.model.graph import depends

# A sum counts as wide if it holds this many variables.
WIDE = 16
_ADDING = (ca.OP_ADD, ca.OP_SUB)


def with_sums_as_variables(stage: Stage) -> tuple[Stage, ca.Function] | None:
    """The new step, and the sums as a function of the old one's variables. None if it would be no sparser.

    The sums follow the controls among the variables, and their rows come last.
    """
    graph = stage.graph
    inputs = [stage.variables, graph.p, stage.clock]
    function = ca.Function("stage", inputs, [stage.rows, ca.densify(stage.flows)], {"cse": True})
    if not (rewritten := _rewritten(function, inputs)):
        return None
    (rows, flows), symbols, sums = rewritten
    if not 0 < symbols.numel() <= stage.variables.numel() // 4:
        return None
    lifted, first = copy.copy(stage), graph.states.size + graph.controls.size
    lifted.variables = ca.vertcat(stage.variables[:first], symbols, stage.variables[first:])
    lifted.rows, lifted.flows, lifted.sums = ca.vertcat(rows, symbols - sums), flows, symbols.numel()
    lifted.kinds = [*stage.kinds, *[RowKind("sum", "a sum", state=-1)] * lifted.sums]
    while depends(sums, symbols):
        sums = ca.substitute(sums, symbols, sums)
    return lifted, ca.Function("sums", inputs, [ca.densify(sums)])


def _rewritten(function: ca.Function, inputs: list[ca.SX]) -> tuple[list[ca.SX], ca.SX, ca.SX] | None:
    """The function's results with a symbol in place of each wide sum, then those symbols, and the sums."""
    steps = _steps(function)
    if any(operation == ca.OP_CALL for operation, _ in steps):
        return None
    users = collections.defaultdict(list)
    for operation, operands in steps:
        for operand in operands:
            users[operand].append(operation)
    entries = [ca.vertsplit(part) for part in inputs]
    results = [[ca.SX(0)] * function.nnz_out(index) for index in range(function.n_out())]
    values: dict[int, ca.SX] = {}
    # The variables that each value holds, as the bits of a number.
    holds: dict[int, int] = collections.defaultdict(int)
    symbols: list[ca.SX] = []
    sums = []
    for index, (operation, operands) in enumerate(steps):
        if operation == ca.OP_CONST:
            values[index] = ca.SX(function.instruction_constant(index))
        elif operation == ca.OP_INPUT:
            which, entry = function.instruction_input(index)
            values[index], holds[index] = entries[which][entry], (which == 0) << entry
        elif operation == ca.OP_OUTPUT:
            which, entry = function.instruction_output(index)
            results[which][entry] = values[operands[0]]
        else:
            apply = ca.SX.unary if len(operands) == 1 else ca.SX.binary
            values[index] = apply(operation, *(values[operand] for operand in operands))
            holds[index] = holds[operands[0]] | holds[operands[-1]]
            goes_on = len(users[index]) == 1 and users[index][0] in (*_ADDING, ca.OP_OUTPUT)
            if operation in _ADDING and not goes_on and holds[index].bit_count() >= WIDE:
                sums.append(values[index])
                values[index], holds[index] = ca.SX.sym("sum"), 1 << (len(entries[0]) + len(symbols))
                symbols.append(values[index])
    return [ca.vertcat(*parts) for parts in results], ca.vertcat(*symbols), ca.vertcat(*sums)


def _steps(function: ca.Function) -> list[tuple[int, list[int]]]:
    """Each instruction's operation, and the instructions whose results it takes. CasADi reuses its registers."""
    steps = []
    written_by: dict[int, int] = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        reads = [] if operation in (ca.OP_CONST, ca.OP_INPUT, ca.OP_CALL) else function.instruction_input(index)
        steps.append((operation, [written_by[register] for register in reads]))
        if operation != ca.OP_OUTPUT:
            written_by |= dict.fromkeys(function.instruction_output(index), index)
    return steps
