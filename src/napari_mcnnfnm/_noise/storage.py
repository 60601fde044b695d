"""Writes and reads a noise model as JSON. Every released version must stay readable."""

import base64
import json
import math
from collections import Counter
from typing import Any, BinaryIO

import numpy as np

from .._base.checks import MALFORMED, real_number, whole_number
from .maps import CameraMaps
from .parts import MOST_SCALES, ChannelNoise, Noise, Shared, Spectrum
from .places import WIDEST, NoiseMap

FORMAT, VERSION = "napari-mcnnfnm noise model", 3
_MOST_BYTES = 2**25  # Only a model with maps is larger. It names its format in these first bytes:
_HEAD = 400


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
