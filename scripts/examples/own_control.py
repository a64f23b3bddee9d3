"""A control of one's own: views in bit-reversed order, with its proved and measured rates."""

import numpy as np
from showing import arguments

import artrecon as ar


def bit_reversed(lines):
    """Visit the views as 0, 1/2, 1/4, 3/4, … of the way round."""
    views = lines.geometry.views
    cells = lines.geometry.detectors
    order = sorted(range(views), key=lambda view: f"{view:016b}"[::-1])
    return np.arange(views * cells).reshape(views, cells)[order]


args = arguments(__doc__, size=24)
geometry = ar.ParallelBeam(args.size, np.linspace(0, 180, 64, endpoint=False))
A = ar.system_matrix(geometry)
b = A @ ar.simulate("shepp-logan", geometry).truth.whole().ravel()

for name, control in (("cyclic", "cyclic"), ("bit-reversed", bit_reversed)):
    report = ar.convergence_report(A, b, "ack", control=control, geometry=geometry, sweeps=60)
    print(
        f"{name}: error {report.error[1]:.3g} after one sweep; then {report.rate.per_sweep:.4f}"
        f" per sweep, against a proved {report.proved_rate:.4f}"
    )
print(f"Wrote {ar.write_report(report, args.output / 'own_control')}")
