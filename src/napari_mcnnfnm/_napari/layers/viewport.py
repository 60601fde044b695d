"""Works out which part of a layer a viewer shows or a user has drawn on. It needs no Qt.

`corner_pixels` would be stale until the next draw.
"""

from itertools import product
from typing import Any

import numpy as np

from ..._base.axes import Layout, Plane
from ..._base.boxes import Array, Box, middle_of
from ..._noise.estimate import estimate
from ..._noise.model import NoiseModel
from ..._sampling.sample import Sample
from ..._tiling.planes import Computed, Planes
from .selection import Selection

PREVIEW_SIDE = 1024
_SHORTEST_SIDE = 24  # A region needs this many pixels along each side.


def _factors(viewer: Any, layer: Any) -> Array:
    """Return the factors from the viewer's units to the layer's, which `world_to_data` ignores."""
    shared = (viewer.dims.units or layer.units)[-layer.ndim :]
    pairs = zip(shared, layer.units, strict=True)
    return np.array([(1 * a).m_as(b) if a.is_compatible_with(b) else 1 for a, b in pairs], float)


def in_data(viewer: Any, layer: Any, point: Any) -> Array:
    return np.asarray(layer.world_to_data(np.array(point)[-layer.ndim :] * _factors(viewer, layer)))


def in_viewer(viewer: Any, layer: Any, point: Any) -> Array:
    return np.asarray(layer.data_to_world(point) / _factors(viewer, layer))


def _check_view(viewer: Any, layer: Any, layout: Layout, what: str) -> None:
    shown = sorted(axis - (viewer.dims.ndim - layer.ndim) for axis in viewer.dims.displayed)
    if shown != layout.other_axes[-2:]:
        raise ValueError(
            f"{what} needs the 2-D view of the y and x of {layer.name!r}. "
            "All planes can be denoised in any view."
        )


def current_plane(viewer: Any, layer: Any, layout: Layout, what: str) -> Plane:
    if not layout.stack:
        return ()
    _check_view(viewer, layer, layout, what)
    point = np.rint(in_data(viewer, layer, viewer.dims.point))
    if not all(0 <= point[axis] < layout.shape[axis] for axis in layout.stack_axes):
        raise ValueError(f"{layer.name!r} has no plane here. Move the slider to one of its planes.")
    return tuple(int(point[axis]) for axis in layout.stack_axes)


def _corners(viewer: Any, layer: Any, layout: Layout, size: Any) -> Array:
    """Return the corners (4, 2) of `size` screen pixels at the centre, in the layer's y and x."""
    reach, corners = np.divide(size, 2 * viewer.scene.camera.zoom), []
    for signs in product((-1, 1), repeat=2):
        point = np.array(viewer.dims.point, float)
        point[list(viewer.dims.displayed)] = viewer.scene.camera.center[-2:] + reach * signs
        corners.append(in_data(viewer, layer, point)[layout.other_axes[-2:]])
    return np.array(corners)


def pixels_per_dot(viewer: Any, layer: Any, layout: Layout) -> float:
    """Return how many of the layer's pixels fit into one pixel of the screen."""
    corners = _corners(viewer, layer, layout, (1, 1))
    return float(np.linalg.norm(corners[1:3] - corners[0], axis=1).max())


def visible_box(viewer: Any, layer: Any, layout: Layout) -> Box:
    """Return the pixels on screen, or the middle `PREVIEW_SIDE` of them."""
    _check_view(viewer, layer, layout, "Preview")
    corners = _corners(viewer, layer, layout, viewer.canvas.size)
    starts = np.floor(corners.min(axis=0) + 0.5).clip(0).astype(int).tolist()
    stops = np.minimum(np.ceil(corners.max(axis=0) + 0.5), layout.size).astype(int).tolist()
    box = Box(*(axis[middle_of(len(axis), PREVIEW_SIDE)] for axis in map(range, starts, stops)))
    if min(box.shape) < 1:
        raise ValueError(f"{layer.name!r} is not on screen. Pan to it.")
    return box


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
