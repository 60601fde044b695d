"""Messages for scripts, in the terms of the widget's controls."""

import re

from .._base.advice import Advice, Offer
from .._pipeline.choices import CHOICES, with_offers

_LABELS = {name: each.metadata["label"] for name, each in CHOICES.items()}
_LABELS |= {"channel_axis": "Channel axis", "dtype": "Output type", "sigma": "a Noise level"}
TAKEN_AS = {None: "auto", True: "a film", False: "a z-stack"}


def label_of(offer: Offer) -> str:
    if offer.name == "keep_timing":
        return f"{_LABELS[offer.name]} {TAKEN_AS[offer.value]}"
    label, value = _LABELS[offer.name], "none" if offer.value is None else offer.value
    return label if value is True or value is ... else f"{label} {value}"


def _spelled(offer: Offer) -> str:
    return label_of(offer) if offer.value is ... else f"\u201c{label_of(offer)}\u201d"


def in_plain_words(message: BaseException | Advice) -> str:
    if not isinstance(message, Advice):
        text = str(getattr(message, "strerror", None) or message) or type(message).__name__
        message = with_offers(
            text.replace("Give sigma", "Give a Noise level").replace(
                ", or allow overwrite (--overwrite)", ""
            )
        )
    return re.sub(
        r"([Gg])ive (?=\u201c)",
        lambda found: "Choose " if found[1] == "G" else "choose ",
        message.spelled(_spelled),
    )
