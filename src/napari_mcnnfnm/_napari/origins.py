"""Where a layer came from, and what its file says of it. napari's own reader keeps only pixels."""

import functools
import weakref
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, TypedDict

from .._base.advice import no_warnings
from .._formats.registry import images_in
from .._formats.source import Source
from .._formats.views import Part, Turned

ORIGIN_KEY = "napari-mcnnfnm origin"

_WITHOUT_AXES = (".png", ".jpg", ".jpeg", ".npy")
_MOST_TRIED = 4  # of a file's images
_OF_SPLIT: "weakref.WeakKeyDictionary[Any, Origin]" = weakref.WeakKeyDictionary()


class Origin(TypedDict, total=False):
    """Plain values in the metadata of the layers that we make, so that napari copies them along."""

    paths: list[str]  # never to be written; the first describes the layer
    image: int  # which of that file's, if our reader opened it
    channel: int | None  # and which of its channels
    shape: list[int]  # of the layer that was opened, of which a result may be one plane
    group: str  # shared by the channels of one image
    place: int  # among those
    given_name: str  # the layer's at first
    channel_name: str  # under which it is saved, unless it was renamed
    sources: list[str]  # of a result: the ids of the layers that were denoised together
    is_split: bool


def shape_of(layer: Any) -> tuple[int, ...]:
    return tuple(map(int, (layer.data[0] if layer.multiscale else layer.data).shape))


def origin_of(layer: Any) -> Origin:
    said: Any = layer.metadata.get(ORIGIN_KEY) or _OF_SPLIT.get(layer)
    if not isinstance(said, dict):
        path = layer.source.path
        return {"paths": [str(path)] if path and "://" not in str(path) else []}
    origin: Origin = said.copy()  # type: ignore[assignment]
    if len(origin.get("shape", ())) > len(shape_of(layer)):  # by Split Stack, which copies metadata
        del origin["shape"]
        origin.pop("group", None)
        origin["is_split"] = True
    return origin


def note_split(layer: Any, whole: Origin) -> None:
    """Split Stack does not say from which file its layers are."""
    _OF_SPLIT[layer] = {"paths": whole["paths"], "is_split": True}


def path_of(layer: Any) -> Path | None:
    return next(map(Path, origin_of(layer)["paths"]), None)


def arranged(source: Source, data: Any) -> Source:
    """As napari shows it: planes, channels, the picture, colours. `data` is any of its levels."""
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
    """With no pixels, so that no file stays open."""
    with no_warnings():
        if image is None:
            sources = [entry.open() for entry in images_in(path)[:_MOST_TRIED]]
        else:
            source = images_in(path)[image].open().with_channel_axis("auto")
            sources = [arranged(source, source.data)]
    return [(replace(source, data=None, copies=()), source.shape) for source in sources]


def _fitted(
    source: Source, lengths: tuple[int, ...], shape: tuple[int, ...], origin: Origin
) -> Source | None:
    """A reader may leave out axes of length 1, and may split the channels into layers."""
    for droppable in ("", "CS", *["CSTZQ"] * origin.get("is_split", False)):
        needed = {k for k, n in enumerate(lengths) if n > 1 and source.kinds[k] not in droppable}
        for kept in reversed(list(combinations(range(len(lengths)), len(shape)))):
            if needed <= set(kept) and tuple(lengths[k] for k in kept) == shape:
                left = [source.kinds[k] for k, n in enumerate(lengths) if k not in kept and n > 1]
                channels, c = source.channels, origin.get("channel")
                if set(left) & set("CS"):
                    channels = () if c is None else channels[c : c + 1]
                axes = tuple(source.axes[k] for k in kept)
                return replace(
                    source, axes=axes, channels=channels, plane_labels=(), plane_details=()
                )
    return None


def description_of(layer: Any) -> Source | None:
    """With one axis for each of the layer's, if the file's shape agrees."""
    origin = origin_of(layer)
    if (path := path_of(layer)) is None or path.suffix.lower() in _WITHOUT_AXES:
        return None
    try:
        found = _descriptions(path, path.stat().st_mtime_ns, origin.get("image"))
    except (IndexError, OSError, TypeError, ValueError):  # another plugin's format, or it has moved
        return None
    shape = tuple(origin.get("shape", shape_of(layer)))
    return next(filter(None, (_fitted(*each, shape, origin) for each in found)), None)
