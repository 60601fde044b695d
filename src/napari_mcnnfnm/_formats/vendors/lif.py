"""Reads Leica LIF through liffile."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import liffile
import numpy as np

from ..acquisition import at_stage
from ..arrays import Mapped, Opened
from ..damage import RefusedError, check_holds, reading
from ..source import TINTS, Axis, Channel, Contents, Entry, Source, named_axes
from ..units import METERS, SECONDS, converted, number, step_size, unit_name
from ..views import Turned

_KIND = "a LIF"
_NAMES = {"λ": "wavelength", "Λ": "excitation", "M": "tile", "A": "rotation"}
_NAMES |= {"N": "slice", "L": "loop"}
_DESCRIBED = "Data/Image/ImageDescription"
_LETTERS = dict(enumerate("XYZTλANQΛML", 1))


def _images(parent: Any, folder: str | None = None) -> Iterator[tuple[str, Any]]:
    """Yield each image with its path. liffile's own list keeps only one of those with one name."""
    for element in parent.findall("Children/Element") or parent.findall("Element"):
        path = element.get("Name", "") if folder is None else folder + element.get("Name", "")
        photons = element.find("Data/SingleMoleculeDetection[@IsImage='true']")
        if element.find("Data/Image") is not None or photons is not None:
            yield path, element
        yield from _images(element, "" if folder is None else f"{path}/")


def _placed(axis: Axis, description: Any) -> Axis:
    unit = None if description is None else unit_name(description.get("Unit"))
    if unit not in (*METERS, *SECONDS) or (count := int(description.get("NumberOfElements"))) < 2:
        return axis
    to = "second" if unit in SECONDS else "micrometer" if axis.kind in "ZYX" else "nanometer"
    step = step_size(converted((number(description.get("Length")) or 0) / (count - 1), unit, to))
    origin = round(converted(description.get("Origin"), unit, to) or 0, 9)
    return replace(axis, step=step, unit=to, origin=origin) if step else axis


def _dyes(element: Any) -> list[str]:
    """Return the dyes of the active detectors, scan by scan."""
    kind, dyes = "ATLConfocalSettingDefinition", []
    hardware = "Data/Image/Attachment[@Name='HardwareSetting']"
    scans = element.findall(f"{hardware}//LDM_Block_Sequential_List/{kind}")
    for scan in scans or element.findall(f"{hardware}/{kind}"):
        bands = {band.get("Channel"): band.get("DyeName", "") for band in scan.iter("MultiBand")}
        active = scan.iterfind("DetectorList/Detector[@IsActive='1']")
        dyes += [bands.get(detector.get("Channel"), "") for detector in active]
    return dyes


def _channel(element: Any, dye: str) -> Channel:
    properties = {
        item.findtext("Key"): item.findtext("Value") for item in element.iter("ChannelProperty")
    }
    name = properties.get("DyeName") or dye or element.get("NameOfMeasuredQuantity", "")
    return Channel(name.removeprefix("Leica/"), TINTS.get(element.get("LUTName", "").lower(), ""))


class _Dimension(NamedTuple):
    letter: str
    length: int
    stride: int
    description: Any = None


def _dimensions(element: Any, channels: list[Any], itemsize: int) -> list[_Dimension]:
    """Return the axes by the file's own strides. liffile takes RGB rows' padding for pixels."""
    dimensions = []
    for description in element.iterfind(f"{_DESCRIBED}/Dimensions/DimensionDescription"):
        length, stride = (int(description.get(key)) for key in ("NumberOfElements", "BytesInc"))
        dimensions.append(
            _Dimension(
                _LETTERS.get(int(description.get("DimID")), "Q"), length, stride, description
            )
        )
    samples = 3 if channels[0].get("ChannelTag", "0") != "0" and len(channels) % 3 == 0 else 1
    starts = [int(channel.get("BytesInc", 0)) for channel in channels[::samples]]
    if len(set(np.diff(starts))) > 1:
        raise ValueError("its channels are unevenly spaced")
    dimensions.append(_Dimension("C", len(starts), starts[-1] // max(len(starts) - 1, 1)))
    dimensions.append(_Dimension("S", samples, itemsize))
    return sorted(
        (dimension for dimension in dimensions if dimension.length != 1),
        key=lambda dimension: -dimension.stride,
    )


def _tile_places(element: Any) -> tuple[tuple[float, float], ...]:
    tiles = element.iterfind("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
    places = (
        [converted(t.get(f"Pos{k}"), "meter", "micrometer") or 0 for k in "XY"] for t in tiles
    )
    return tuple((x, y) for x, y in places)


def _source(path: Path, name: str, element: Any) -> Source:
    if element.find("Data/SingleMoleculeDetection") is not None:
        raise RefusedError(f"{name!r} in {path} holds lifetimes' raw photons, and no image.")
    with reading(path, _KIND), liffile.LifFile(path) as file:
        image = liffile.LifImage(file, element, name)
        block, dtype = image.memory_block, image.dtype
        channels = element.findall(f"{_DESCRIBED}/Channels/ChannelDescription")
        channels.sort(key=lambda channel: int(channel.get("BytesInc", 0)))
        letters, shape, strides, description = zip(
            *_dimensions(element, channels, dtype.itemsize), strict=True
        )
        if np.dot(np.subtract(shape, 1), strides) + dtype.itemsize > block.size:
            raise ValueError(f"{name!r} ends before its pixels do")
        check_holds(path, block.offset + block.size)
        pixels = partial(Mapped, path, block.offset, shape, dtype, strides=strides)
        data: Any = Opened(pixels, path, _KIND)
    if "S" in letters and channels[0].get("ChannelTag") == "3":  # Blue comes first.
        data = Turned(data, range(len(shape)), (letters.index("S"),))
    places, dyes = _tile_places(element), _dyes(element)
    axes = map(_placed, named_axes(_NAMES.get(letter, letter) for letter in letters), description)
    has_tiles = ("M", len(places)) in zip(letters, shape, strict=True)
    source = Source.of(path, data, axes, tile_places=places * has_tiles)
    if len(places) == 1:
        source = at_stage(source, *places[0])
    dyes = dyes if len(dyes) == len(channels) else [""] * len(channels)
    return source.with_channels(map(_channel, channels, dyes))


def read(path: Path) -> Contents:
    with reading(path, _KIND), liffile.LifFile(path) as file:
        images = list(_images(file.xml_element))
        held = sum(1 for _ in file.xml_element.iterfind(".//Data/Image"))
    return Contents(
        [Entry(name, partial(_source, path, name, element)) for name, element in images], held
    )
