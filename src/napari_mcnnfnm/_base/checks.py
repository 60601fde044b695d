"""Checks of single arguments."""

import math
import numbers

import numpy as np


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}={value!r} is not a whole number. Give one of {least} or more.")
    if not least <= int(value) <= most:
        allowed = f"{least} or more" if most == math.inf else f"{least} to {most}"
        raise ValueError(f"{name}={value} is out of range. Give a whole number of {allowed}.")
    return int(value)


def real_number(
    name: str, value: object, least: float = 0, most: float = math.inf, *, above: bool = False
) -> float:
    """A finite float from `least` to `most`; with `above`, not `least` itself."""
    allowed = f" above {least}" if above else f" of {least} or more" if least > -math.inf else ""
    fix = f"Give a finite number{allowed}" + (f", and at most {most}." if most < math.inf else ".")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number. {fix}")
    number = float(value)
    if not (math.isfinite(number) and least <= number <= most) or (above and number == least):
        raise ValueError(f"{name}={value} is out of range. {fix}")
    return number


def real_numbers(
    name: str, value: object, least: float = 0, *, above: bool = False
) -> tuple[float, ...]:
    """One number, or one per channel."""
    values = np.asarray(value, dtype=object)
    if values.ndim > 1 or not values.size:
        raise ValueError(
            f"{name}={value!r} has the wrong shape. Give one number, or one per channel."
        )
    return tuple(real_number(name, each, least, above=above) for each in values.reshape(-1))
