"""Reads what OME-Zarr's metadata, of versions 0.1 to 0.6, say about one image."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..description import Axis, Channel, named_axes
from ..source import Source
from ..units import number, step_size, unit_name

VERSIONS = tuple(f"0.{minor}" for minor in range(1, 7))


def _steps_of(transforms: Any) -> Iterator[dict[str, Any]]:
    for transform in transforms or ():
        if transform.get("type") == "sequence":
            yield from _steps_of(transform["transformations"])
        elif transform.get("type") != "identity":
            yield transform


def _entries(multiscale: dict[str, Any]) -> list[dict[str, Any]]:
    if systems := multiscale.get("coordinateSystems"):
        output = multiscale["datasets"][0]["coordinateTransformations"][0].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        return list(
            next((system for system in systems if system["name"] == name), systems[0])["axes"]
        )
    return [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes", "tczyx")
    ]


def _placed(axis: Axis, index: int, unit: str | None, transforms: list[dict[str, Any]]) -> Axis:
    step, origin = 1.0, 0.0
    for transform in transforms:
        factor = transform["scale"][index] if "scale" in transform else 1
        shift = transform["translation"][index] if "translation" in transform else 0
        step, origin = step * factor, origin * factor + shift
    return replace(
        axis, step=step_size(step) if unit or step != 1 else None, unit=unit, origin=origin
    )


def with_axes(source: Source, multiscale: dict[str, Any]) -> Source:
    entries = _entries(multiscale)
    if len(entries) != len(source.shape):
        return source.losing("its axes, which do not fit its array")
    names, types, units = (
        [entry.get(key) for entry in entries] for key in ("name", "type", "unit")
    )
    transforms = list(_steps_of(multiscale["datasets"][0].get("coordinateTransformations")))
    shared = list(_steps_of(multiscale.get("coordinateTransformations")))
    # From 0.6 on, these lead to other coordinate systems.
    others = shared if "coordinateSystems" in multiscale else []
    transforms += [] if others else shared
    if others or not all({"scale", "translation"} & set(each) for each in transforms):
        source = source.losing("its further coordinate transformations")
    axes = enumerate(named_axes(names, types))
    return replace(
        source, axes=tuple(_placed(each, k, unit_name(units[k]), transforms) for k, each in axes)
    )


def _pair(window: Any, *keys: str) -> tuple[float, ...]:
    values = [number(window.get(key)) for key in keys] if isinstance(window, dict) else [None]
    return () if None in values else tuple(value or 0.0 for value in values)


def with_display(source: Source, omero: Any) -> Source:
    with suppress(AttributeError, KeyError, TypeError):
        channels = omero["channels"]
        source = source.with_channels(
            Channel(
                name=str(channel.get("label") or ""),
                colour=Channel.colour_from(str(channel.get("color")).removeprefix("#")),
                window=_pair(channel.get("window"), "start", "end"),
                limits=_pair(channel.get("window"), "min", "max"),
                shown=channel.get("active") is not False,
            )
            for channel in channels
        )
        if len(channels) == 1 and channels[0].get("inverted") is True:
            source = replace(source, colour="inverted")
    return source


def with_own_notes(source: Source, record: Any) -> Source:
    """Add what we keep beside the record because OME-Zarr has no place for it."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        samples = record.get("samples", {})
        source = replace(
            source, profile=base64.b64decode((samples or record).get("profile", "")) or None
        )
        if dots := record.get("print_size"):
            source = replace(source, print_size=(float(dots[0]), float(dots[1])))
        if samples:  # This is a colour image that we stored as channels.
            axes = tuple(replace(axis, kind=axis.kind.replace("C", "S")) for axis in source.axes)
            colour, alpha = samples["colour"], int(samples["alpha"])
            source = replace(
                source, axes=axes, colour=colour, alpha=alpha, alpha_is_sure=True, channels=()
            )
    return source
