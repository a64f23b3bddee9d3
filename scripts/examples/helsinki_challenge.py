"""An acrylic disc with holes from only 60°: the Helsinki Tomography Challenge 2022.

The data are those of Meaney, Silva de Moura and Siltanen, doi:10.5281/zenodo.6984868 (CC BY 4.0).
Their segmentation is used for the score alone.
"""

import numpy as np
from PIL import Image
from showing import arguments, show

import artrecon as ar

args = arguments(__doc__, "scan", "segmentation", size=512)
scan = ar.read_scan(args.scan)
sampling = {"size": args.size, "binning": 512 // args.size}
raw = ar.prepare(scan, **sampling)
geometry = raw.geometry
measured = raw.sinogram().ravel()
support = ar.circular_support(raw.sinogram(), geometry)

# Rays that miss every hole calibrate the beam hardening. They are those that agree with all others
# of the same path through the disc. The polynomial then gives lengths, so acrylic comes out as 1.
paths = ar.project(support, geometry).ravel()
bands = np.array_split(np.argsort(paths)[np.sort(paths) > 0.1 * paths.max()], 200)
bands = [band for band in bands if np.std(measured[band]) < 0.02 * measured.max()]
solid = np.concatenate(bands)
coefficients = np.linalg.lstsq(measured[solid, None] ** [1, 2], paths[solid])[0]
sinogram = ar.prepare(scan, hardening=coefficients, **sampling).sinogram()

image = ar.reconstruct(
    sinogram,
    geometry,
    "ack",
    control="golden",
    support=support,
    lower=0,
    upper=1,
    prior="tv",
    prior_weight=0.02,
    relaxation=0.5,
    damping=0.05,
    momentum=0.8,
    sweeps=150,
).image

theirs = np.asarray(Image.open(args.segmentation).convert("L").resize((args.size,) * 2)) > 127
# For two binary images, Pearson's correlation is Matthews's.
score = np.corrcoef((image > 0.5).ravel(), theirs.ravel())[0, 1]
print(f"Matthews correlation: {score:.3f}")
images = {"reconstruction": image, "thresholded": image > 0.5, "the organisers'": theirs * 1.0}
show(args.output / "helsinki_challenge.png", images)
