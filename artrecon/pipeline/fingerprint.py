"""What a result depends on, so that only the same run is resumed."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.machine import format_bytes
from artrecon.pipeline.job import Job
from artrecon.pipeline.result import described, settings_of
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


def fingerprint_of(job: Job) -> dict[str, Any]:
    """All that the result depends on, the user's own settings first."""
    prepared, scan = job.prepared, job.prepared.scan
    own = {
        "the input": Path(scan.name).name,
        "the input's contents": _stamp(scan.files),
        "the start": job.start
        and (_stamp(job.start.files) if job.start.files else job.start.whole()),
        "values": scan.values,
        "axes": scan.frames.axes,
        "dataset": scan.frames.source.name,
        "flats": scan.flats and scan.flats.source.name,
        "darks": scan.darks and scan.darks.source.name,
    }
    late = {
        "a sample of the data": _digest(prepared.sample.sinograms.tobytes()),
        "artrecon": __version__,
    }
    everything = (
        vars(prepared.corrections) | settings_of(job.plan) | own | prepared.geometry.describe()
    )
    return json.loads(json.dumps(described(everything | late)))


def require_same(before: dict[str, Any], now: dict[str, Any], folder: Path) -> None:
    """Refuse to resume with other input or settings, naming what differs."""
    changed = [
        f"{key} was {before.get(key)} and is now {now.get(key)}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]
    if changed:
        raise InputError(
            f"The run in {folder} cannot be resumed: {'; '.join(changed[:3])}. Repeat it as it was,"
            " or pass --overwrite instead of --resume to start afresh."
        )
