"""OME-XML: what is kept from a source's, and the one that a result gets."""

import json
import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._base.version import __version__
from ..._pipeline.record import RECORD_KEY
from ..source import Source
from ..units import SPACE, TIME, step_size, unit_name

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
TYPES = {"float32": "float", "float64": "double"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)
}


def metadata_file(xml: str) -> str | None:
    """The file that describes a set, where this one holds only pixels."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly")
    return None if pointer is None else pointer.get("MetadataFile")


def described(source: Source, xml: str) -> Source:
    pixels = ElementTree.fromstring(xml).find("{*}Image/{*}Pixels")
    if pixels is None:
        return source
    axes = list(source.axes)
    for index, axis in enumerate(axes):
        if axis.kind in _STEPS and (step := step_size(pixels.get(_STEPS[axis.kind]))):
            unit = pixels.get(f"{_STEPS[axis.kind]}Unit", "s" if axis.kind == "T" else "µm")
            axes[index] = replace(axis, step=step, unit=unit_name(unit))
    channels = pixels.findall("{*}Channel")
    names = tuple(channel.get("Name", "") for channel in channels)
    numbers = [channel.get("Color", "") for channel in channels]
    known = all(re.fullmatch(r"-?\d+", number) for number in numbers)
    colours = tuple(f"{int(number) >> 8 & 0xFFFFFF:06X}" for number in numbers) if known else ()
    return replace(
        source, axes=tuple(axes), channel_names=names if any(names) else (), channel_colours=colours
    )


def describe(
    source: Source, sizes: dict[str, int], dtype: np.dtype[Any], record: dict[str, Any]
) -> str:
    """For pages in the order of `sizes`, which maps each axis's letter to its length."""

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
            values |= {name: axis.step, f"{name}Unit": symbols.get(axis.unit or "", "pixel")}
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
    for c in range(channels):
        channel: dict[str, object] = {}
        if len(source.channel_names) == channels and source.channel_names[c]:
            channel["Name"] = source.channel_names[c]
        if len(source.channel_colours) == channels:
            channel["Color"] = int.from_bytes(
                bytes.fromhex(source.channel_colours[c] + "FF"), signed=True
            )
        add(pixels, "Channel", ID=f"Channel:0:{c}", SamplesPerPixel=samples, **channel)
    add(pixels, "TiffData", IFD=0, PlaneCount=channels * sizes.get("Z", 1) * sizes.get("T", 1))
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
