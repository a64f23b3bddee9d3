"""All Numba code: arrays in, arrays out.

Kernels check nothing. Callers pass contiguous, finite arrays of one precision.
"""
