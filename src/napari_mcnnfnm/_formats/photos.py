"""PNG and JPEG. Pillow would cut 16-bit colour to 8 bits, so imagecodecs handles PNG's pixels."""

import io
import json
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageCms, JpegImagePlugin, PngImagePlugin

from .._base.checks import warn
from .._base.types import Array
from .._pipeline.record import RECORD_KEY
from .arrays import MOST_DECODED_BYTES, check_decoded_size, upright
from .source import Axis, Source, reading
from .units import METERS, step_size

_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_HEADER_END = 33  # of a PNG's signature and first chunk


def _chunks(png: bytes) -> Iterator[tuple[bytes, memoryview]]:
    start = 8
    while start + 12 <= len(png):
        length, name = struct.unpack_from(">I4s", png, start)
        yield name, memoryview(png)[start + 8 : start + 8 + length]
        start += length + 12


def _source(path: Path, pixels: Array, image: Any, orientation: object, **details: Any) -> Source:
    steps = [
        step_size(1 / float(dots)) if step_size(dots) else None
        for dots in image.info.get("dpi", (0, 0))
    ]
    if orientation not in (5, 6, 7, 8):
        steps.reverse()
    axes = [
        Axis(kind, step, "inch" if step else None) for kind, step in zip("YX", steps, strict=True)
    ]
    return Source(
        data=upright(pixels, 0, 1, orientation),
        axes=(*axes, Axis("S"))[: pixels.ndim],
        name=path.name,
        files=(path,),
        profile=image.info.get("icc_profile"),
        alpha_is_sure=True,
        **details,
    )


def _orientation(exif: bytes | None) -> object:
    tags = Image.Exif()
    with warnings.catch_warnings(action="ignore"):  # of flaws in tags that do not matter here
        tags.load(exif or b"")
        return tags.get(ExifTags.Base.Orientation)


def read_png(path: Path) -> Source:
    encoded = path.read_bytes()
    with reading(path, "a PNG"):
        image = PngImagePlugin.PngImageFile(io.BytesIO(encoded))
    bits, kind = encoded[24:26]
    samples = {0: 1, 2: 3, 3: 3, 4: 2}.get(kind, 4) + ("transparency" in image.info)
    check_decoded_size(path, "it", image.width * image.height * samples * max(bits // 8, 1))
    if image.n_frames > 1:
        raise ValueError(
            f"{path} is an animation of {image.n_frames} frames. Save them as a TIFF stack."
        )
    chunks = dict(_chunks(encoded))
    with reading(path, "a PNG"):
        if b"IEND" not in chunks:
            raise ValueError("its end is missing")
        pixels = imagecodecs.png_decode(encoded)
        orientation = _orientation(bytes(chunks.get(b"eXIf", b"")))
    return _source(
        path,
        pixels,
        image,
        orientation,
        colour="rgb" if samples > 2 else None,
        alpha=1 - samples % 2,
        png_chunks={name: bytes(chunks[name]) for name in _COLOUR_CHUNKS if name in chunks},
    )


def read_jpeg(path: Path) -> Source:
    encoded = path.read_bytes()
    with reading(path, "a JPEG"):
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(encoded))
    check_decoded_size(path, "it", image.width * image.height * len(image.getbands()))
    with reading(path, "a JPEG"):
        pixels, orientation = np.asarray(image), _orientation(image.info.get("exif"))
    return _source(
        path, pixels, image, orientation, colour={"RGB": "rgb", "CMYK": "cmyk"}.get(image.mode)
    )


def png_obstacle(source: Source, dtype: np.dtype[Any]) -> str | None:
    """Why a PNG cannot hold this result, if it cannot."""
    layout = source.layout
    if dtype.kind != "u" or dtype.itemsize > 2:
        return f"{dtype} values, only uint8 and uint16"
    if layout.plane_count > 1:
        return f"a stack of {layout.plane_count} planes"
    convertible = (
        source.colour == "cmyk" and layout.all_channels == 4 and source.data.dtype == np.uint8
    )
    with_alpha = "S" in source.kinds and source.colour != "cmyk" and layout.all_channels in (2, 4)
    if layout.all_channels not in (1, 3) and not with_alpha and not convertible:
        return f"{layout.all_channels} channels"
    if np.prod(layout.shape, dtype=float) * dtype.itemsize > MOST_DECODED_BYTES:
        return f"more than {MOST_DECODED_BYTES >> 30} GB"
    return None


def as_rgb(source: Source) -> Source:
    """A CMYK image of one plane, by its colour profile if it has one."""
    warn(f"PNG has no CMYK, so {source.name} is converted to RGB. A .tif target keeps the inks.")
    layout = source.layout
    inks = np.moveaxis(
        layout.channels_first(source.data[(slice(None),) * len(layout.shape)])[:, 0], 0, -1
    )
    image = Image.frombytes("CMYK", layout.size[::-1], inks.tobytes())
    if source.profile:
        inked, screen = (
            ImageCms.ImageCmsProfile(io.BytesIO(source.profile)),
            ImageCms.createProfile("sRGB"),
        )
        image = ImageCms.profileToProfile(image, inked, screen, outputMode="RGB") or image
    axes = source.axis("Y"), source.axis("X"), Axis("S")
    return replace(
        source,
        data=np.asarray(image.convert("RGB")),
        axes=axes,
        colour="rgb",
        profile=None,
        channel_names=(),
        channel_colours=(),
    )


def write_png(path: Path, source: Source, data: Any, record: dict[str, Any]) -> None:
    planes = source.layout.channels_first(data[(slice(None),) * len(source.shape)])[:, 0]
    pixels = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    chunks = dict(source.png_chunks)
    if source.profile:
        chunks.pop(b"sRGB", None)
        chunks[b"iCCP"] = b"profile\0\0" + zlib.compress(source.profile)
    steps = [(axis.step or 0) * METERS.get(axis.unit or "", 0) for axis in map(source.axis, "XY")]
    if all(2**-31 < step <= 1 for step in steps):
        chunks[b"pHYs"] = struct.pack(">IIB", round(1 / steps[0]), round(1 / steps[1]), 1)
    chunks[b"tEXt"] = f"{RECORD_KEY}\0{json.dumps(record)}".encode()
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_END])
        for name, body in chunks.items():
            file.write(
                struct.pack(">I", len(body))
                + name
                + body
                + struct.pack(">I", zlib.crc32(name + body))
            )
        file.write(memoryview(encoded)[_HEADER_END:])
