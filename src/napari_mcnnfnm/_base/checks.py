"""Checks of single arguments, and warnings that point at the caller's line."""

import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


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


def warn(message: str) -> None:
    if listener := _listener.get():
        listener(message)
        return
    frame, level, package = inspect.currentframe(), 1, Path(__file__).parents[1]
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def warnings_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Hand this thread's warnings to `listener`. `catch_warnings` would take every thread's."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
