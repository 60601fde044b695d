"""Writes messages in the terms of the widget's controls, not of Python's arguments."""

from itertools import pairwise

from ..._base.advice import Advice, Offer, message_of
from ..._pipeline.choices import CHOICES

_LABELS = {name: choice.metadata["label"] for name, choice in CHOICES.items()}
_LABELS |= {"channel_axis": "Channel axis", "dtype": "Output type", "overwrite": "Replace"}
TAKEN_AS = {None: "auto", True: "a time-lapse", False: "a z-stack"}


def label_of(offer: Offer) -> str:
    """Return the control that sets an option, with its value."""
    if offer.name == "keep_timing":
        return f"{_LABELS[offer.name]} {TAKEN_AS[offer.value]}"
    if offer == Offer("per_plane", False):
        return "One noise model for all planes"
    if offer == Offer("sigma"):
        return "a Noise level"
    label, value = (
        _LABELS.get(offer.name, offer.name),
        "none" if offer.value is None else offer.value,
    )
    return label if value is True or value is ... else f"{label} {value}"


def _spelled(offer: Offer) -> str:
    return label_of(offer) if offer.value is ... else f"\u201c{label_of(offer)}\u201d"


def _with_choose(text: str) -> str:
    """Change the verb before an option: a script gives one, but a user of the widget chooses it."""
    for verb, better in (("Give ", "Choose "), ("give ", "choose ")):
        if text.endswith(verb):
            return text.removesuffix(verb) + better
    return text


def in_plain_words(message: BaseException | Advice) -> str:
    if isinstance(message, OSError) and message.strerror:
        return message.strerror
    parts = (message if isinstance(message, Advice) else message_of(message)).parts
    reworded = (
        _with_choose(part)
        if isinstance(part, str) and isinstance(after, Offer) and after.value is not ...
        else part
        for part, after in pairwise([*parts, ""])
    )
    return Advice(*reworded).spelled(_spelled)
