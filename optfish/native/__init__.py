"""Machine code for the grid and simulation engines.

Their loops are *kernels*: Python functions that numba translates, and that know no model. A model's equations become
*routines*, straight from its graph, and the kernels call them through an address. LLVM compiles both.
"""
