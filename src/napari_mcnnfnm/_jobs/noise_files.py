"""Opens the files that describe noise: saved models, maps of sigma and a camera's calibration."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.axes import MOST_CHANNELS
from .._formats.registry import open_source, source_suffix
from .._formats.source import Source
from .._formats.zarr.reader import is_zarr
from .._noise.camera import of_calibration, of_dark_frames
from .._noise.maps import SigmaMap
from .._noise.model import NoiseModel
from .finished import check_unchanged, fingerprint


def opened_sigma(sigma: Any) -> Any:
    """Open a path as a map of sigma if it is an image's, and else as a model."""
    if not isinstance(sigma, str | os.PathLike):
        return sigma
    path = Path(sigma).expanduser()
    if not (source_suffix(path) or is_zarr(path)):
        return NoiseModel.load(path)
    source = open_source(path)
    state = fingerprint(source)
    return SigmaMap(source.data, source.files, partial(check_unchanged, source, state))


def _checked_size(source: Source, size: tuple[int, int] | None) -> Source:
    """Refuse the wrong file before it is read, which could take long and fill the memory."""
    if size and source.layout.size != size:
        raise ValueError(
            f"The planes of {source.name} have the shape {source.layout.size}, but the image's "
            f"have {size}. Calibrate with the same region and binning, or crop the maps."
        )
    return source


def _as_planes(value: Any) -> Any:
    """Read a file as a map (channels, y, x). Numbers and arrays stay as they are."""
    if not isinstance(value, Source):
        return value
    layout = value.layout
    if layout.plane_count * layout.channels > MOST_CHANNELS:
        raise ValueError(
            f"{value.name} has the shape {value.shape}. Give a map with the shape of one plane."
        )
    return np.concatenate([value.image.plane(at, layout.box) for at in np.ndindex(layout.stack)])


class _Frames:
    """A file's planes as an array (frames, channels, y, x) that is read in batches of frames."""

    def __init__(self, source: Source) -> None:
        self._image, layout = source.image, source.layout
        self.shape = layout.plane_count, layout.channels, *layout.size
        self.dtype = self._image.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        layout = self._image.layout
        planes = map(layout.plane, range(self.shape[0])[index[0]])
        frames = [self._image.plane(plane, layout.box)[: layout.channels] for plane in planes]
        return np.array(frames)


def camera_model(
    gain: Any,
    offset: Any = None,
    read_noise: Any = None,
    dark_frames: Any = None,
    size: tuple[int, int] | None = None,
) -> NoiseModel:
    """Return a camera's model for planes of this `size`. A value may be the `Path` of an image."""
    if gain is None:
        raise ValueError("A camera's calibration needs its gain. Give it in counts per electron.")
    if dark_frames is not None and (offset is not None or read_noise is not None):
        raise ValueError(
            "The offset and the read noise are measured in the dark frames. "
            "Leave out either those two, or the dark frames."
        )
    values = [
        _checked_size(open_source(value).with_channel_axis("auto"), size)
        if isinstance(value, Path)
        else value
        for value in (gain, offset, read_noise, dark_frames)
    ]
    files = tuple(file for each in values if isinstance(each, Source) for file in each.files)
    *numbers, frames = values
    numbers = [0.0 if value is None else _as_planes(value) for value in numbers]
    if frames is None:
        noise = of_calibration(gain=numbers[0], offset=numbers[1], read_noise=numbers[2])
    else:
        noise = of_dark_frames(
            _Frames(frames) if isinstance(frames, Source) else frames, numbers[0]
        )
    return NoiseModel._of(replace(noise, files=files))
