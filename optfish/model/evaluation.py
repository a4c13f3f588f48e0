"""Calls CasADi functions on numpy arrays."""

import casadi as ca
import numpy as np


def by_rows(function: ca.Function, *arguments: np.ndarray) -> list[np.ndarray]:
    """Call a function once for each row of its arguments, through buffers, since casadi copies arrays slowly."""
    count = len(arguments[0])
    flat = call_flat(function.map(count) if count > 1 else function, *arguments)
    return [values.reshape(count, function.nnz_out(index)) for index, values in enumerate(flat)]


def call_flat(function: ca.Function, *arguments: np.ndarray) -> list[np.ndarray]:
    """The non-zeros of each result. An argument's rows are the columns of casadi's matrix."""
    buffer, run = function.buffer()
    inputs = [np.array(argument, dtype=float, order="C").ravel() for argument in arguments]
    results = [np.empty(function.nnz_out(index)) for index in range(function.n_out())]
    for index, values in enumerate(inputs):
        if values.size != function.nnz_in(index):
            raise ValueError(f"{function.name()}: argument {index} has {values.size} numbers")
        buffer.set_arg(index, values.data)
    for index, values in enumerate(results):
        buffer.set_res(index, values.data)
    run()
    return results
