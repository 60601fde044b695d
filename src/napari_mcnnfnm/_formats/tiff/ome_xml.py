"""Reads what is kept from a source's OME-XML, and writes a result's."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._base.version import __version__
from ..._pipeline.record import RECORD_KEY
from ..source import Channel, Source, record_in
from ..units import SPACE, TIME, converted, number, unit_name

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
TYPES = {"float32": "float", "float64": "double"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)
}
_WAVELENGTHS = {"emission": "EmissionWavelength", "excitation": "ExcitationWavelength"}
_PLANE_UNITS = {"DeltaT": TIME, "ExposureTime": TIME} | {f"Position{kind}": SPACE for kind in "XYZ"}


def _root(xml: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(xml)
    except ElementTree.ParseError:  # tifffile then goes by the pages.
        return ElementTree.Element("OME")


def metadata_file(xml: str) -> str | None:
    """Return the name of the file that describes the set, if this one holds only pixels."""
    pointer = _root(xml).find("{*}BinaryOnly")
    return None if pointer is None else pointer.get("MetadataFile")


def images(xml: str) -> list[ElementTree.Element]:
    return _root(xml).findall("{*}Image")


def absent_files(xml: str, path: Path) -> list[str]:
    """Return the other files of a set that are missing. This file itself may have been renamed."""
    root = _root(xml)
    others = (uuid for uuid in root.findall(".//{*}UUID") if uuid.text != root.get("UUID"))
    names = sorted({other.get("FileName", "") for other in others})
    return [name for name in names if not (path.parent / name).exists()]


def _channel(element: ElementTree.Element, known: Channel, default: str) -> Channel:
    code, waves = element.get("Color", ""), {}
    colour = f"{int(code) >> 8 & 0xFFFFFF:06X}" if re.fullmatch(r"-?\d{1,10}", code) else default
    for name, key in _WAVELENGTHS.items():
        unit = unit_name(element.get(f"{key}Unit", "nm"))
        waves[name] = converted(element.get(key), unit, "nanometer") or None
    channel = replace(known, name=element.get("Name", ""), colour=colour or known.colour)
    return replace(channel, emission=waves["emission"], excitation=waves["excitation"])


def _details(plane: ElementTree.Element) -> dict[str, str]:
    """Return those of a plane's attributes that a result can repeat and still be valid."""
    details = {f"The{kind}": str(int(number(plane.get(f"The{kind}")) or 0)) for kind in "CTZ"}
    for key, units in _PLANE_UNITS.items():
        if number(plane.get(key)) is not None:
            details[key] = plane.get(key, "")
            if plane.get(f"{key}Unit") in units.values():
                details[f"{key}Unit"] = plane.get(f"{key}Unit", "")
    return details


def _with_planes(source: Source, planes: list[dict[str, str]]) -> Source:
    first = next((plane for plane in planes if plane["TheZ"] == plane["TheT"] == "0"), {})
    for kind in "XYZ":
        axis, stated_unit = source.axis(kind), unit_name(first.get(f"Position{kind}Unit"))
        unit = axis.unit if axis.step else stated_unit
        if origin := converted(first.get(f"Position{kind}"), stated_unit, unit):
            source = source.with_axis(kind, origin=origin, unit=unit)
    moves = len({(plane.get("PositionX"), plane.get("PositionY")) for plane in planes}) > 1
    timed = any("DeltaT" in plane or "ExposureTime" in plane for plane in planes)
    unplaced = any(number(first.get(f"Position{k}")) and not source.axis(k).origin for k in "XYZ")
    return replace(source, plane_details=tuple(planes)) if moves or timed or unplaced else source


def described(source: Source, xml: str, name: str, place: int) -> Source:
    """Add the metadata of the image with that `name`, or else of the one at `place`.

    The name comes first because tifffile skips empty images, which shifts `place`.
    """
    named = [image for image in images(xml) if image.get("Name") == name]
    pixels = (named[0] if len(named) == 1 else images(xml)[place]).find("{*}Pixels")
    if pixels is None:
        return source
    note = f".//{{*}}CommentAnnotation[@Namespace='{RECORD_KEY}']/{{*}}Value"
    source = replace(source, record=record_in(_root(xml).findtext(note)))
    for kind, key in _STEPS.items():
        unit = pixels.get(f"{key}Unit", "s" if kind == "T" else "µm")
        source = source.with_step(kind, pixels.get(key), unit)
    elements = pixels.findall("{*}Channel")
    default = "FFFFFF" * any("Color" in element.attrib for element in elements)
    known = source.channels if len(source.channels) == len(elements) else repeat(Channel())
    source = source.with_channels(map(_channel, elements, known, repeat(default)))
    return _with_planes(source, list(map(_details, pixels.findall("{*}Plane"))))


def holds_units(source: Source) -> bool:
    known = all(source.axis(kind).unit in (None, *SPACE) for kind in "XYZ")
    return known and (source.axis("T").unit in TIME or not source.axis("T").step)


def _planes(source: Source) -> Iterator[dict[str, Any]]:
    if source.plane_details:
        yield from source.plane_details
    elif placed := [axis for axis in map(source.axis, "XYZ") if axis.origin]:
        for t, c, z in np.ndindex(*map(source.length, "TCZ")):
            details: dict[str, Any] = {"TheT": t, "TheC": c, "TheZ": z}
            for axis in placed:
                details[f"Position{axis.kind}"] = axis.origin + z * (axis.step or 0) * (
                    axis.kind == "Z"
                )
                if axis.unit in SPACE:
                    details[f"Position{axis.kind}Unit"] = SPACE[axis.unit]
            yield details


def describe(
    source: Source, sizes: dict[str, int], dtype: np.dtype[Any], record: dict[str, Any]
) -> str:
    """Return the XML for pages in the order of `sizes`, which maps axis letters to lengths."""

    def add(parent: ElementTree.Element, tag: str, **values: object) -> ElementTree.Element:
        texts = {name: _NOT_IN_XML.sub("\ufffd", str(value)) for name, value in values.items()}
        return ElementTree.SubElement(parent, tag, texts)

    root = ElementTree.Element("OME", xmlns=_SCHEMA, Creator=f"napari-mcnnfnm {__version__}")
    image = add(root, "Image", ID="Image:0", Name=source.name)
    samples, channels = sizes.get("S", 1), sizes.get("C", 1)
    order = "XY" + "".join(
        kind for kind in dict.fromkeys([*reversed(sizes), *"CZT"]) if kind in "CZT"
    )
    values: dict[str, object] = {f"Size{kind}": sizes.get(kind, 1) for kind in "XYZT"}
    for kind, name in _STEPS.items():
        axis, symbols = source.axis(kind), TIME if kind == "T" else SPACE
        if axis.step and (axis.unit in symbols or kind != "T"):
            values |= {name: abs(axis.step), f"{name}Unit": symbols.get(axis.unit or "", "pixel")}
    pixels = add(
        image,
        "Pixels",
        ID="Pixels:0",
        DimensionOrder=order,
        Type=TYPES[dtype.name],
        SizeC=channels * samples,
        Interleaved=str(list(sizes)[-1] == "S").lower(),
        **values,
    )
    for c, channel in enumerate(source.channels or [Channel()] * channels):
        attributes: dict[str, object] = {"Name": channel.name} if channel.name else {}
        if channel.colour:
            attributes["Color"] = int.from_bytes(bytes.fromhex(channel.colour + "FF"), signed=True)
        attributes |= {
            key: wave
            for name, key in _WAVELENGTHS.items()
            if (wave := getattr(channel, name) or 0) > 0
        }
        add(pixels, "Channel", ID=f"Channel:0:{c}", SamplesPerPixel=samples, **attributes)
    add(pixels, "TiffData", IFD=0, PlaneCount=channels * sizes.get("Z", 1) * sizes.get("T", 1))
    for details in _planes(source):
        add(pixels, "Plane", **details)
    add(image, "AnnotationRef", ID="Annotation:0")
    note = add(
        add(root, "StructuredAnnotations"),
        "CommentAnnotation",
        ID="Annotation:0",
        Namespace=RECORD_KEY,
    )
    add(note, "Value").text = json.dumps(record)
    # TIFF's text is ASCII, so other characters go in as numbers.
    return '<?xml version="1.0" encoding="UTF-8"?>' + str(
        ElementTree.tostring(root, "us-ascii"), "ascii"
    )
