"""Nikon ND2, through nd2. Each stage position is an image."""

import math
import threading
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..._base.advice import Advice, warn, warn_of_each, warnings_to
from ..._base.boxes import Array, Index
from ..acquisition import as_taken, at_stage, with_times
from ..arrays import Opened, PlaneWise, check_decoded_size
from ..damage import optional_metadata, reading
from ..source import Channel, Contents, Entry, Source, named_axes
from ..views import Part, Turned

_KIND = "an ND2"
_MOST_MAPPED = 2**28  # The file's map is dropped after this many bytes, which bounds the memory.


def _sizes(file: Any) -> tuple[dict[str, int], dict[str, int]]:
    """Return the lengths of the loops that count the frames, and those of one frame."""
    sizes = {"Y": 1, "X": 1} | dict(file.sizes)
    loops = {name: length for name, length in sizes.items() if name not in "CYXS"}
    return loops, {name: sizes[name] for name in "CYXS" if name in sizes}


def _with_channels_apart(frame: Array) -> Array:
    """Correct nd2's strides, which put padded RGB channels (C, h, w, 3) one sample apart."""
    if frame.ndim < 4 or frame.strides[0] != frame.strides[3]:
        return frame
    strides = (frame.shape[3] * frame.itemsize, *frame.strides[1:])
    return np.lib.stride_tricks.as_strided(frame, strides=strides, writeable=False)


class _Frames(PlaneWise):
    def __init__(self, path: Path) -> None:
        self._file: Any = nd2.ND2File(path)
        self._taken = self._file.attributes.sequenceCount
        loops, frame = _sizes(self._file)
        self.shape, self.outer = (*loops.values(), *frame.values()), len(loops)
        self.dtype, self._lock, self._mapped = np.dtype(self._file.dtype), threading.Lock(), 0

    def _frame(self, number: int) -> Array:
        frame: Array = self._file.read_frame(number)
        if frame.flags.writeable and not frame.any():  # A frame that is in the file is read-only.
            raise ValueError(f"frame {number} is missing")
        return _with_channels_apart(frame)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        number = np.ravel_multi_index(place, self.shape[: self.outer]) if place else 0
        if number >= self._taken:
            return np.zeros((), self.dtype)
        with self._lock:
            if self._mapped > _MOST_MAPPED:
                self._file.close()
                self._file.open()
                self._mapped = 0
            values = np.array(self._frame(int(number)).reshape(self.shape[self.outer :])[index])
            self._mapped += values.nbytes
        return values


def _numbers(loops: dict[str, int], position: int) -> Array:
    """Return the numbers of the frames that were planned at one position."""
    if math.prod(loops.values()) > 10**8:
        raise ValueError("it is smaller than its pixels")
    numbers = np.arange(math.prod(loops.values())).reshape(list(loops.values()))
    return np.asarray(numbers.take(position, list(loops).index("P"))) if "P" in loops else numbers


def _loop(file: Any, kind: str) -> Any:
    return next((loop for loop in file.experiment if kind in loop.type), None)


def _described(source: Source, file: Any, frames: Array) -> Source:
    """Add the file's metadata. `frames` holds the number of each time point's first frame."""

    def first_channel_at(t: int) -> Any:
        return file.frame_metadata(int(frames[t])).channels[0]

    with optional_metadata(source.name, "pixel size"):
        for volume in (channel.volume for channel in (file.metadata.channels or [])[:1]):
            steps = np.multiply(volume.axesCalibration, volume.axesCalibrated)
            source = source.with_steps("XYZ", steps, "micrometer")
    with optional_metadata(source.name, "stage position"):
        if not file.is_legacy:  # The oldest files store none.
            stage = first_channel_at(0).position.stagePositionUm
            source = at_stage(source, stage.x, stage.y)
    with optional_metadata(source.name, "frame times"):
        if loop := _loop(file, "TimeLoop"):
            planned = getattr(loop.parameters, "periodMs", 0) / 1000
            source = with_times(
                source, lambda t: first_channel_at(t).time.relativeTimeMs / 1000, planned
            )
    with optional_metadata(source.name, "channel names and colours"):
        return source.with_channels(
            Channel(
                name=stated.name,
                colour=bytes(stated.color[:3]).hex().upper(),
                emission=stated.emissionLambdaNm or None,
                excitation=stated.excitationLambdaNm or None,
            )
            for stated in (channel.channel for channel in file.metadata.channels or ())
        )
    return source


def _source(path: Path, position: int) -> Source:
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        (loops, frame), taken = _sizes(file), file.attributes.sequenceCount
        size, planned = math.prod(frame.values()) * file.dtype.itemsize, math.prod(loops.values())
        check_decoded_size(path, "one frame", size)
        packed = file.is_legacy or file.attributes.compressionType in ("lossless", "lossy")
        if not packed and size * min(taken, planned) > path.stat().st_size:
            raise ValueError("it is smaller than its pixels")
        numbers, names = _numbers(loops, position), [name for name in loops if name != "P"]
        reached = np.argwhere(numbers < taken).max(axis=0) + 1
        numbers = np.asarray(numbers[tuple(map(slice, reached))])
        kept: dict[str, int | range] = {name: range(n) for name, n in (loops | frame).items()}
        kept |= {name: range(n) for name, n in zip(names, reached, strict=True)}
        kept |= {"P": position} if "P" in loops else {}
        data: Any = Part(Opened(partial(_Frames, path), path, _KIND), tuple(kept.values()))
        last = (slice(k, k + 1) for k in np.argwhere(numbers < taken)[-1].tolist())
        data[(*last, *(slice(0, 1) for _ in frame))]  # A cut-off file fails here.
        if "S" in frame:  # Nikon stores blue first.
            data = Turned(data, range(len(data.shape)), (len(data.shape) - 1,))
        source = Source.of(path, data, named_axes([*names, *frame]))
        firsts = np.moveaxis(numbers, names.index("T"), 0) if "T" in names else numbers[None]
        with warnings_to((lost := list[Advice]()).append):
            source = _described(source, file, firsts.reshape(len(firsts), -1)[:, 0])
    warn_of_each(lost)  # Above, Python's warnings are switched off.
    return as_taken(source, np.asarray(numbers < taken), loops)


def read(path: Path) -> Contents:
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        count, names, lost = file.sizes.get("P", 1), {}, list[Advice]()
        if count > path.stat().st_size:
            raise ValueError("it is smaller than its pixels")
        with warnings_to(lost.append), optional_metadata(path.name, "position names"):
            if loop := _loop(file, "XYPosLoop"):
                names = {k: point.name or "" for k, point in enumerate(loop.parameters.points)}
        held, loops = file.attributes.sequenceCount, _sizes(file)[0]
        numbers = [_numbers(loops, k) for k in range(count)]
    warn_of_each(lost)
    parts = [int(np.count_nonzero(number < held)) for number in numbers]
    if not all(parts):
        warn(f"{path.name} holds {np.count_nonzero(parts)} of the {count} positions planned.")
    entries = (Entry(names.get(k, ""), partial(_source, path, k), n) for k, n in enumerate(parts))
    return Contents([entry for entry in entries if entry.parts], held, "frames")
