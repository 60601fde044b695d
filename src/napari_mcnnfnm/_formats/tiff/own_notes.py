"""The description that our plain TIFFs carry as JSON beside their record."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from ..description import Axis, Channel
from ..source import Source
from ..units import number, step_size, unit_name

_VERSION = 1


def notes_on(source: Source, order: list[int]) -> dict[str, Any]:
    """For a file with the source's axes in this `order`."""
    axes = [source.axes[axis] for axis in order]
    return {
        "steps": {axis.kind: (axis.step, axis.unit) for axis in axes if axis.step},
        "channel_names": [channel.name for channel in source.channels],
        "description": {
            "version": _VERSION,
            "axes": list(map(asdict, axes)),
            "channels": [
                asdict(channel) | {"table": channel.table.hex()} for channel in source.channels
            ],
        },
    }


def _channel(said: dict[str, Any]) -> Channel:
    table = bytes.fromhex(said["table"])
    window, limits = (tuple(map(float, said[name][:2])) for name in ("window", "limits"))
    colour, waves = (
        Channel.colour_from(said["colour"]),
        (number(said["emission"]), number(said["excitation"])),
    )
    return Channel(
        str(said["name"]),
        colour,
        table * (len(table) == 768),
        window,
        limits,
        bool(said["shown"]),
        *waves,
    )


def _axis(said: dict[str, Any]) -> Axis:
    place = step_size(said["step"]), unit_name(said["unit"]), float(said["origin"])
    return Axis(said["kind"], *place, str(said["name"]), str(said["type"]))


def described(source: Source, notes: dict[str, Any]) -> Source:
    """Results with a record of version 1 have only the steps and the names."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        source = source.with_channels(Channel(str(name)) for name in notes["channel_names"])
        for kind, (step, unit) in notes.get("steps", {}).items():
            source = source.with_step(kind, step, unit)
        said = notes["description"]
        source = source.with_channels(map(_channel, said["channels"]))
        axes = tuple(map(_axis, said["axes"]))
        if "".join(axis.kind for axis in axes) == source.kinds:
            source = replace(source, axes=axes)
    return source
