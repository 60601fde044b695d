"""What a viewer shows of a layer. `corner_pixels` would be stale until the next draw."""

from itertools import product
from typing import Any

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Box

PREVIEW_SIDE = 1024


def current_plane(viewer: Any, layer: Any, layout: Layout) -> Plane:
    point = layer.world_to_data(viewer.dims.point)
    return tuple(
        int(np.clip(np.rint(point[axis]), 0, layout.shape[axis] - 1))
        for axis in layout.other_axes[:-2]
    )


def _middle(low: float, high: float, length: int) -> tuple[int, int]:
    start, stop = max(int(np.floor(low + 0.5)), 0), min(int(np.ceil(high + 0.5)), length)
    start += max(stop - start - PREVIEW_SIDE, 0) // 2
    return start, min(stop, start + PREVIEW_SIDE)


def visible_box(viewer: Any, layer: Any, layout: Layout) -> Box:
    """The pixels on screen, or the middle `PREVIEW_SIDE` of them."""
    shown, axes = list(viewer.dims.displayed), layout.other_axes[-2:]
    if sorted(axis - (viewer.dims.ndim - layer.ndim) for axis in shown) != axes:
        raise ValueError(
            "Preview needs the 2-D view of the image's y and x. Denoise works in any view."
        )
    reach, corners = np.divide(viewer.canvas.size, 2 * viewer.scene.camera.zoom), []
    for signs in product((-1, 1), repeat=2):
        point = np.array(viewer.dims.point, float)
        point[shown] = viewer.scene.camera.center[-2:] + reach * signs
        corners.append(np.take(layer.world_to_data(point), axes))
    rows, columns = map(_middle, np.min(corners, axis=0), np.max(corners, axis=0), layout.size)
    box = Box(*rows, *columns)
    if min(box.shape) < 1:
        raise ValueError(f"{layer.name!r} is not on screen. Pan to it.")
    return box
