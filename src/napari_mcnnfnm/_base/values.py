"""Pixel types: which are accepted, and how values go into them without wrapping."""

from typing import Any

import numpy as np

from .types import Array, DType


def check_pixels(dtype: DType) -> None:
    fixes = {
        "b": "A mask has no noise to remove. Convert an image with .astype('float32').",
        "c": "Denoise its .real and .imag parts, or its magnitude.",
    }
    if dtype.kind not in "iuf":
        fix = fixes.get(dtype.kind, "Give an array of numbers, or use denoise_file for a file.")
        raise TypeError(f"The image holds {dtype} values, not integers or floats. {fix}")


def result_dtype(wanted: Any, given: DType) -> DType:
    if wanted is None:
        return given
    fix = "Give an integer or float type, such as 'uint16' or 'float32'."
    try:
        dtype: DType = np.dtype(wanted)
    except (TypeError, ValueError, SyntaxError):
        raise TypeError(f"dtype={wanted!r} is unknown. {fix}") from None
    if dtype.kind not in "iuf":
        raise TypeError(f"dtype={dtype} cannot hold the result. {fix}")
    return dtype


def invalid(plane: Array) -> Array | None:
    """Where values are NaN, infinite or masked; None if nowhere."""
    gaps = np.ma.getmask(plane)
    if plane.dtype.kind == "f" and not (finite := np.isfinite(np.ma.getdata(plane))).all():
        gaps = gaps | ~finite
    return np.asarray(gaps) if gaps.any() else None


def _rounded(values: Array, dtype: DType) -> Array:
    """Floats without NaN as the nearest integers of `dtype`."""
    limits = np.iinfo(dtype)
    if dtype.itemsize < 8:
        return np.asarray(np.clip(np.rint(values), limits.min, limits.max).astype(dtype))
    beyond = float(limits.max)  # rounds up, out of the range
    result = np.clip(np.rint(values), float(limits.min), np.nextafter(beyond, 0)).astype(dtype)
    result[values >= beyond] = limits.max
    return np.asarray(result)


def cast(values: Array, dtype: DType) -> Array:
    """A copy in `dtype`. Integers are rounded and clipped."""
    if dtype.kind == "f" or np.can_cast(values.dtype, dtype):
        try:
            with np.errstate(over="raise"):
                return values.astype(dtype)
        except FloatingPointError:
            raise ValueError(
                f"The image has values beyond the range of dtype={dtype}. Give a wider dtype."
            ) from None
    if values.dtype.kind != "f":
        wanted, given = np.iinfo(dtype), np.iinfo(values.dtype)
        low, high = max(wanted.min, given.min), min(wanted.max, given.max)
        return np.asarray(np.clip(values, low, high).astype(dtype))
    if np.isnan(values).any():
        raise ValueError(f"The image holds NaN, which dtype={dtype} cannot. Give a float dtype.")
    return _rounded(values.astype(np.float64), dtype)


def store(result: Array, values: Array, removed: Array, where: Array | bool) -> None:
    """Set `result` to `values - removed`, which keeps every digit that noise does not reach."""
    dtype = result.dtype
    with np.errstate(invalid="ignore", over="ignore"):
        if dtype.kind == "f":
            largest = np.finfo(dtype).max
            new = np.clip(values - removed, -largest, largest)
        else:
            new = _rounded(values - removed, dtype)
            if values.dtype.kind != "f" and min(dtype.itemsize, values.dtype.itemsize) == 8:
                # float64 would drop the low bits of integers this large.
                exact = cast(values, dtype) - np.rint(removed).astype(np.int64).astype(dtype)
                rough = new.astype(np.float64)
                usable = (np.abs(rough) > 2**52) & (np.abs(exact - rough) <= 4096)
                new = np.where(usable, exact, new)
    np.copyto(result, new, casting="unsafe", where=where)
