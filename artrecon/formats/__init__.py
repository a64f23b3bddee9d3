"""Bytes to arrays and metadata, and back.

A container (HDF5, TIFF, …) opens as an `Archive` of named arrays. A layout (NXtomo, Data Exchange,
…) finds a scan's `ScanMetadata` in one.
"""
