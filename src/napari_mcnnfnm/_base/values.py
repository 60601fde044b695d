"""Checks of arguments and of pixel types, and conversions that never wrap around."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .advice import Advice, Argument, refusal
from .boxes import Array, DType

# Code that walks through stored metadata raises one of these if they are not as expected.
MALFORMED = AttributeError, LookupError, TypeError, ValueError


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        problem = f" is not a whole number. Give one of {least} or more."
        raise TypeError(Advice(Argument(name, value), problem))
    if not least <= int(value) <= most:
        allowed = f"{least} or more" if most == math.inf else f"{least} to {most}"
        problem = f" is out of range. Give a whole number of {allowed}."
        raise refusal(Argument(name, value), problem)
    return int(value)


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(Advice(Argument(name, value), " is no switch. Give True or False."))
    return bool(value)


def real_number(
    name: str, value: object, least: float = 0, most: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` as a float, if it is finite and from `least` to `most`.

    With `above`, `least` itself is refused.
    """
    allowed = f" above {least}" if above else f" of {least} or more" if least > -math.inf else ""
    fix = f"Give a finite number{allowed}" + (f", and at most {most}." if most < math.inf else ".")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number. {fix}")
    number = float(value)
    if not (math.isfinite(number) and least <= number <= most) or (above and number == least):
        raise ValueError(f"{name}={value} is out of range. {fix}")
    return number


def real_numbers(
    name: str, value: object, least: float = 0, most: float = math.inf, *, above: bool = False
) -> tuple[float, ...]:
    """Return one number, or one per channel, as a tuple of checked floats."""
    values = np.asarray(value, dtype=object)
    if values.ndim > 1 or not values.size:
        raise ValueError(
            f"{name}={value!r} has the wrong shape. Give one number, or one per channel."
        )
    return tuple(
        real_number(name, number, least, most, above=above) for number in values.reshape(-1)
    )


def check_pixels(dtype: DType) -> None:
    fixes = {
        "b": "A mask has no noise to remove. Convert an image with .astype('float32').",
        "c": "Denoise its .real and .imag parts, or its magnitude.",
    }
    if dtype.kind not in "iuf":
        fix = fixes.get(dtype.kind, "Give an array of numbers, or use denoise_file for a file.")
        raise TypeError(f"The image holds {dtype} values, not integers or floats. {fix}")


def result_dtype(wanted: Any, source: DType) -> DType:
    """Return the dtype that the user asked for, or the source's if `wanted` is None."""
    if wanted is None:
        return source
    fix = "Give an integer or float type, such as 'uint16' or 'float32'."
    try:
        dtype: DType = np.dtype(wanted)
    except (TypeError, ValueError, SyntaxError):
        raise TypeError(Advice(Argument("dtype", wanted), f" is unknown. {fix}")) from None
    if dtype.kind not in "iuf":
        raise TypeError(Advice(Argument("dtype", dtype), f" cannot hold the result. {fix}"))
    return dtype


def invalid(plane: Array) -> Array | None:
    """Return a mask of the NaN, infinite and masked values, or None if there are none."""
    gaps = np.ma.getmask(plane)
    if plane.dtype.kind == "f" and not (finite := np.isfinite(np.ma.getdata(plane))).all():
        gaps = gaps | ~finite
    return np.asarray(gaps) if gaps.any() else None


def stacked(arrays: Sequence[Array]) -> Array:
    """Stack arrays along a new first axis, and keep their masks if any has one."""
    return np.ma.stack(arrays) if any(map(np.ma.isMaskedArray, arrays)) else np.stack(arrays)


def _rounded(values: Array, dtype: DType) -> Array:
    """Round floats that hold no NaN to the nearest integers of `dtype`."""
    limits = np.iinfo(dtype)
    if dtype.itemsize < 8:
        return np.asarray(np.clip(np.rint(values), limits.min, limits.max).astype(dtype))
    beyond = float(limits.max)  # As a float, the largest integer rounds up out of the range.
    result = np.clip(np.rint(values), float(limits.min), np.nextafter(beyond, 0)).astype(dtype)
    result[values >= beyond] = limits.max
    return np.asarray(result)


def cast(values: Array, dtype: DType) -> Array:
    """Return a copy in `dtype`. For an integer type, values are rounded and clipped."""
    if dtype.kind == "f" or np.can_cast(values.dtype, dtype):
        try:
            with np.errstate(over="raise"):
                return values.astype(dtype)
        except FloatingPointError:
            problem = "The image has values beyond the range of ", Argument("dtype", dtype)
            raise refusal(*problem, ". Give a wider dtype.") from None
    if values.dtype.kind != "f":
        wanted, source = np.iinfo(dtype), np.iinfo(values.dtype)
        low, high = max(wanted.min, source.min), min(wanted.max, source.max)
        return np.asarray(np.clip(values, low, high).astype(dtype))
    if np.isnan(values).any():
        problem = "The image holds NaN, which ", Argument("dtype", dtype)
        raise refusal(*problem, " cannot. Give a float dtype.")
    return _rounded(values.astype(np.float64), dtype)


def store(result: Array, values: Array, removed: Array, where: Array | bool) -> None:
    """Set `result` to `values - removed`.

    Subtracting from the original values keeps every digit that the noise does not reach.
    """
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
