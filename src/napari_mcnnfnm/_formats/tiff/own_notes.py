"""The description that our plain TIFFs carry as JSON beside their record."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from ..source import Axis, Channel, Source
from ..units import number, step_size, unit_name

_VERSION = 1


def notes_on(source: Source, order: list[int]) -> dict[str, Any]:
    """Return the description for a file that has the source's axes in this `order`."""
    axes = [asdict(source.axes[axis]) for axis in order]
    channels = [asdict(channel) | {"table": channel.table.hex()} for channel in source.channels]
    return {"description": {"version": _VERSION, "axes": axes, "channels": channels}}


def _channel(stored: dict[str, Any]) -> Channel:
    table = bytes.fromhex(stored["table"])
    window, limits = (tuple(map(float, stored[name][:2])) for name in ("window", "limits"))
    colour = Channel.colour_from(stored["colour"])
    waves = (number(stored["emission"]), number(stored["excitation"]))
    name, table, is_shown = str(stored["name"]), table * (len(table) == 768), bool(stored["shown"])
    return Channel(name, colour, table, window, limits, is_shown, *waves)


def _axis(stored: dict[str, Any]) -> Axis:
    place = step_size(stored["step"]), unit_name(stored["unit"]), float(stored["origin"])
    return Axis(stored["kind"], *place, str(stored["name"]), str(stored["type"]))


def described(source: Source, notes: dict[str, Any]) -> Source:
    """Add what our notes say. Results with a record of version 1 have only steps and names."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        source = source.with_channels(Channel(str(n)) for n in notes.get("channel_names", ()))
        for kind, (step, unit) in notes.get("steps", {}).items():
            source = source.with_step(kind, step, unit)
        stored = notes["description"]
        source = source.with_channels(map(_channel, stored["channels"]))
        axes = tuple(map(_axis, stored["axes"]))
        if "".join(axis.kind for axis in axes) == source.kinds:
            source = replace(source, axes=axes)
    return source
