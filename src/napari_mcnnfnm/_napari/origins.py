"""What a layer's file says of it. napari's own reader keeps the pixels and nothing else."""

import functools
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from .._base.advice import warnings_to
from .._formats.registry import images_in
from .._formats.source import Source

_WITHOUT_AXES = (".png", ".jpg", ".jpeg", ".npy")
_MOST_TRIED = 4  # of a file's images


def path_of(layer: Any) -> Path | None:
    path = layer.source.path
    return Path(path) if path and "://" not in str(path) else None


@functools.lru_cache(16)
def _descriptions(path: Path, changed: int) -> list[tuple[Source, tuple[int, ...]]]:
    """With no pixels, so that no file stays open."""
    with warnings_to(lambda text: None):
        sources = [entry.open() for entry in images_in(path)[:_MOST_TRIED]]
    return [(replace(source, data=None), source.shape) for source in sources]


def _fitted(source: Source, lengths: tuple[int, ...], shape: tuple[int, ...]) -> Source | None:
    """A reader may leave out axes of length 1, and may split the channels into layers."""
    for droppable in ("", "CS"):
        needed = {k for k, n in enumerate(lengths) if n > 1 and source.kinds[k] not in droppable}
        for kept in combinations(range(len(lengths)), len(shape)):
            if needed <= set(kept) and tuple(lengths[k] for k in kept) == shape:
                axes = tuple(source.axes[k] for k in kept)
                split = any(n > 1 for k, n in enumerate(lengths) if k not in kept)
                source = replace(source, axes=axes, plane_labels=(), plane_details=())
                return replace(source, channels=()) if split else source
    return None


def description_of(layer: Any, shape: tuple[int, ...]) -> Source | None:
    """With one axis for each of `shape`, if the file's shape agrees."""
    if (path := path_of(layer)) is None or path.suffix.lower() in _WITHOUT_AXES:
        return None
    try:
        found = _descriptions(path, path.stat().st_mtime_ns)
    except (OSError, TypeError, ValueError):  # another plugin's format, or it has moved
        return None
    return next(filter(None, (_fitted(*each, shape) for each in found)), None)
