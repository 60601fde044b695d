"""Whether several layers are more likely the channels of one image, or a batch of images."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._base.types import Array
from .._tiling.filters import halve
from .origins import path_of
from .selection import check_alike, check_kind, full_size

# How programs and people mark a channel in a name: C1-cells, cells_ch00, cells_w2, cells DAPI.
_MARK = re.compile(
    r"(?<![a-z])((channel|ch|c|w)[ _-]?\d+|dapi|hoechst|e?[gcyr]fp|mcherry|fitc|tritc|cy\d"
    r"|red|green|blue)(?![a-z])"
)
_SIDE, _RELATED = 512, 0.3  # the pixels that are compared, and the correlation of their edges


def _edges(array: Array) -> Array:
    plane = array[tuple(length // 2 for length in array.shape[:-2])]
    top, left = (max(length - _SIDE, 0) // 2 for length in plane.shape)
    part = np.nan_to_num(np.asarray(plane[top : top + _SIDE, left : left + _SIDE], np.float64))
    edges = np.diff(halve(halve(part))).ravel()
    return np.asarray(edges / (np.linalg.norm(edges) or 1))


def _show_one_scene(layers: Sequence[Any]) -> bool:
    arrays = [full_size(layer) for layer in layers]
    if not all(isinstance(array, np.ndarray) for array in arrays):
        return False
    with np.errstate(all="ignore"):
        return all(abs(a @ b) > _RELATED for a, b in combinations(map(_edges, arrays[:4]), 2))


def are_channels(layers: Sequence[Any]) -> bool:
    try:
        for layer in layers:
            check_kind(layer)
        for other in layers[1:]:
            check_alike(layers[0], other)
    except (TypeError, ValueError):
        return False
    names, paths = [layer.name.lower() for layer in layers], set(map(path_of, layers))
    marks = {tuple(_MARK.findall(name)) for name in names}
    if len(marks) == len(names) and len({_MARK.sub("", name) for name in names}) == 1:
        return True
    tints = len({layer.colormap.name for layer in layers}) == len(layers)
    if tints or (len(paths) == 1 and any(each.blending == "additive" for each in layers)):
        return True
    return paths == {None} and _show_one_scene(layers)


def images_in(layers: Sequence[Any], as_channels: bool) -> list[tuple[Any, ...]]:
    return [tuple(layers)] if as_channels or len(layers) < 2 else [(layer,) for layer in layers]
