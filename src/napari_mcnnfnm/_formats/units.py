"""Converts units between OME-Zarr's names, OME-XML's symbols and ImageJ's spellings."""

import math
import re
from typing import Any

SPACE = {
    "angstrom": "Å",
    "picometer": "pm",
    "nanometer": "nm",
    "micrometer": "µm",
    "millimeter": "mm",
    "centimeter": "cm",
    "decimeter": "dm",
    "meter": "m",
    "kilometer": "km",
    "inch": "in",
    "foot": "ft",
}
TIME = {
    "picosecond": "ps",
    "nanosecond": "ns",
    "microsecond": "µs",
    "millisecond": "ms",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "day": "d",
}
SYMBOLS = SPACE | TIME
METERS = dict(
    zip(SPACE, (1e-10, 1e-12, 1e-9, 1e-6, 1e-3, 1e-2, 0.1, 1, 1e3, 0.0254, 0.3048), strict=True)
)
SECONDS = dict(zip(TIME, (1e-12, 1e-9, 1e-6, 1e-3, 1, 60, 3600, 86400), strict=True))

_NAMES = {symbol: name for name, symbol in SYMBOLS.items()} | {
    "um": "micrometer",
    "μm": "micrometer",
    "\u212b": "angstrom",
    "ångström": "angstrom",
    "μs": "microsecond",
    "micron": "micrometer",
    "us": "microsecond",
    "usec": "microsecond",
    "sec": "second",
    "msec": "millisecond",
    "hr": "hour",
    "inches": "inch",
}


def unit_name(text: Any) -> str | None:
    """Return OME-Zarr's name for a known unit, the text for an unknown one, and None for pixels."""
    text = re.sub(
        r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(text or "").strip()
    )
    for spelling in (text, text.lower().replace("metre", "meter").removesuffix("s")):
        if spelling in SYMBOLS or spelling in _NAMES:
            return _NAMES.get(spelling, spelling)
    return None if text.lower() in ("", "pixel", "pixels", "dimensionless") else text


def number(value: Any) -> float | None:
    """Return a finite float, or None for anything else that a file may hold."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def step_size(value: Any) -> float | None:
    """Return a pixel size or an interval, or None for a value that files use for unknown."""
    return number(value) or None


def converted(value: Any, unit: str | None, to: str | None) -> float | None:
    """Convert a length or a time to another unit, without the digits that rounding would add."""
    if (length := number(value)) is None or unit == to:
        return length
    sizes = SECONDS if unit in SECONDS else METERS
    if unit not in sizes or to not in sizes:
        return None
    return float(f"{length * sizes[unit] / sizes[to]:.12g}")
