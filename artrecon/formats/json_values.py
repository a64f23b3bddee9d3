"""Settings in a form that JSON holds."""

import hashlib
import math
from typing import Any

import numpy as np


def jsonable(value: Any) -> Any:
    """Return a setting in a form that JSON holds; a large array is known by its digest."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, slice):
        return ":".join(
            "" if end is None else str(end) for end in (value.start, value.stop, value.step)
        )
    if callable(value):
        return f"function {getattr(value, '__qualname__', type(value).__name__)}"
    if isinstance(value, np.ndarray | list | tuple | range | np.generic):
        array = np.asarray(value)
        if array.size > 100:
            return f"array {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
        return [jsonable(item) for item in array.tolist()] if array.ndim else jsonable(array.item())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, int | float) else str(value)
