"""Compilation at run time: numba for loops over samples, and llvmlite for difference equations."""
