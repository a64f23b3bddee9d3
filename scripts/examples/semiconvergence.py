"""On noisy data the image improves and then decays. A stopping rule finds the turn unaided."""

import numpy as np
from showing import arguments, show

import artrecon as ar

args = arguments(__doc__)
geometry = ar.ParallelBeam(args.size, np.arange(0, 180, 1.0))
scan = ar.simulate("shepp-logan", geometry, "gaussian:0.08")
sinogram = ar.prepare(scan).sinogram()
truth = scan.truth.whole()

long = ar.reconstruct(sinogram, geometry, "sirt", sweeps=500, history=True, truth=truth)
print(f"The error is least at sweep {long.history.error.argmin()}.")
images = {"500 sweeps": long.image}
for rule in ("discrepancy", "ncp", "holdout"):
    stopped = ar.reconstruct(sinogram, geometry, "sirt", stop=rule)
    images[f"{rule}, {stopped.sweeps} sweeps"] = stopped.image
show(args.output / "semiconvergence.png", images, truth)
print(f"Wrote {ar.write_report(long, args.output / 'semiconvergence')}")
