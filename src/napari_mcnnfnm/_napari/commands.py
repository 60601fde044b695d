"""The actions in napari's menus.

ScanImage and NDTiff files end in a plain .tif. If we claimed that, napari would ask which reader
to use for every TIFF.
"""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication, QFileDialog

from .._assessment import summaries
from .._assessment.report import Row
from .._base.advice import Advice, Offer, warnings_to
from .._formats.registry import READERS
from .._pipeline.first_run import COMPILING, must_compile
from .._pipeline.options import Options
from .layers.grouping import are_channels, images_in
from .layers.lineage import Lineage, denoised_already
from .layers.removal import watch_removals
from .messages import errors_to, in_plain_words, label_of, notify
from .reader import read
from .settings.request import Request, treatment_in
from .work.denoising import NewLayers, Order
from .work.run import Run

_MOST_VERDICTS = 5


def _with(request: Request, offer: Offer) -> Request:
    if offer.name == "channel_axis":
        return replace(request, channel_axis=offer.value)
    return replace(request, options=replace(request.options, **{offer.name: offer.value}))


class _Report:
    """Collects one message for the end of a run, because each notification covers the last."""

    def __init__(self, again: Callable[..., object]) -> None:
        self._again = again
        self.advice: list[Advice] = []
        self.errors: list[str] = []
        self._results: list[str] = []
        self.rows: list[Row] = []

    def added(self, outcome: NewLayers) -> None:
        how = f", treated as {treatment_in(outcome.plan.record())}" * bool(
            outcome.plan.findings.axes
        )
        self._results.append(" ".join([f"Added {outcome.layers[0].name!r}{how}.", *outcome.notes]))

    def _findings(self) -> tuple[list[str], list[Advice]]:
        """Return what the tests of one image found, or the verdicts that matter most of several."""
        if len(self.rows) == 1 and (tested := self.rows[0].outcome):
            found = [each for each in summaries.warnings_of(tested) if each not in self.advice]
            return summaries.findings_of(tested), found
        rows = sorted(self.rows, key=lambda row: not row.flags)
        lines = [f"{row.name}: {row.verdict}." for row in rows]
        more = "The Denoise widget shows all of their verdicts."
        return lines if len(lines) <= _MOST_VERDICTS else [*lines[:_MOST_VERDICTS], more], []

    def tell(self) -> None:
        results = (
            self._results if len(self._results) < 3 else [f"Added {len(self._results)} results."]
        )
        summary, found = self._findings()
        warnings = sorted(dict.fromkeys([*self.advice, *found]), key=lambda each: each.is_minor)
        told = (f"{each.heading}: {in_plain_words(each)}" for each in warnings)
        lines = [*self.errors, *results, *summary, *told]
        offers = dict.fromkeys(offer for advice in warnings for offer in advice.offers)
        actions = [(label_of(offer), partial(self._again, offer)) for offer in offers]
        if lines:
            severity = "error" if self.errors else "warning" if self.advice else "info"
            notify("\n".join(lines), severity, actions)


def _start(viewer: Any, requests: Sequence[Request], message: str) -> None:
    if any(layer in run.layers for run in Run.under_way for r in requests for layer in r.layers):
        return  # This was a double click.
    # A notification is kept for good, and must not keep the layers.
    held = [(list(map(weakref.ref, each.layers)), replace(each, layers=())) for each in requests]

    def again(offer: Offer, *_: object) -> None:
        restored = (replace(each, layers=tuple(ref() for ref in refs)) for refs, each in held)
        images = set(Lineage.of(viewer).images())
        if there := [_with(each, offer) for each in restored if images.issuperset(each.layers)]:
            _start(viewer, there, message)

    report, images = _Report(again), []
    with errors_to(), warnings_to(report.advice.append):
        images = [(r.layers, Order(r.selection(), r.options, suffix=r.suffix)) for r in requests]
    if not images:
        return
    run = Run(
        viewer,
        images,
        added=report.added,
        tested=report.rows.append,
        warned=report.advice.append,
        failed=report.errors.append,
        ended=report.tell,
    )
    twice, waits = denoised_already(run.layers), COMPILING * must_compile(requests[0].options)
    text = " ".join(filter(None, (message, twice, waits)))
    notify(text, "warning" if twice else "info", [("Cancel", lambda *_: run.cancel())])


def denoise_selection(viewer: Viewer) -> None:
    """Denoise the selected layers in the background, as channels or else as a batch."""
    overlays = Lineage.of(viewer).overlays
    layers = [
        layer
        for layer in viewer.layers
        if layer in viewer.layers.selection and layer not in overlays
    ]
    images = images_in(layers, len(layers) > 1 and are_channels(layers))
    how = "as separate images" if len(images) > 1 else "as the channels of one image"
    message = f"Denoising {len(layers)} layers {how}. The widget offers the other way."
    if len(layers) == 1:
        message = f"Denoising {layers[0].name!r}."
    _start(viewer, [Request(image, Options(along="auto")) for image in images], message)


def open_files(viewer: Viewer) -> None:
    watch_removals(viewer)
    patterns = f"Images ({' '.join(f'*{suffix}' for suffix in READERS)})"
    paths, _ = QFileDialog.getOpenFileNames(
        QApplication.activeWindow(), "Open a microscope's file", "", patterns
    )
    for path in paths:
        with errors_to(), warnings_to(lambda advice: notify(in_plain_words(advice), "warning")):
            for data, state, _kind in read(path):
                viewer.add_image(data, **state)
