"""Reads Micro-Manager's stacks. Each stage position is an image."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._base.advice import warn
from ..._base.boxes import Array
from ..acquisition import at_stage, with_times
from ..damage import check_holds, optional_metadata
from ..source import Channel, Contents, Source
from ..units import number
from .indexed import Indexed

# These are the index's first columns. The position and the page follow.
_COLUMNS = {"c": 0, "z": 1, "t": 2}


def summary_of(tiff: Any) -> dict[str, Any]:
    return dict((tiff.micromanager_metadata or {}).get("Summary", {}))


def is_indexed(tiff: Any) -> bool:
    known = tiff.is_mmstack and {"MicroManagerVersion", "Frames"} <= set(summary_of(tiff))
    return bool(known and len(tiff.micromanager_metadata.get("IndexMap", ())))


def _position_names(summary: dict[str, Any]) -> list[str]:
    with suppress(AttributeError, KeyError, TypeError):
        listed = summary.get("StagePositions") or summary["InitialPositionList"]
        return [str(position.get("Label") or position.get("label") or "") for position in listed]
    return []


def _page_at(tiff: Any, offset: int) -> Any:
    tiff.filehandle.seek(int(offset))
    return tifffile.TiffPage(tiff, 0)


def _index(path: Path) -> Array:
    """Return a file's index with one more column, which holds the offset of each plane's pixels.

    All pages but the first have the same tags, so only two must be read.
    """
    with tifffile.TiffFile(path) as tiff:
        if not is_indexed(tiff):
            raise ValueError(f"{path.name} has no index")
        metadata: Any = tiff.micromanager_metadata
        index = metadata["IndexMap"].astype(np.int64)
        index = index[index[:, 4] > 0]
        index = index[index[:, 4].argsort()]
        check_holds(path, index[-1, 4] + tiff.pages.first.nbytes)
        first, last = (_page_at(tiff, offset) for offset in index[[0, -1], 4])
    pixels = index[:, 4] + last.dataoffsets[0] - last.offset
    pixels[0] = first.dataoffsets[0]
    return np.column_stack([index, pixels])


def _set_of(path: Path, summary: dict[str, Any], held: int) -> tuple[Path, ...]:
    planned = [
        number(summary.get(key)) or 1 for key in ("Channels", "Slices", "Frames", "Positions")
    ]
    if held >= np.prod(planned) or "_MMStack" not in path.name:
        return (path,)
    prefix = path.name.rpartition("_MMStack")[0] + "_MMStack"
    others = (file for file in path.parent.iterdir() if file.name.startswith(prefix))
    return tuple(sorted(other for other in others if other.suffix == path.suffix))


def described(source: Source, summary: dict[str, Any], metadata_at: Callable[[int], Any]) -> Source:
    """Add Micro-Manager's metadata. `metadata_at` returns that of a time point's first plane."""
    first = {}
    with optional_metadata(source.name, "metadata of the first plane"):
        first = metadata_at(0)
    if (size := first.get("PixelSizeUm", summary.get("PixelSize_um"))) is not None:
        for kind in "YX":  # The size is 0 if nobody calibrated the objective.
            source = source.with_axis(kind, step=None, unit=None)
            source = source.with_step(kind, size, "micrometer")
    source = at_stage(source, first.get("XPositionUm"), first.get("YPositionUm"))
    source = source.with_step("Z", abs(number(summary.get("z-step_um")) or 0), "micrometer")

    def seconds(t: int) -> float | None:
        elapsed = number(metadata_at(t).get("ElapsedTime-ms"))
        return None if elapsed is None else elapsed / 1000

    interval = number(summary.get("Interval_ms")) or 0  # 0 and 1 mean "at once".
    planned = interval / 1000 if interval > 1 else 0
    source = source.with_step("T", planned, "second")
    with optional_metadata(source.name, "frame times"):
        source = with_times(source, seconds, planned)
    names, colours = summary.get("ChNames"), summary.get("ChColors")
    channels = list(source.channels or [Channel()] * source.length("C"))
    if isinstance(names, list) and len(names) == len(channels):
        channels = [
            replace(channel, name=str(name)) for channel, name in zip(channels, names, strict=True)
        ]
    with suppress(TypeError, ValueError):
        pairs = zip(channels, colours or (), strict=True)
        channels = [
            replace(channel, colour=f"{colour & 0xFFFFFF:06X}") for channel, colour in pairs
        ]
    return source.with_channels(channels)


def _described(pages: Array, source: Source, planes: Indexed, tiff: Any) -> Source:
    def metadata_at(t: int) -> dict[str, Any]:
        if (row := planes.first_at(t)) is not None:
            with tifffile.TiffFile(planes.files[planes.numbers[row]]) as file:
                return dict(_page_at(file, pages[row]).tags.valueof("MicroManagerMetadata") or {})
        return {}

    summary, channels = summary_of(tiff), planes.places[:, planes.names.index("c")]
    for key in ("ChNames", "ChColors"):
        if isinstance(listed := summary.get(key), list):
            summary[key] = listed[channels.min() : channels.max() + 1]
    return described(source, summary, metadata_at)


def read(path: Path, tiff: Any) -> Contents:
    summary = summary_of(tiff)
    files = _set_of(path, summary, len(_index(path)))
    indices = list(map(_index, files))
    index, numbers = np.vstack(indices), np.repeat(range(len(files)), list(map(len, indices)))
    names = tuple("tzc" if summary.get("SlicesFirst", True) else "tcz")
    planned = {"T": summary.get("Frames"), "Z": summary.get("Slices"), "C": summary.get("Channels")}
    places = index[:, [_COLUMNS[name] for name in names]]
    planes = Indexed(path, files, names, places, numbers, index[:, 5], planned)
    positions, labels, entries = np.unique(index[:, 3]).tolist(), _position_names(summary), []
    if len(positions) < (meant := int(number(summary.get("Positions")) or 1)):
        warn(f"{path.name} and its set hold {len(positions)} of the {meant} positions planned.")
    for k in positions:
        rows, name = index[:, 3] == k, labels[k] if k < len(labels) else f"Pos{k}"
        entries.append(planes.only(rows).entry(name, partial(_described, index[rows, 4])))
    return Contents(entries, len(index), "planes")
