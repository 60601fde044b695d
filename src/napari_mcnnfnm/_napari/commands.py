"""The action under Layers > Filter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from napari.viewer import Viewer

from .._base.advice import Advice, Offer, warnings_to
from .._pipeline.options import Options
from .grouping import are_channels, images_in
from .layers import Order, Outcome
from .links import denoised_already
from .notify import notify
from .request import Request
from .run import Run
from .words import in_plain_words, label_of


def _with(request: Request, offer: Offer) -> Request:
    if offer.name == "channel_axis":
        return replace(request, channel_axis=offer.value)
    return replace(request, options=replace(request.options, **{offer.name: offer.value}))


def _tell_of(outcome: Outcome) -> None:
    found = outcome.plan.noise_in_words.splitlines()
    noise = " | ".join(found[:4] + ["..."] * (len(found) > 4))
    notify(" ".join([f"Noise found in {noise}.", *outcome.notes]))


def _start(viewer: Any, requests: Sequence[Request], words: str) -> None:
    if any(each in run.layers for run in Run.under_way for r in requests for each in r.layers):
        return  # a double click

    def warned(advice: Advice) -> None:
        def again(offer: Offer) -> Callable[..., None]:
            return lambda *_: _start(viewer, [_with(each, offer) for each in requests], words)

        actions = [(label_of(offer), again(offer)) for offer in advice.offers]
        notify(in_plain_words(advice), "warning", actions)

    try:
        with warnings_to(warned):
            images = [
                (r.layers, Order(r.selection(), r.options, suffix=r.suffix)) for r in requests
            ]
    except (TypeError, ValueError) as error:
        notify(in_plain_words(error), "error")
        return
    run = Run(viewer, images, added=_tell_of, warned=warned)
    notify(words, actions=[("Cancel", lambda *_: run.cancel())])
    if twice := denoised_already(run.layers):
        notify(twice, "warning", [("Cancel", lambda *_: run.cancel())])


def denoise_selection(viewer: Viewer) -> None:
    """Denoise the selected layers in the background, as channels or else as a batch."""
    layers = [layer for layer in viewer.layers if layer in viewer.layers.selection]
    images = images_in(layers, len(layers) > 1 and are_channels(layers))
    how = "as separate images" if len(images) > 1 else "as the channels of one image"
    words = f"Denoising {len(layers)} layers {how}. The widget offers the other way."
    if len(layers) == 1:
        words = f"Denoising {layers[0].name!r}."
    _start(viewer, [Request(each, Options(along="auto")) for each in images], words)
