"""The public noise model."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.checks import real_numbers
from .._base.types import Array
from . import storage
from .parts import ChannelNoise, Noise, describe

Numbers = float | Sequence[float] | Array

_TYPICAL_ELECTRONS = 100  # A camera's model states its sigma at this level.


class NoiseModel:
    """The noise of each channel, to pass as ``sigma``.

    `estimate_noise` measures one, `from_camera` builds one from a data sheet, and `load` reads a
    saved one. Printing it gives a few plain lines. A model never changes.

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
    def from_camera(
        cls, gain: Numbers, offset: Numbers = 0.0, read_noise: Numbers = 0.0
    ) -> "NoiseModel":
        """Photon and read noise from a camera's calibration, for all channels or for each.

        Parameters
        ----------
        gain : float or sequence of float
            Counts per electron. For a data sheet's electrons per count, give the reciprocal.
        offset : float or sequence of float
            The counts with no light.
        read_noise : float or sequence of float
            In electrons, root mean square.
        """
        columns = (
            real_numbers("gain", gain, above=True),
            real_numbers("offset", offset, -math.inf),
            real_numbers("read_noise", read_noise),
        )
        if len({len(column) for column in columns} - {1}) > 1:
            raise ValueError(
                f"gain={gain!r}, offset={offset!r} and read_noise={read_noise!r} differ in length. "
                "Give each as one number, or as one per channel."
            )
        channels = []
        for slope, dark, read in np.transpose(np.broadcast_arrays(*columns)).tolist():
            floor = (slope * read) ** 2
            sigma = math.sqrt(floor + slope**2 * _TYPICAL_ELECTRONS)
            channels.append(ChannelNoise(sigma, slope, floor - slope * dark, floor))
        scalars = all(np.ndim(argument) == 0 for argument in (gain, offset, read_noise))
        return cls._of(Noise(tuple(channels), any_channels=scalars))

    @property
    def sigma(self) -> tuple[float, ...]:
        """The typical standard deviation per channel, in the image's units."""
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
            return cls._of(storage.loads(file.read(storage.MOST_BYTES + 1), os.fspath(path)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(self._noise.channels)

    def __repr__(self) -> str:
        return describe(self._noise)
