"""The public noise model."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import real_numbers
from .._base.types import Array
from . import camera, storage
from .parts import ChannelNoise, Noise, describe

Numbers = float | Sequence[float] | Array


class NoiseModel:
    """The noise of each channel, to pass as ``sigma``.

    `estimate_noise` measures one, `from_camera` and `from_dark_frames` build one from a camera's
    calibration, and `load` reads a saved one. Printing it gives a few plain lines. A model never
    changes.

    Parameters
    ----------
    sigma : float or sequence of float
        Makes a model of white noise of this level, for all channels or for each.

    Examples
    --------
    >>> model = NoiseModel.from_camera(gain=2.0, offset=100, read_noise=1.5)
    >>> model.slope, model.intercept
    ((2.0,), (-191.0,))
    >>> NoiseModel.from_json(model.to_json()) == model
    True
    """

    __slots__ = ("_noise",)

    def __init__(self, sigma: Numbers) -> None:
        channels = tuple(map(ChannelNoise, real_numbers("sigma", sigma)))
        self._noise = Noise(channels, any_channels=np.ndim(sigma) == 0)

    @classmethod
    def _of(cls, noise: Noise) -> "NoiseModel":
        model = cls.__new__(cls)
        model._noise = noise
        return model

    @classmethod
    def from_camera(cls, gain: Any, offset: Any = 0.0, read_noise: Any = 0.0) -> "NoiseModel":
        """Photon and read noise from a camera's calibration.

        Each argument is one number, one per channel, a map with the shape of one plane, or a
        sequence of such maps with one per channel. With maps, `denoise` also corrects the pixels'
        differences of gain and offset, and returns what a chip with their means would give.

        Parameters
        ----------
        gain : float, sequence of float or array
            Counts per electron. For a data sheet's electrons per count, give the reciprocal.
        offset : float, sequence of float or array
            The counts with no light.
        read_noise : float, sequence of float or array
            In electrons, root mean square.
        """
        return cls._of(camera.of_calibration(gain=gain, offset=offset, read_noise=read_noise))

    @classmethod
    def from_dark_frames(cls, frames: Any, gain: Any) -> "NoiseModel":
        """A camera's model with maps of offset and read noise, from frames taken with no light.

        Parameters
        ----------
        frames : array
            A stack (frames, y, x), with the region, binning and exposure of the images. Channels
            may be a second or a last axis. It may be lazy. Take 100 frames or more: with fewer,
            the maps are in doubt, and are drawn towards the chip's typical values.
        gain : float, sequence of float or array
            As for `from_camera`.

        Examples
        --------
        >>> dark = np.random.default_rng(0).normal(100, 3, (200, 32, 48))
        >>> print(NoiseModel.from_dark_frames(dark, gain=2.0))  # doctest: +ELLIPSIS
        every channel: sigma 20.2...
        Each of 48 x 32 pixels has its own offset and read noise.
        """
        return cls._of(camera.of_dark_frames(frames, gain))

    @property
    def sigma(self) -> tuple[float, ...]:
        """The typical standard deviation per channel. A camera's is that at 100 electrons."""
        return tuple(channel.sigma for channel in self._noise.channels)

    @property
    def slope(self) -> tuple[float, ...]:
        """Per channel, of ``variance = slope * level + intercept``."""
        return tuple(channel.slope for channel in self._noise.channels)

    @property
    def intercept(self) -> tuple[float, ...]:
        """Per channel, of ``variance = slope * level + intercept``."""
        return tuple(
            channel.intercept if channel.slope else channel.sigma**2
            for channel in self._noise.channels
        )

    def to_json(self) -> str:
        """The model as versioned JSON, which every later release reads."""
        return storage.dumps(self._noise)

    @classmethod
    def from_json(cls, text: str | bytes) -> "NoiseModel":
        """The inverse of `to_json`. Damaged or newer JSON raises ValueError."""
        return cls._of(storage.loads(text, "The noise model"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_json` to a file."""
        Path(path).write_text(self.to_json() + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "NoiseModel":
        """Read a file that `save` wrote."""
        with Path(path).open("rb") as file:
            noise = storage.load(file, os.fspath(path))
        return cls._of(replace(noise, files=(Path(path).absolute(),)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and self._compared() == other._compared()

    def _compared(self) -> tuple[Any, ...]:
        """Large maps are compared by their checksums, which are computed only once."""
        maps = self._noise.maps
        return storage.dumps(replace(self._noise, maps=None)), maps and maps.record

    def __hash__(self) -> int:
        return hash(self._noise.channels)

    def __repr__(self) -> str:
        return describe(self._noise)
