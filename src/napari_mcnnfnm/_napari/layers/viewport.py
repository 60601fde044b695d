"""Works out what a viewer shows of a layer. `corner_pixels` would be stale until the next draw."""

from itertools import product
from typing import Any

import numpy as np

from ..._base.axes import Layout, Plane
from ..._base.boxes import Array, Box, middle_of

PREVIEW_SIDE = 1024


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
