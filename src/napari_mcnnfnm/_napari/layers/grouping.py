"""Guesses whether several layers are the channels of one image or a batch of images."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..._base.boxes import Array, middle_of
from ..._tiling.filters import halve
from .origins import origin_of, path_of
from .selection import check_channels, full_size

# This matches how programs and people mark a channel: C1-cells, cells_ch00, cells_w2, cells DAPI.
_MARK = re.compile(
    r"(?<![a-z])((channel|ch|c|w)[ _-]?\d+|dapi|hoechst|e?[gcyr]fp|mcherry|fitc|tritc|cy\d"
    r"|red|green|blue)(?![a-z])"
)
# Row C of a plate looks like a channel's mark.
_WELL = re.compile(r"(?<![a-z])c\d\d(?!\d)|plate|well")
# The side of the part that is compared, and its edges' least correlation.
_SIDE, _RELATED = 512, 0.3


def _edges(array: Array) -> Array:
    plane = array[tuple(length // 2 for length in array.shape[:-2])]
    middle = plane[tuple(middle_of(length, _SIDE) for length in plane.shape)]
    part = np.nan_to_num(np.asarray(middle, np.float64))
    edges = np.diff(halve(halve(part))).ravel()
    return np.asarray(edges / (np.linalg.norm(edges) or 1))


def _show_one_scene(layers: Sequence[Any]) -> bool:
    arrays = [full_size(layer) for layer in layers]
    if not all(isinstance(array, np.ndarray) for array in arrays):
        return False
    with np.errstate(all="ignore"):
        return all(abs(a @ b) > _RELATED for a, b in combinations(map(_edges, arrays[:4]), 2))


def _are_of_one_file(layers: Sequence[Any]) -> bool:
    """Tell whether the layers are several images of one file."""
    images = {origin_of(layer).get("image") for layer in layers}
    return len(set(map(path_of, layers))) == 1 and len(images) > 1


def are_channels(layers: Sequence[Any]) -> bool:
    try:
        check_channels(layers)
    except (TypeError, ValueError):
        return False
    groups = [origin_of(layer).get("group") for layer in layers]
    if all(groups) and (len(set(groups)) < max(len(groups), 2) or _are_of_one_file(layers)):
        return len(set(groups)) == 1
    names, paths = [layer.name.lower() for layer in layers], set(map(path_of, layers))
    marks = {tuple(_MARK.findall(name)) for name in names}
    are_rows = all(re.fullmatch(r"c\d+", match[0]) for each in marks for match in each)
    if are_rows and any(map(_WELL.search, names)):
        marks = set()
    if len(marks) == len(names) and len({_MARK.sub("", name) for name in names}) == 1:
        return True
    tints = len({layer.colormap.name for layer in layers}) == len(layers)
    if tints or (len(paths) == 1 and any(layer.blending == "additive" for layer in layers)):
        return True
    return paths == {None} and _show_one_scene(layers)


def by_group(layers: Sequence[Any]) -> list[tuple[Any, ...]]:
    """Group the channels that we opened or made together, in their order. Others stand alone."""
    groups: dict[object, list[Any]] = {}
    for layer in layers:
        groups.setdefault(origin_of(layer).get("group", id(layer)), []).append(layer)
    return [
        tuple(sorted(group, key=lambda e: origin_of(e).get("place", 0)))
        for group in groups.values()
    ]


def channels_with(layer: Any, layers: Sequence[Any]) -> Sequence[Any]:
    """Return all channels of this layer's image, whichever reader has split them."""
    if "group" in origin_of(layer):
        return next(group for group in by_group(layers) if layer in group)
    siblings = [each for each in layers if each.source.path and each.source == layer.source]
    # napari blends the channels of one file, but not two openings of it.
    is_split = layer.blending == "additive" and siblings[1:] and are_channels(siblings)
    return siblings if is_split else [layer]


def images_in(layers: Sequence[Any], as_channels: bool) -> list[tuple[Any, ...]]:
    groups = by_group(layers)
    if as_channels or len(layers) < 2:
        return groups if len(groups) == 1 else [tuple(layers)]
    return groups if len(groups) > 1 else [(layer,) for layer in layers]
