"""Linear programmes, by HiGHS."""

from typing import TypeAlias

import highspy
import numpy as np
import scipy.sparse

Matrix: TypeAlias = np.ndarray | scipy.sparse.sparray
OPTIONS = {"output_flag": False, "dual_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12, "time_limit": 60.0}


def solve_lp(
    gains: np.ndarray, matrix: Matrix, lower: np.ndarray, upper: np.ndarray, *, free: bool = False
) -> tuple[np.ndarray, np.ndarray] | None:
    """Maximise ``gains . x`` with ``lower <= matrix x <= upper`` and, unless ``free``, ``x >= 0``.

    Returns ``x`` and the rows' multipliers, or None if there is no optimum.
    """
    columns, programme = scipy.sparse.csc_array(matrix), highspy.HighsLp()
    programme.num_row_, programme.num_col_ = columns.shape
    programme.sense_, programme.col_cost_ = highspy.ObjSense.kMaximize, gains
    programme.col_lower_ = np.full(len(gains), -np.inf if free else 0.0)
    programme.col_upper_ = np.full(len(gains), np.inf)
    programme.row_lower_, programme.row_upper_ = lower, upper
    programme.a_matrix_.start_ = columns.indptr
    programme.a_matrix_.index_ = columns.indices
    programme.a_matrix_.value_ = columns.data
    # The simplex method is far slower on a large chain, but finishes where the interior-point method gives up.
    for method in ("ipm", "simplex"):
        highs = highspy.Highs()
        for name, value in (OPTIONS | {"solver": method}).items():
            highs.setOptionValue(name, value)
        highs.passModel(programme)
        # In its own thread, so that Ctrl-C gets through.
        highs.HandleUserInterrupt = True
        worker = highs.startSolve()
        try:
            while worker.is_alive():
                worker.join(0.1)
        finally:
            highs.cancelSolve()
            worker.join()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            return np.array(solution.col_value), np.array(solution.row_dual)
    return None
