"""Words messages in the terms of the widget's controls, and shows them as notifications."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from napari.utils import notifications

from .._base.advice import Advice, Offer, message_of
from .._pipeline.options import CHOICES

_LABELS = {name: choice.metadata["label"] for name, choice in CHOICES.items()}
_LABELS |= {"channel_axis": "Channel axis", "dtype": "Output type", "overwrite": "Replace"}
TAKEN_AS = {None: "auto", True: "a time-lapse", False: "a z-stack"}
BAD_INPUT = OSError, TypeError, ValueError
Actions = Sequence[tuple[str, Callable[..., object]]]


def label_of(offer: Offer) -> str:
    """Return the control that sets an option, with its value."""
    if offer.name == "keep_timing":
        return f"{_LABELS[offer.name]} {TAKEN_AS[offer.value]}"
    if offer == Offer("per_plane", False):
        return "One noise model for all planes"
    if offer == Offer("sigma"):
        return "a Noise level"
    label = _LABELS.get(offer.name, offer.name)
    value = "none" if offer.value is None else offer.value
    return label if value is True or value is ... else f"{label} {value}"


def _spelled(offer: Offer) -> str:
    return label_of(offer) if offer.value is ... else f"\u201c{label_of(offer)}\u201d"


def in_plain_words(message: BaseException | Advice) -> str:
    if isinstance(message, OSError) and message.strerror:
        return message.strerror
    text = (message if isinstance(message, Advice) else message_of(message)).spelled(_spelled)
    # A script gives an option, but a user of the widget chooses it.
    return text.replace("Give \u201c", "Choose \u201c").replace("give \u201c", "choose \u201c")


def notify(text: str, severity: str = "info", actions: Actions = ()) -> None:
    note = notifications.Notification(text, severity, actions=actions)
    notifications.notification_manager.dispatch(note)


notify_of_an_error = partial(notify, severity="error")


@contextmanager
def errors_to(tell: Callable[[str], object] = notify_of_an_error) -> Iterator[None]:
    """End the block at an error of the user's input, and tell it in plain words."""
    try:
        yield
    except BAD_INPUT as error:
        tell(in_plain_words(error))
