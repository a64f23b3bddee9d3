"""Choosing the fastest way to trace a scan's rays."""

from typing import Any

import numpy as np

from artrecon.geometry import FanBeam, Geometry, ParallelBeam, SolidBeam
from artrecon.projection.rays import precision
from artrecon.projection.streamed import FanSystem, StreamedSystem, least_gap
from artrecon.projection.traced import TracedSystem
from artrecon.projection.volumes import ConeSystem, VolumeSystem, least_gaps


def traced_system(geometry: Geometry, model: str, dtype: Any) -> TracedSystem:
    """Return the fastest matrix-free system for a scan."""
    # Double precision is for exact work, and streamed positions are not as exact.
    kind = TracedSystem
    may_stream = model == "joseph" and precision(dtype) == np.float32
    may_stream = may_stream and geometry.grid.is_centered_square
    if isinstance(geometry, SolidBeam):
        is_cone = may_stream and geometry.is_upright and min(geometry.slices, geometry.rows) > 1
        if is_cone and least_gaps(geometry)[1] > 0.2:
            return ConeSystem(geometry, model, dtype)
        return VolumeSystem(geometry, model, dtype)
    if may_stream:
        if isinstance(geometry, ParallelBeam):
            width = geometry.detector_spacing / geometry.pixel_size
            # Narrower cells overlap more than their neighbours; wider ones need too many loads.
            if 1 - 1e-12 <= width <= 1.5 and max(geometry.detectors, abs(geometry.center)) < 2**17:
                kind = StreamedSystem
        elif isinstance(geometry, FanBeam) and least_gap(geometry) > 0.25:
            kind = FanSystem if geometry.detectors >= 32 else kind
    return kind(geometry, model, dtype)
