"""Warnings and error messages that keep the options they name as values.

The command shows such an option as a flag, and the widget as a control or a button.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple


class Offer(NamedTuple):
    """An option that would help. A value of `...` means that the user has to choose one."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return self.name if self.value is ... else f"{self.name}={value}"


class Argument(Offer):
    """An argument that an error message names, with the value that it was given."""

    __slots__ = ()

    def __str__(self) -> str:
        return f"{self.name}={repr(self.value) if isinstance(self.value, str) else self.value}"


class _Minor(str):
    """This part, with no text, marks a warning about noise that merely stays."""


MINOR = _Minor()


class Advice(str):
    """A message made of text and options. As a string, it names them as Python's arguments.

    Raise it as the argument of a built-in error, and `message_of` gets it back whole.
    """

    __slots__ = ("parts",)
    parts: tuple[str | Offer, ...]

    def __new__(cls, *parts: str | Offer) -> "Advice":
        advice = super().__new__(cls, "".join(map(str, parts)))
        nested = (part.parts if isinstance(part, Advice) else [part] for part in parts)
        advice.parts = tuple(chain.from_iterable(nested))
        return advice

    def __reduce__(self) -> tuple[Any, ...]:
        return Advice, self.parts

    @property
    def is_minor(self) -> bool:
        """Whether nothing is lost or bent if the user ignores this warning."""
        return any(isinstance(part, _Minor) for part in self.parts)

    @property
    def heading(self) -> str:
        return "Minor" if self.is_minor else "Important"

    @property
    def offers(self) -> list[Offer]:
        """The options that can be applied as they are, with no value left to choose."""
        return [part for part in self.parts if type(part) is Offer and part.value is not ...]

    def spelled(self, spell: Callable[[Offer], str]) -> str:
        """Return the text with each option written as `spell` writes it."""
        return "".join(spell(part) if isinstance(part, Offer) else part for part in self.parts)


def refusal(*parts: str | Offer) -> ValueError:
    """Return the error for a bad value, with a message that keeps its options."""
    return ValueError(Advice(*parts))


def in_a_row(sentences: Iterable[Advice]) -> Advice:
    return Advice(*[part for each in sentences for part in (" ", each)][1:])


def minor(problem: str, offer: Offer, effect: str = ".") -> Advice:
    """Return a warning about noise that merely stays, with the option that would remove it."""
    return Advice(MINOR, problem, " Give " if problem.endswith(".") else " give ", offer, effect)


def listed(items: Sequence[object], most: int, separator: str = ", ") -> str:
    """Join the first few items, and say if there are more."""
    return separator.join(map(str, items[:most])) + " and more" * (len(items) > most)


def with_and(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def message_of(error: BaseException) -> Advice:
    """Return an error's message, with its options if it was raised with an `Advice`."""
    if error.args and isinstance(error.args[0], Advice):
        return error.args[0]
    return Advice(str(error) or type(error).__name__)


_listener: ContextVar[Callable[[Advice], object] | None] = ContextVar("listener", default=None)


def warn(*parts: str | Offer) -> None:
    """Send a warning to this thread's listener, or else issue it for the user's line of code."""
    advice = Advice(*parts)
    if listener := _listener.get():
        listener(advice)
        return
    frame, level, package = inspect.currentframe(), 1, Path(__file__).parents[1]
    while frame and (
        Path(frame.f_code.co_filename).is_relative_to(package)
        or frame.f_globals.get("__name__") == "contextlib"  # It runs our context managers.
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(advice), stacklevel=level)


def warn_of_each(messages: Iterable[Advice]) -> None:
    """Issue each distinct warning once, however many blocks have raised it."""
    for advice in sorted(set(messages)):
        warn(advice)


def _passed_on(change: Callable[[Advice], Advice]) -> AbstractContextManager[None]:
    outer = _listener.get()

    def listener(advice: Advice) -> None:
        token = _listener.set(outer)
        try:
            warn(change(advice))
        finally:
            _listener.reset(token)

    return warnings_to(listener)


def warnings_about(name: str) -> AbstractContextManager[None]:
    """Put an image's name before each warning, for a run over several images."""
    return _passed_on(lambda advice: advice if name in advice else Advice(f"{name}: ", advice))


@contextmanager
def warnings_noted() -> Iterator[list[Advice]]:
    """Pass the warnings on as usual, and also collect them."""
    noted: list[Advice] = []

    def note(advice: Advice) -> Advice:
        noted.append(advice)
        return advice

    with _passed_on(note):
        yield noted


@contextmanager
def warnings_to(listener: Callable[[Advice], object]) -> Iterator[None]:
    """Hand this thread's warnings to `listener`. `catch_warnings` would take every thread's."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


no_warnings = partial(warnings_to, lambda advice: None)  # Another step gives the same warnings.
