"""Warnings. One that names an option keeps it as a value, for flags and buttons to be made of."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple


class Offer(NamedTuple):
    """An option that would help. With a value of `...`, the user has to find one."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return self.name if self.value is ... else f"{self.name}={value}"


class Advice(str):
    """Reads as a script would need it. The command and the widget spell its offers their way."""

    __slots__ = ("parts",)
    parts: tuple[str | Offer, ...]

    def __new__(cls, *parts: str | Offer) -> "Advice":
        advice = super().__new__(cls, "".join(map(str, parts)))
        advice.parts = tuple(
            inner
            for part in parts
            for inner in (part.parts if isinstance(part, Advice) else [part])
        )
        return advice

    def __reduce__(self) -> tuple[Any, ...]:
        return Advice, self.parts

    @property
    def offers(self) -> list[Offer]:
        """Those that can be taken as they are."""
        return [part for part in self.parts if isinstance(part, Offer) and part.value is not ...]

    def spelled(self, spell: Callable[[Offer], str]) -> str:
        return "".join(spell(part) if isinstance(part, Offer) else part for part in self.parts)


_listener: ContextVar[Callable[[Advice], object] | None] = ContextVar("listener", default=None)


def warn(*parts: str | Offer) -> None:
    """To this thread's listener, or else as a warning that points at the caller's line."""
    advice = Advice(*parts)
    if listener := _listener.get():
        listener(advice)
        return
    frame, level, package = inspect.currentframe(), 1, Path(__file__).parents[1]
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(advice), stacklevel=level)


def warn_of_each(found: Iterable[Advice]) -> None:
    """Once, however many blocks have found the same."""
    for advice in sorted(set(found)):
        warn(advice)


@contextmanager
def warnings_about(name: str) -> Iterator[None]:
    """Each warning names this image, as it must among several."""
    outer = _listener.get()

    def listener(advice: Advice) -> None:
        token = _listener.set(outer)
        try:
            warn(advice if name in advice else Advice(f"{name}: ", advice))
        finally:
            _listener.reset(token)

    with warnings_to(listener):
        yield


@contextmanager
def warnings_to(listener: Callable[[Advice], object]) -> Iterator[None]:
    """Hand this thread's warnings to `listener`. `catch_warnings` would take every thread's."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
