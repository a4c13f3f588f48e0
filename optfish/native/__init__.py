"""Machine code for the grid and simulation engines.

Their loops are numba kernels that know no model, so they compile once. A model's equations are compiled apart,
by the LLVM inside numba, and the kernels call them through an address.
"""
