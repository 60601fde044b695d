"""Opens the files that describe noise: saved models, maps of sigma and a camera's calibration."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._formats.registry import open_source, source_suffix
from .._formats.source import Source
from .._formats.zarr.reader import is_zarr
from .._noise.maps import SigmaMap
from .._noise.model import NoiseModel


def opened_sigma(sigma: Any) -> Any:
    """Open a path as a map of sigma if it is an image's, and else as a model."""
    if not isinstance(sigma, str | os.PathLike):
        return sigma
    path = Path(sigma).expanduser()
    if not (source_suffix(path) or is_zarr(path)):
        return NoiseModel.load(path)
    source = open_source(path)
    return SigmaMap(source.data, source.files)


def _as_planes(value: Any) -> Any:
    """Read a path as a map (channels, y, x). Numbers and arrays stay as they are."""
    if not isinstance(value, Path):
        return value
    source = open_source(value).with_channel_axis("auto")
    layout = source.layout
    planes = [source.image.read(plane, layout.box) for plane in np.ndindex(layout.stack)]
    return np.concatenate(planes)[:, 0]


class _Frames:
    """A file's planes as an array (frames, channels, y, x) that is read in batches of frames."""

    def __init__(self, source: Source) -> None:
        self._image, layout = source.image, source.layout
        self.shape = layout.plane_count, layout.channels, *layout.size
        self.dtype = self._image.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        layout = self._image.layout
        planes = map(layout.plane, range(self.shape[0])[index[0]])
        frames = [self._image.read(plane, layout.box)[: layout.channels, 0] for plane in planes]
        return np.array(frames)


def camera_model(
    gain: Any, offset: Any = None, read_noise: Any = None, dark_frames: Any = None
) -> NoiseModel:
    """Return a camera's model. Each argument may also be the `Path` of an image."""
    if gain is None:
        raise ValueError("A camera's calibration needs its gain. Give it in counts per electron.")
    if dark_frames is None:
        given = (0.0 if value is None else value for value in (gain, offset, read_noise))
        return NoiseModel.from_camera(*map(_as_planes, given))
    if offset is not None or read_noise is not None:
        raise ValueError(
            "The offset and the read noise are measured in the dark frames. "
            "Leave out either those two, or the dark frames."
        )
    if isinstance(dark_frames, Path):
        dark_frames = _Frames(open_source(dark_frames).with_channel_axis("auto"))
    return NoiseModel.from_dark_frames(dark_frames, _as_planes(gain))
