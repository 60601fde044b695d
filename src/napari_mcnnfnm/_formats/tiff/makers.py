"""Reads what Zeiss's LSM and MetaMorph's STK store in tags of their own."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..acquisition import listed_times, with_times
from ..description import Axis, Channel
from ..source import Source
from ..units import converted

_PLACES = {"M": "tile", "P": "position"}


def lsm(source: Source, metadata: dict[str, Any], letters: str) -> Source:
    pairs = zip(source.axes, letters, strict=True)
    axes = tuple(Axis("Q", name=_PLACES[key]) if key in _PLACES else axis for axis, key in pairs)
    source = replace(source, axes=axes, colour=None, print_size=None)
    for kind in "XYZ":
        size = converted(metadata.get(f"VoxelSize{kind}"), "meter", "micrometer")
        source = source.with_step(kind, size, "micrometer")
    source = with_times(
        source, listed_times(metadata.get("TimeStamps", ())), metadata.get("TimeIntervall")
    )
    shown = metadata.get("ChannelColors") or {}
    channels = zip(shown.get("ColorNames", ()), shown.get("Colors", ()), strict=False)
    return source.with_channels(
        Channel(name, bytes(rgb[:3]).hex().upper()) for name, rgb in channels
    )


def stk(source: Source, metadata: dict[str, Any]) -> Source:
    if metadata.get("SpatialCalibration"):
        source = replace(source, print_size=None)
        for kind in "XY":
            step = metadata.get(f"{kind}Calibration")
            source = source.with_step(kind, step, metadata.get("CalibrationUnits"))
    if len(distances := metadata.get("ZDistance", ())):
        source = source.with_step("Z", abs(np.median(distances)), "micrometer")
    if (dates := metadata.get("DatetimeCreated")) is None:
        return source
    return with_times(source, listed_times((dates - dates[0]) / np.timedelta64(1, "s")))
