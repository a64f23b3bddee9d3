"""Kernels that take many neighbouring rays of a view at a time."""
