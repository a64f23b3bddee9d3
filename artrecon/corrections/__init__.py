"""Corrections of measured data: plain functions from arrays to arrays."""
