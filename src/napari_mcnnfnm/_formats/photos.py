"""PNG and JPEG. Pillow would cut 16-bit colour to 8 bits, so imagecodecs handles PNG's pixels."""

import io
import json
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageCms, JpegImagePlugin, PngImagePlugin

from .._base.advice import warn
from .._base.boxes import Array, Record
from .._pipeline.record import RECORD_KEY
from . import exif
from .arrays import MOST_DECODED_BYTES, check_decoded_size
from .damage import optional_metadata, reading
from .source import Axis, Channel, Source, is_smooth, lettered_axes, record_in
from .units import METERS, converted, step_size
from .views import upright

_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_PIXEL_SIZE = f"{RECORD_KEY} pixel size"  # This note says that a PNG's resolution is no print size.
_FINEST_PRINT = 10_000  # A resolution of more dots per inch than this is no print size.
_HEADER_END = 33  # A PNG's signature and first chunk end here.


def _chunks(png: bytes) -> Iterator[tuple[bytes, memoryview]]:
    start = 8
    while start + 12 <= len(png):
        length, name = struct.unpack_from(">I4s", png, start)
        yield name, memoryview(png)[start + 8 : start + 8 + length]
        start += length + 12


def _source(path: Path, pixels: Array, info: dict[Any, Any], **details: Any) -> Source:
    stored, orientation, tags = Image.Exif(), None, {}
    with optional_metadata(path.name, "EXIF tags"):
        stored.load(info.get("exif", b""))
        orientation = stored.get(ExifTags.Base.Orientation)
        tags = exif.tags_of(stored)
    data, axes = upright(pixels, 0, 1, orientation), lettered_axes("YXS"[: pixels.ndim])
    details |= {"profile": info.get("icc_profile"), "exif": tags, "alpha_is_sure": True}
    source = Source.of(path, data, axes, **details)
    x, y = (step_size(dots) for dots in info.get("dpi", (0, 0)))
    if not x or not y:
        return source
    x, y = (y, x) if orientation in (5, 6, 7, 8) else (x, y)
    if min(x, y) <= _FINEST_PRINT and not info.get(_PIXEL_SIZE):
        return replace(source, print_size=(y, x))
    steps = (converted(1 / dots, "inch", "micrometer") for dots in (y, x))
    return source.with_steps("YX", steps, "micrometer")


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def _png_info(chunks: dict[bytes, memoryview]) -> dict[str, Any]:
    info: dict[str, Any] = {"exif": bytes(chunks.get(b"eXIf", b""))}
    with suppress(KeyError, ValueError, struct.error):
        *per_meter, unit = struct.unpack(">IIB", chunks[b"pHYs"])
        info["dpi"] = [dots * METERS["inch"] * (unit == 1) for dots in per_meter]
    with suppress(KeyError, IndexError, zlib.error):
        packed = bytes(chunks[b"iCCP"]).split(b"\0", 1)[1][1:]
        info["icc_profile"] = zlib.decompressobj().decompress(packed, 2**26)
    return info


def read_png(path: Path) -> Source:
    encoded = path.read_bytes()
    with reading(path, "a PNG"):
        if not encoded.startswith(b"\x89PNG"):
            raise ValueError("it does not begin as one")
        all_chunks = list(_chunks(encoded))
        chunks = dict(all_chunks)
        if b"IEND" not in chunks:
            raise ValueError("its end is missing")
        width, height, bits, kind = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    samples = {0: 1, 2: 3, 3: 3, 4: 2}.get(kind, 4) + (b"tRNS" in chunks and kind < 4)
    check_decoded_size(path, "it", width * height * samples * max(bits // 8, 1))
    if (frames := int.from_bytes(chunks.get(b"acTL", b"")[:4])) > 1:
        raise ValueError(f"{path} is an animation of {frames} frames. Save them as a TIFF stack.")
    table = np.frombuffer(chunks.get(b"PLTE", b""), np.uint8)
    shaded = (kind, bits, samples, table.size) == (3, 8, 3, 768) and is_smooth(table.reshape(-1, 3))
    with reading(path, "a PNG"):
        pixels = imagecodecs.png_decode(encoded)
        if shaded:  # Its values are the palette's indices.
            kept = b"".join(
                _chunk(name, bytes(each)) for name, each in all_chunks if name.isupper()
            )
            pixels = np.asarray(PngImagePlugin.PngImageFile(io.BytesIO(encoded[:8] + kept)))
    info = _png_info(chunks)
    texts = dict(bytes(e).partition(b"\0")[::2] for name, e in all_chunks if name == b"tEXt")
    info[_PIXEL_SIZE] = _PIXEL_SIZE.encode() in texts
    record = record_in(texts.get(RECORD_KEY.encode()))
    colour = "rgb" if samples > 2 and not shaded else None
    own = {name: bytes(chunks[name]) for name in _COLOUR_CHUNKS if name in chunks}
    source = _source(path, pixels, info, colour=colour, alpha=1 - samples % 2, png_chunks=own)
    channels = [Channel().with_table(table.reshape(-1, 3).T)] if shaded else []
    return replace(source.with_channels(channels), record=record)


def read_jpeg(path: Path) -> Source:
    encoded = path.read_bytes()
    with reading(path, "a JPEG"), warnings.catch_warnings(action="ignore"):
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(encoded))
    check_decoded_size(path, "it", image.width * image.height * len(image.getbands()))
    with reading(path, "a JPEG"):
        pixels = np.asarray(image)
    colour = {"RGB": "rgb", "CMYK": "cmyk"}.get(image.mode)
    return _source(path, pixels, image.info, colour=colour)


def png_obstacle(source: Source, dtype: np.dtype[Any]) -> str | None:
    """Return why a PNG cannot hold this result, or None if it can."""
    layout = source.pages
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
    """Convert a CMYK image of one plane to RGB, by its colour profile if it has one."""
    warn(f"PNG has no CMYK, so {source.name} is converted to RGB. A .tif target keeps the inks.")
    layout = source.layout
    inks = np.moveaxis(source.image.plane(layout.plane(0), layout.box), 0, -1)
    image = Image.frombytes("CMYK", layout.size[::-1], inks.tobytes())
    if source.profile:
        inked = ImageCms.ImageCmsProfile(io.BytesIO(source.profile))
        screen = ImageCms.createProfile("sRGB")
        image = ImageCms.profileToProfile(image, inked, screen, outputMode="RGB") or image
    axes = source.axis("Y"), source.axis("X"), Axis("S")
    pixels = np.asarray(image.convert("RGB"))
    return replace(source, data=pixels, axes=axes, colour="rgb", profile=None, channels=())


def write_png(path: Path, source: Source, levels: Sequence[Any], record: Record) -> None:
    planes = source.pages.as_block(levels[0][(slice(None),) * len(source.shape)])[:, 0, 0]
    pixels = np.array(planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1), order="C")
    # The encoder's own guess at the size is too small for a few pixels.
    encoded = bytes(imagecodecs.png_encode(pixels, out=2 * pixels.nbytes + 4096))
    chunks = [
        chunk for chunk in source.png_chunks.items() if not (source.profile and chunk[0] == b"sRGB")
    ]
    if source.profile:
        chunks.append((b"iCCP", b"profile\0\0" + zlib.compress(source.profile)))
    if source.exif:
        chunks.append((b"eXIf", exif.as_bytes(source.exif)))
    axes = [source.axes[axis] for axis in source.pages.other_axes[-2:]]
    steps = [abs(axis.step or 0) * METERS.get(axis.unit or "", 0) for axis in axes]
    if all(steps):
        chunks.append((b"tEXt", f"{_PIXEL_SIZE}\0pHYs".encode()))
    elif source.print_size:
        steps = [METERS["inch"] / dots for dots in source.print_size]
    if all(2**-31 < step <= 1 for step in steps):
        chunks.append((b"pHYs", struct.pack(">IIB", round(1 / steps[1]), round(1 / steps[0]), 1)))
    chunks.append((b"tEXt", f"{RECORD_KEY}\0{json.dumps(record)}".encode()))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_END] + b"".join(_chunk(*chunk) for chunk in chunks))
        file.write(memoryview(encoded)[_HEADER_END:])
