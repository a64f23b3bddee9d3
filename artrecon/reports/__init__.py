"""Figures, HTML pages and JSON."""
