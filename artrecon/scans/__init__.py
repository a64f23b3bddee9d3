"""Scans: reading them from files, simulating them, and correcting them."""
