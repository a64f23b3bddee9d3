"""Few, noisy views: back-projection streaks, plain ART is grainy, and auto is neither."""

import numpy as np
from showing import arguments, show

import artrecon as ar

args = arguments(__doc__)
geometry = ar.ParallelBeam(args.size, np.linspace(0, 180, args.size // 6, endpoint=False))
scan = ar.simulate("grains", geometry, "gaussian:0.01")
sinogram = ar.prepare(scan).sinogram()

images = {
    "back-projection": ar.fbp(sinogram, geometry),
    "non-negative ART": ar.reconstruct(sinogram, geometry, "ck", relaxation=0.5, lower=0).image,
    "auto": ar.reconstruct(sinogram, geometry).image,
}
show(args.output / "sparse_views.png", images, scan.truth.whole())
