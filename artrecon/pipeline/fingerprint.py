"""What a result depends on, so that only the same run is resumed."""

import hashlib
import json
from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.formats.json_values import jsonable
from artrecon.machine import format_bytes
from artrecon.pipeline.plan import Plan
from artrecon.version import __version__


def _stamp(paths: tuple[Path, ...]) -> str:
    states = [
        (path.name, path.stat().st_size, path.stat().st_mtime_ns)
        for path in paths
        if path.is_file()
    ]
    size = format_bytes(sum(state[1] for state in states))
    return f"{size} with mark {_digest(repr(states).encode())}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def fingerprint_of(plan: Plan) -> dict[str, Any]:
    """All that the result depends on, the user's own settings first."""
    prepared = plan.prepared
    scan = plan.prepared.scan
    start = plan.start
    own: dict[str, Any] = {
        "the input": Path(scan.name).name,
        "the input's contents": _stamp(scan.files),
        "the start": start and (_stamp(start.files) if start.files else start.whole()),
        "values": scan.values,
        "axes": scan.frames.axes,
        "dataset": scan.frames.source.name,
        "flats": scan.flats and scan.flats.source.name,
        "darks": scan.darks and scan.darks.source.name,
    }
    settings = {
        key: value
        for key, value in plan.settings.items()
        if key not in ("length_unit", "slice_spacing")
        if key != "slice_binning" or value > 1  # which earlier releases did not record
    }
    # Earlier releases knew no such fault, and the sample of the data shows if it matters.
    settings["correct"] = settings["correct"].removeprefix("photons,")
    own |= {"the weights": plan.weights.whole()} if plan.weights else {}
    own |= {"the filter": plan.frame_filter} if plan.frame_filter else {}
    own |= {"the slab": plan.recipe.slab} if plan.recipe.slab else {}
    late = {
        "a sample of the data": _digest(prepared.sample.sinograms.tobytes()),
        "artrecon": __version__,
    }
    everything = settings | own | prepared.geometry.describe()
    return json.loads(json.dumps(jsonable(everything | late)))


def differences(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """Say how two fingerprints differ. Earlier releases did not record ``correct``."""
    return [
        f"{key} was {before.get(key)} and is now {now.get(key)}"
        for key in before | now
        if before.get(key) != now.get(key) and (key in before or key != "correct")
    ]


def require_same(before: dict[str, Any], now: dict[str, Any], folder: Path) -> None:
    """Refuse to resume with other input or settings, naming what differs."""
    if changed := differences(before, now):
        raise InputError(
            f"The run in {folder} cannot be resumed: {'; '.join(changed[:3])}. Repeat it as it was,"
            " or pass --overwrite instead of --resume to start afresh."
        )
