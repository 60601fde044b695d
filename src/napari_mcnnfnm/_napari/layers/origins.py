"""Tracks where a layer came from and what its file says. napari's own reader keeps only pixels."""

import functools
import weakref
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ..._base.advice import no_warnings
from ..._formats.registry import images_at
from ..._formats.source import Source
from ..._formats.views import Part, Turned

ORIGIN_KEY = "napari-mcnnfnm origin"

_WITHOUT_AXES = (".png", ".jpg", ".jpeg", ".npy")
_MOST_TRIED = 4  # At most this many of a file's images are compared with a layer.
_OF_SPLIT: "weakref.WeakKeyDictionary[Any, Origin]" = weakref.WeakKeyDictionary()


class Origin(TypedDict, total=False):
    """Plain values in the metadata of the layers that we make, so that napari copies them along."""

    paths: list[str]  # These must never be written. The first describes the layer.
    image: int  # The image's number in that file, if our reader opened it.
    channel: int | None  # The number of its channel.
    shape: list[int]  # The opened layer's shape. A result may be one plane of it.
    group: str  # The channels of one image share this.
    place: int  # Its place among those channels.
    title: str  # The image's name, which its channels share.
    shift: list[float]  # The layer lies this far before its place in the file, along each axis.
    given_name: str  # The name that the layer had at first.
    channel_name: str  # It is saved under this name, unless the layer was renamed.
    sources: list[str]  # For a result, the ids of the layers that were denoised together.
    is_split: bool


def shape_of(layer: Any) -> tuple[int, ...]:
    return tuple(map(int, (layer.data[0] if layer.multiscale else layer.data).shape))


def origin_of(layer: Any) -> Origin:
    stored: Any = layer.metadata.get(ORIGIN_KEY) or _OF_SPLIT.get(layer)
    if not isinstance(stored, dict):
        path = layer.source.path
        return {"paths": [str(path)] if path and "://" not in str(path) else []}
    origin: Origin = stored.copy()  # type: ignore[assignment]
    if len(origin.get("shape", ())) > len(shape_of(layer)):  # Split Stack has copied the metadata.
        del origin["shape"]
        origin.pop("group", None)
        origin.pop("title", None)
        origin["is_split"] = True
    return origin


def note_if_split(layer: Any, whole: Any) -> None:
    """Remember the file of a layer that Split Stack cut from `whole`. napari does not record it."""
    part, data = (each.data[0] if each.multiscale else each.data for each in (layer, whole))
    is_a_slice = tuple(part.shape) in combinations(data.shape, len(data.shape) - 1)
    is_a_copy = isinstance(data, np.ndarray) and not np.may_share_memory(part, data)
    if is_a_slice and not is_a_copy and not origin_of(layer)["paths"]:
        _OF_SPLIT[layer] = {"paths": origin_of(whole)["paths"], "is_split": True}


def path_of(layer: Any) -> Path | None:
    return next(map(Path, origin_of(layer)["paths"]), None)


def arranged(source: Source, data: Any) -> Source:
    """Order the axes as napari shows them: planes, channels, y, x, colours. `data` is any level."""
    layout = source.layout
    *planes, y, x = layout.other_axes
    order = [*(k for k in planes if source.shape[k] > 1), y, x]
    if (axis := layout.channel_axis) is not None and layout.all_channels > 1:
        order.insert(len(order) - 2 * (not is_rgb(source)), axis)
    kept = tuple(range(n) if k in order else 0 for k, n in enumerate(data.shape))
    view = Turned(Part(data, kept), [sorted(order).index(k) for k in order])
    return replace(source, axes=tuple(source.axes[k] for k in order), data=view)


def is_rgb(source: Source) -> bool:
    return source.colour == "rgb" and source.length("S") in (3, 4)


@functools.lru_cache(64)
def _descriptions(
    path: Path, changed: int, image: int | None
) -> list[tuple[Source, tuple[int, ...]]]:
    """Return a file's descriptions and shapes without the pixels, so that it does not stay open."""
    with no_warnings():
        if image is None:
            sources = [entry.open() for entry in images_at(path)[:_MOST_TRIED]]
        else:
            source = images_at(path)[image].open().with_channel_axis("auto")
            sources = [arranged(source, source.data)]
    return [(replace(source, data=None, copies=()), source.shape) for source in sources]


def exif_of(path: Path) -> dict[int, Any]:
    """Return a file's EXIF tags, whichever reader has opened it."""
    with suppress(IndexError, OSError, TypeError, ValueError):
        return _descriptions(path, path.stat().st_mtime_ns, None)[0][0].exif
    return {}


def _fitted(
    source: Source, lengths: tuple[int, ...], shape: tuple[int, ...], origin: Origin
) -> Source | None:
    """Match a file's axes to a layer's shape, or return None.

    A reader may leave out axes of length 1, and may split the channels into layers.
    """
    for droppable in ("", "CS", *["CSTZQ"] * origin.get("is_split", False)):
        needed = {k for k, n in enumerate(lengths) if n > 1 and source.kinds[k] not in droppable}
        for kept in reversed(list(combinations(range(len(lengths)), len(shape)))):
            if needed <= set(kept) and tuple(lengths[k] for k in kept) == shape:
                left = [source.kinds[k] for k, n in enumerate(lengths) if k not in kept and n > 1]
                channels, c = source.channels, origin.get("channel")
                if set(left) & set("CS"):
                    channels = () if c is None else channels[c : c + 1]
                axes = tuple(source.axes[k] for k in kept)
                return replace(source.without_plane_notes(), axes=axes, channels=channels)
    return None


def description_of(layer: Any) -> Source | None:
    """Return what the layer's file says, with one axis for each of the layer's, or None."""
    origin = origin_of(layer)
    if (path := path_of(layer)) is None or path.suffix.lower() in _WITHOUT_AXES:
        return None
    try:
        candidates = _descriptions(path, path.stat().st_mtime_ns, origin.get("image"))
    # The format is another plugin's, or the file has moved.
    except (IndexError, OSError, TypeError, ValueError):
        return None
    shape = tuple(origin.get("shape", shape_of(layer)))
    return next(
        filter(None, (_fitted(*candidate, shape, origin) for candidate in candidates)), None
    )
