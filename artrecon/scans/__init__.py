"""The `Scan`, what is inferred about one, and simulation."""
