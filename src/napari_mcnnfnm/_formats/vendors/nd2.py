"""Nikon ND2, through nd2. Each stage position is an image."""

import math
import threading
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..._base.types import Array, Index
from ..arrays import Opened, PlaneWise, check_decoded_size
from ..damage import reading, whole_time_points
from ..description import Channel, named_axes
from ..source import Entry, Source
from ..views import Part, Turned

_KIND = "an ND2"
_MOST_MAPPED = 2**28  # bytes that are read before the file's map is dropped, so that memory is flat


def _refuse_zeros(index: int = 0) -> None:
    raise ValueError(f"frame {index} is missing")


def _sizes(file: Any) -> tuple[dict[str, int], dict[str, int]]:
    """Of the loops that count the frames, and of one frame."""
    sizes = {"Y": 1, "X": 1} | dict(file.sizes)
    loops = {name: length for name, length in sizes.items() if name not in "CYXS"}
    return loops, {name: sizes[name] for name in "CYXS" if name in sizes}


class _Frames(PlaneWise):
    def __init__(self, path: Path) -> None:
        self._file: Any = nd2.ND2File(path)
        reader: Any = self._file._rdr
        reader._missing_frame = _refuse_zeros  # nd2 would make up what is cut off
        loops, frame = _sizes(self._file)
        self.shape, self.outer = (*loops.values(), *frame.values()), len(loops)
        self.dtype, self._lock, self._mapped = np.dtype(self._file.dtype), threading.Lock(), 0

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        number = np.ravel_multi_index(place, self.shape[: self.outer]) if place else 0
        with self._lock:
            if self._mapped > _MOST_MAPPED:
                self._file.close()
                self._file.open()
                self._mapped = 0
            values = np.array(
                self._file.read_frame(number).reshape(self.shape[self.outer :])[index]
            )
            self._mapped += values.nbytes
        return values

    def __del__(self) -> None:
        with suppress(AttributeError):
            self._file.close()


def _interval(file: Any, frames_per_time: int) -> float:
    """In seconds, by the frames' own clocks: the planned period is 0 for "at once"."""
    count = min(file.sizes["T"], file.attributes.sequenceCount // frames_per_time, 50)
    frames = (file.frame_metadata(t * frames_per_time) for t in range(count))
    times = [each.channels[0].time.relativeTimeMs for each in frames]
    loop = next(each for each in file.experiment if "TimeLoop" in each.type)
    planned, taken = getattr(loop.parameters, "periodMs", 0), float(np.median(np.diff(times)))
    return (
        float(planned if abs(planned - taken) < 0.05 * planned or not taken > 0 else taken) / 1000
    )


def _described(source: Source, file: Any, loops: dict[str, int]) -> Source:
    with suppress(Exception):  # old files have less, and none of it is needed
        volume = file.metadata.channels[0].volume
        for kind, step, known in zip(
            "XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True
        ):
            source = source.with_step(kind, step * known, "micrometer")
    with suppress(Exception):
        inner = list(loops.values())[list(loops).index("T") + 1 :]
        source = source.with_step("T", _interval(file, math.prod(inner)), "second")
    with suppress(Exception):
        source = source.with_channels(
            Channel(
                name=each.name,
                colour=bytes(each.color[:3]).hex().upper(),
                emission=each.emissionLambdaNm or None,
                excitation=each.excitationLambdaNm or None,
            )
            for each in (channel.channel for channel in file.metadata.channels)
        )
    return source


def _source(path: Path, position: int) -> Source:
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        (loops, frame), taken = _sizes(file), file.attributes.sequenceCount
        size, planned = math.prod(frame.values()) * file.dtype.itemsize, math.prod(loops.values())
        check_decoded_size(path, "one frame", size)
        packed = file.is_legacy or file.attributes.compressionType in ("lossless", "lossy")
        if planned > 10**8 or (not packed and size * min(taken, planned) > path.stat().st_size):
            raise ValueError("it is smaller than its pixels")
        kept: dict[str, int | range] = {name: range(n) for name, n in (loops | frame).items()}
        present: Any = (np.arange(planned) < taken).reshape(list(loops.values()))
        if "P" in loops:
            kept["P"], present = position, present.take(position, list(loops).index("P"))
        names = [name for name in kept if name != "P"]
        times = whole_time_points(
            path.name, np.asarray(present), names.index("T") if "T" in names else None
        )
        if "T" in loops:
            kept["T"] = range(times)
        data = Part(Opened(partial(_Frames, path), path, _KIND), tuple(kept.values()))
        data[tuple(slice(length - 1, length) for length in data.shape)]  # a cut-off file fails here
        source = Source(data=data, axes=named_axes(names), name=path.name, files=(path,))
        source = _described(source, file, loops)
    if "S" not in frame:
        return source
    return replace(source, colour="rgb", data=_as_rgb(source.data))


def _as_rgb(data: Any) -> Any:
    """Nikon stores blue first."""
    return Turned(data, range(len(data.shape)), (len(data.shape) - 1,))


def read(path: Path) -> list[Entry]:
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        count, names = file.sizes.get("P", 1), {}
        if count > path.stat().st_size:
            raise ValueError("it is smaller than its pixels")
        with suppress(Exception):
            loop: Any = next(each for each in file.experiment if each.type == "XYPosLoop")
            names = {k: point.name or "" for k, point in enumerate(loop.parameters.points)}
    return [Entry(names.get(k, ""), partial(_source, path, k)) for k in range(count)]
