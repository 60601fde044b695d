"""Checks of single arguments, with errors that name the value and the fix."""

import math
import numbers

import numpy as np

from .advice import Advice, Argument, refusal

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
