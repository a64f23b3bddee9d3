"""The pixel-driven back-projection that filtered back-projection ends with."""

from artrecon.arrays import Floats
from artrecon.kernels.jit import kernel


@kernel
def backproject(
    filtered: Floats,
    cos: Floats,
    sin: Floats,
    scale: float,
    center: float,
    bend: float,
    out: Floats,
) -> None:
    """Add each view, interpolated at every pixel, to `out`.

    `scale` is cells for each pixel on the axis, and `bend` is one over the source's distance in
    pixels: 0 for parallel rays.
    """
    size, last = len(out), filtered.shape[1] - 1
    half = (size - 1) / 2
    for view in range(len(filtered)):
        for row in range(size):
            for column in range(size):
                x, y = column - half, half - row
                zoom = 1 / (1 + (y * cos[view] - x * sin[view]) * bend)
                place = (x * cos[view] + y * sin[view]) * zoom * scale + center
                if 0 <= place < last:
                    cell = int(place)
                    near, far = filtered[view, cell], filtered[view, cell + 1]
                    out[row, column] += (near + (place - cell) * (far - near)) * zoom * zoom
