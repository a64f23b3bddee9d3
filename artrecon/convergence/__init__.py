"""Measured rates of convergence, and the proved bounds beside them."""
