"""Measures the noise in a rectangle that the user says is plain. It needs no Qt."""

from typing import Any

import numpy as np

from ..._base.axes import Layout
from ..._base.boxes import Array, Box
from ..._noise.estimate import estimate
from ..._noise.model import NoiseModel
from ..._sampling.sample import Sample
from ..._tiling.planes import Computed, Planes
from ..layers.selection import Selection
from ..layers.viewport import current_plane, in_data, in_viewer

_SHORTEST_SIDE = 24  # A region needs this many pixels along each side.


def corners_of(viewer: Any, shapes: Any, layer: Any, layout: Layout) -> Array:
    """Return the last shape's corners (n, 2), in the layer's y and x."""
    corners = []
    for vertex in shapes.data[-1]:
        point = np.array(viewer.dims.point, float)
        point[-shapes.ndim :] = in_viewer(viewer, shapes, vertex)
        corners.append(in_data(viewer, layer, point)[layout.other_axes[-2:]])
    return np.array(corners)


def box_under(viewer: Any, shapes: Any, layer: Any, layout: Layout) -> Box:
    """Return the pixels under the last shape, or the nearest one if it is too small for any."""
    corners = corners_of(viewer, shapes, layer, layout)
    middle = np.rint(np.mean(corners, axis=0))
    low = np.minimum(np.ceil(np.min(corners, axis=0)), middle).astype(int).tolist()
    high = (np.maximum(np.floor(np.max(corners, axis=0)), middle).astype(int) + 1).tolist()
    y, x = map(range, low, high)
    return layout.box.replace(y=y, x=x).cut_to(layout.box)


def region_of(viewer: Any, shapes: Any, layer: Any, selection: Selection) -> Planes:
    """Return the drawn region of the plane on screen, as an image of its own."""
    plane = current_plane(viewer, layer, selection.layer_layout, "A region")
    under = box_under(viewer, shapes, layer, selection.layer_layout)
    if min(under.shape[-2:]) < _SHORTEST_SIDE:
        raise ValueError(
            f"The region holds too little of {layer.name!r}. "
            f"Draw one of at least {_SHORTEST_SIDE} x {_SHORTEST_SIDE} pixels."
        )
    image = selection.image

    def read(box: Box) -> Any:
        rows, columns = box.slices[-2:]
        return image.pixels(plane, under.replace(y=under.y[rows], x=under.x[columns])).values

    shape = (image.layout.all_channels, *under.shape[-2:])
    return Computed.of_a_plane(read, Layout(shape, 0, image.layout.alpha))


def noise_in(region: Planes, assumed: str) -> NoiseModel:
    """Measure a plain region, in which whatever neighbours share is noise too."""
    sample = Sample.of(region)
    measurement = estimate(sample, assumed)
    if assumed == "auto" and measurement.doubtful:
        measurement = estimate(sample, "correlated")
    if not any(channel.sigma for channel in measurement.noise.channels):
        raise ValueError(
            "No noise was found in the region. Draw it where the image is not constant."
        )
    return NoiseModel._of(measurement.noise)
