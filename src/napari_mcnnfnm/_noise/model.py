"""The public noise model, and its JSON. Every released version of that must stay readable."""

import base64
import json
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._base.boxes import Array
from .._base.values import MALFORMED, real_number, real_numbers, whole_number
from . import camera
from .maps import CameraMaps
from .parts import MOST_SCALES, ChannelNoise, Noise, Shared, Spectrum, describe
from .places import WIDEST, NoiseMap

FORMAT, VERSION = "napari-mcnnfnm noise model", 3
_MOST_BYTES = 2**25  # Only a model with maps is larger. It names its format in these first bytes:
_HEAD = 400
Numbers = float | Sequence[float] | Array


def _fields_of(part: Any) -> dict[str, Any]:
    fields = {name: value for name, value in vars(part).items() if value is not None}
    return fields | ({"by_place": part.by_place._asdict()} if "by_place" in fields else {})


def dumps(noise: Noise) -> str:
    """Write one line per channel and per spectrum, so that people can read the channels."""
    parts = {name: getattr(noise, name) for name in ("channels", "spectra", "shared")}
    lists = {name: list(map(_fields_of, each)) for name, each in parts.items() if each is not None}
    for name, values in noise.maps.arrays.items() if noise.maps else ():
        text = base64.b64encode(values.astype("<f4").tobytes()).decode("ascii")
        lists.setdefault("maps", []).append({"name": name, "shape": values.shape, "float32": text})
    head = {"format": FORMAT, "version": VERSION, "any_channels": noise.any_channels}
    texts = {name: json.dumps(value) for name, value in head.items()}
    for name, items in lists.items():
        lines = (f"\n  {json.dumps(item, default=np.ndarray.tolist)}" for item in items)
        texts[name] = f"[{','.join(lines)}\n ]"
    return "{" + ",".join(f'\n "{name}": {text}' for name, text in texts.items()) + "\n}"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{name!r} is given twice")
    return dict(pairs)


def _channel(stored: dict[str, Any]) -> ChannelNoise:
    measured = tuple(
        (real_number("level", level, -math.inf), real_number("deviation", deviation))
        for level, deviation in stored["measured"]
    )
    by_place = None
    if (rule := stored.get("by_place")) is not None:
        width = real_number("width", rule["width"], 1, WIDEST)
        by_place = NoiseMap(width, real_number("most", rule["most"], 1, 1e30))
    return ChannelNoise(
        real_number("sigma", stored["sigma"]),
        real_number("slope", stored["slope"], -1e150, 1e150),
        real_number("intercept", stored["intercept"], -math.inf),
        real_number("floor", stored["floor"]),
        measured,
        by_place,
    )


def _spectrum(stored: dict[str, Any], count: int) -> Spectrum:
    channels = tuple(whole_number("channel", c, 0, count - 1) for c in stored["channels"])
    covariances = np.array(stored["covariances"], np.float64)
    shape = (64, len(channels), len(channels))
    if covariances.shape[1:] != shape or not 1 <= len(covariances) <= MOST_SCALES:
        raise ValueError(f"covariances have the shape {covariances.shape}")
    if not np.isfinite(covariances).all() or np.linalg.eigvalsh(covariances).min() <= 0:
        raise ValueError("covariances are not positive")
    return Spectrum(channels, covariances)


def _shared(stored: dict[str, Any], count: int) -> Shared:
    channels = tuple(whole_number("channel", c, 0, count - 1) for c in stored["channels"])
    matrix = np.array(stored["correlation"], np.float64).reshape(len(channels), len(channels))
    is_symmetric = np.array_equal(matrix, matrix.T) and (np.diag(matrix) == 1).all()
    if not (is_symmetric and np.linalg.eigvalsh(matrix).min() > -1e-6):
        raise ValueError("a correlation is impossible")
    return Shared(channels, matrix)


def _maps(stored: list[dict[str, Any]], channels: tuple[ChannelNoise, ...]) -> CameraMaps | None:
    arrays = {}
    for each in stored:
        count, *size = (whole_number("a map's shape", length, 1) for length in each["shape"])
        name, data = each["name"], base64.b64decode(each["float32"], validate=True)
        if name not in ("gain", "offset", "read_noise") or name in arrays:
            raise ValueError(f"the map {name!r} is unknown or repeated")
        fits = len(size) == 2 and count in (1, len(channels))
        if not fits or any(channel.slope <= 0 for channel in channels):
            raise ValueError(f"the map {name!r} does not fit its channels")
        arrays[name] = np.frombuffer(data, "<f4").astype(np.float32).reshape(count, *size)
    return CameraMaps(arrays) if arrays else None


def _noise(stored: dict[str, Any]) -> Noise:
    """Read any version. The second adds `maps` and `by_place`, and the third adds `shared`."""
    channels = tuple(map(_channel, stored["channels"]))
    spectra = tuple(_spectrum(spectrum, len(channels)) for spectrum in stored["spectra"])
    shared = tuple(_shared(group, len(channels)) for group in stored.get("shared", ()))
    for groups in (spectra, (*shared, *(each for each in spectra if each.channels[1:]))):
        covered = [c for group in groups for c in group.channels]  # type: ignore[attr-defined]
        if not channels or len(covered) != len(set(covered)):
            raise ValueError("its channels are missing or repeated")
    any_channels = stored["any_channels"]
    if not isinstance(any_channels, bool) or (any_channels and (len(channels) > 1 or spectra)):
        raise ValueError("any_channels does not fit its channels")
    maps = _maps(stored.get("maps", []), channels)
    return Noise(
        channels, spectra, any_channels, maps, shared=shared if "shared" in stored else None
    )


def _is_another_large_file(text: str | bytes) -> bool:
    head = text[:_HEAD] if isinstance(text, str) else text[:_HEAD].decode("latin-1")
    return len(text) > _MOST_BYTES and FORMAT not in head.replace("\0", "")


def load(file: BinaryIO, name: str) -> Noise:
    """Read a model from a file. Of a huge file that was given by mistake, little is read."""
    start = file.read(_MOST_BYTES + 1)
    return loads(start if _is_another_large_file(start) else start + file.read(), name)


def loads(text: str | bytes, name: str) -> Noise:
    """Read a model. Bytes may be UTF-8, -16 or -32, with or without a byte order mark."""
    try:
        if _is_another_large_file(text):
            raise ValueError(f"it is larger than {_MOST_BYTES >> 20} MB")
        plain = text.removeprefix("\ufeff") if isinstance(text, str) else text
        stored = json.loads(plain, object_pairs_hook=_without_repeats)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        if (version := whole_number("version", stored["version"], 1)) <= VERSION:
            return _noise(stored)
    except (*MALFORMED, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).split(". ")[0]
        raise ValueError(
            f"{name} is damaged, or no noise model: {cause}. Save it again with NoiseModel.save."
        ) from None
    raise ValueError(
        f"{name} has format version {version}, and this release reads up to {VERSION}. "
        "Upgrade napari-mcnnfnm."
    )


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
        return dumps(self._noise)

    @classmethod
    def from_json(cls, text: str | bytes) -> "NoiseModel":
        """The inverse of `to_json`. Damaged or newer JSON raises ValueError."""
        return cls._of(loads(text, "The noise model"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_json` to a file."""
        Path(path).write_text(self.to_json() + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "NoiseModel":
        """Read a file that `save` wrote."""
        with Path(path).open("rb") as file:
            noise = load(file, os.fspath(path))
        return cls._of(replace(noise, files=(Path(path).absolute(),)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and self._compared() == other._compared()

    def _compared(self) -> tuple[Any, ...]:
        """Large maps are compared by their checksums, which are computed only once."""
        maps = self._noise.maps
        return dumps(replace(self._noise, maps=None)), maps and maps.record

    def __hash__(self) -> int:
        return hash(self._noise.channels)

    def __repr__(self) -> str:
        return describe(self._noise)
