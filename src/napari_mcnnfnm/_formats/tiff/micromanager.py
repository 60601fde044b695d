"""Micro-Manager's stacks: stage positions, the summary, and stopped acquisitions."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..damage import whole_time_points
from ..description import Channel
from ..source import Source
from ..units import number
from ..views import Part


def _summary(tiff: Any) -> dict[str, Any]:
    return dict(tiff.micromanager_metadata.get("Summary", {}))


def position_names(tiff: Any, series: Any) -> list[str]:
    count = series.shape[series.axes.index("R")] if "R" in series.axes else 1
    summary = _summary(tiff)
    with suppress(AttributeError, KeyError, TypeError):
        listed = summary.get("StagePositions") or summary["InitialPositionList"]
        if len(listed) == count:
            return [str(each.get("Label") or each.get("label") or "") for each in listed]
    return [f"Pos{k}" for k in range(count)]


def at_position(source: Source, tiff: Any, series: Any, position: int) -> Source:
    """The time points that were taken there."""
    letters, outer = list(series.axes), len(series.axes) - len(series.keyframe.axes)
    present = np.array([page is not None for page in series]).reshape(series.shape[:outer])
    kept: list[int | range] = [range(length) for length in series.shape]
    if "R" in letters:
        kept[letters.index("R")], present = position, present.take(position, letters.index("R"))
    axes = tuple(axis for axis, letter in zip(source.axes, letters, strict=True) if letter != "R")
    time = [axis.kind for axis in axes].index("T") if "T" in letters else None
    planned = int(number(_summary(tiff).get("Frames")) or 0)
    times = whole_time_points(source.name, np.asarray(present), time, planned)
    if time is not None:
        kept[letters.index("T")] = range(times)
    return replace(source, data=Part(source.data, tuple(kept)), axes=axes)


def described(source: Source, tiff: Any, page: Any) -> Source:
    summary, own = _summary(tiff), page.tags.valueof("MicroManagerMetadata")
    size = (own if isinstance(own, dict) else {}).get("PixelSizeUm", summary.get("PixelSize_um"))
    if size is not None:  # 0 where nobody calibrated the objective
        for kind in "YX":
            source = source.with_axis(kind, step=None, unit=None).with_step(
                kind, size, "micrometer"
            )
    source = source.with_step("Z", abs(number(summary.get("z-step_um")) or 0), "micrometer")
    if (interval := number(summary.get("Interval_ms")) or 0) > 1:  # 0 and 1 mean "at once"
        source = source.with_step("T", interval / 1000, "second")
    names, colours = summary.get("ChNames"), summary.get("ChColors")
    channels = list(source.channels or [Channel()] * source.length("C"))
    if isinstance(names, list) and len(names) == len(channels):
        channels = [
            replace(each, name=str(name)) for each, name in zip(channels, names, strict=True)
        ]
    with suppress(TypeError, ValueError):
        pairs = zip(channels, colours or (), strict=True)
        channels = [replace(each, colour=f"{colour & 0xFFFFFF:06X}") for each, colour in pairs]
    return source.with_channels(channels)
