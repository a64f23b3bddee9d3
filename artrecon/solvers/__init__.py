"""Iterative methods for linear systems. A method is a control (what is next) plus a step."""
