"""Kernels that take one ray, or one row of any matrix, at a time."""
