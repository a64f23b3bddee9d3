"""A measured scan in any supported format: see what is inferred, and reconstruct one slice."""

import numpy as np
from showing import arguments, show

import artrecon as ar

args = arguments(__doc__, "scan")
scan = ar.read_scan(args.scan)
_, slices, detectors = scan.frames.shape
prepared = ar.prepare(
    scan,
    slices=slice(slices // 2, slices // 2 + 1),
    binning=max(1, detectors // args.size),
    zingers=True,
    stripes=True,
)
print(*prepared.findings, sep="\n")

result = ar.reconstruct_scan(prepared, args.output / "measured_scan", overwrite=True)
direct = ar.fbp(np.nan_to_num(prepared.sinogram()), prepared.geometry)
images = {"back-projection": direct.squeeze(), "auto": np.squeeze(result.image)}
show(args.output / "measured_scan.png", images)
