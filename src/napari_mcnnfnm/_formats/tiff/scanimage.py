"""Reads ScanImage's TIFFs. Channels change fastest, then a slice's frames, slices and volumes."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.advice import warn
from ..._base.boxes import Array
from ..acquisition import with_times
from ..source import Contents, Source
from ..units import number
from .indexed import Indexed


def _settings(tiff: Any) -> dict[str, Any]:
    settings = (tiff.scanimage_metadata or {}).get("FrameData", {})
    return {key.removeprefix("SI."): value for key, value in settings.items()}


def is_indexed(tiff: Any) -> bool:
    plain = tiff.is_scanimage and tiff.pages.first.is_final
    return bool(plain and "hChannels.channelSave" in _settings(tiff))


def _stated(settings: dict[str, Any], *names: str) -> float:
    """Return the first of these settings that is there, or 0, which also stands for endless."""
    return next(filter(None, (number(settings.get(f"hStackManager.{each}")) for each in names)), 0)


def _frames_before(tiff: Any) -> int:
    """Return how many frames of this acquisition were scanned before the file's first."""
    for key in ("frameNumberAcquisition", "frameNumbers"):
        if match := re.search(rf"{key} *= *(\d+)", tiff.pages.first.description):
            return max(int(match[1]) - 1, 0)
    return 0


def _described(
    pages: Array, frames_per_step: int, source: Source, planes: Indexed, tiff: Any
) -> Source:
    def seconds(t: int) -> str | None:
        if (row := planes.first_at(t)) is None:
            return None
        page = tiff.pages[int(pages[row])].aspage()
        match = re.search(r"frameTimestamps_sec = (\S+)", page.description)
        return match[1] if match else None

    settings = _settings(tiff)
    step = _stated(settings, "actualStackZStepSize", "stackZStepSize")
    source = source.with_step("Z", abs(step), "micrometer")
    rate = number(settings.get("hRoiManager.scanFrameRate"))
    return with_times(source, seconds, rate and float(f"{frames_per_step / rate:.9g}"))


def read(path: Path, tiff: Any) -> Contents:
    settings, offsets = _settings(tiff), np.array([page.dataoffsets[0] for page in tiff.pages])
    pages = np.arange(len(offsets))
    frames, channels = np.divmod(pages, np.size(settings["hChannels.channelSave"]))
    averaged = max(int(number(settings.get("hScan2D.logAverageFactor")) or 1), 1)
    repeats = max(int(_stated(settings, "framesPerSlice")) // averaged, 1)
    slices, planned = int(_stated(settings, "actualNumSlices", "numSlices")), {"T": repeats}
    names: tuple[str, ...]
    if slices < 2 or not settings.get("hStackManager.enable", 1):
        names, places, per_step = ("t", "c"), [frames, channels], averaged
    else:
        is_fast = bool(settings.get("hFastZ.enable"))
        flyback = int(number(settings.get("hFastZ.numDiscardFlybackFrames")) or 0) * is_fast
        # A long acquisition goes on in further files, which may begin within a volume.
        earlier = _frames_before(tiff) // averaged % (slices * repeats + flyback)
        volumes, within = np.divmod(frames + earlier, slices * repeats + flyback)
        places = [volumes, *np.divmod(within, repeats), channels]
        names, per_step = ("t", "z", "repeat", "c"), (slices * repeats + flyback) * averaged
        planned = {"T": int(_stated(settings, "actualNumVolumes")), "Z": slices}
        if not volumes.any():
            names, per_step, planned = ("volume", "z", "t", "c"), averaged, {"Z": slices}
        pages = pages[within < slices * repeats]
        if len(pages) < len(offsets):
            warn(f"{len(offsets) - len(pages)} planes of {path.name} are flyback, and left out.")
    every = Indexed(path, (path,), names, np.transpose(places), 0 * offsets, offsets, planned)
    entry = every.only(pages).entry("", partial(_described, pages, per_step))
    return Contents([entry], len(pages), "planes")
