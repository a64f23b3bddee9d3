"""Only 100° of views: what is known about the object has to stand in for the missing wedge."""

import numpy as np
from showing import arguments, show

import artrecon as ar

args = arguments(__doc__)
geometry = ar.ParallelBeam(args.size, np.linspace(0, 100, args.size // 2))
scan = ar.simulate("multiphase", geometry, "gaussian:0.005")
sinogram = ar.prepare(scan).sinogram()

informed = ar.reconstruct(sinogram, geometry, support="circle", upper=1, sweeps=200)
images = {
    "back-projection": ar.fbp(sinogram, geometry),
    "auto": ar.reconstruct(sinogram, geometry).image,
    "support and bounds": informed.image,
}
show(args.output / "limited_angle.png", images, scan.truth.whole())
