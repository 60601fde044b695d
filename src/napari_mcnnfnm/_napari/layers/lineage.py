"""Tracks which layers were made from which, and so which of them show. It needs no Qt."""

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ..._assessment.report import Row
from ..._base.advice import no_warnings
from ..._base.boxes import Array
from ..._pipeline.record import RECORD_KEY
from .grouping import by_group, channels_with
from .origins import note_if_split, origin_of, shape_of
from .removal import unwrapped, watch_removals
from .removed import NOISE_SCALES
from .selection import LayerData, Selection

_OF_VIEWERS: "weakref.WeakKeyDictionary[Any, Lineage]" = weakref.WeakKeyDictionary()


def _show_through(layers: Sequence[Any]) -> bool:
    """Tell whether these layers would be mixed with those below, and not cover them."""
    covering = ("translucent", "opaque")
    return any(layer.opacity < 1 or not layer.blending.startswith(covering) for layer in layers)


def denoised_already(layers: Sequence[Any]) -> str:
    """Return a warning if any of the layers is a result, or else an empty string."""
    results = [layer.name for layer in layers if RECORD_KEY in layer.metadata]
    if not results:
        return ""
    return (
        f"{results[0]!r} is denoised already, and a second run removes detail. Select its source."
    )


@dataclass(eq=False)
class Link:
    """One run's sources and results. It drops a source that leaves the viewer, to free memory."""

    sources: list[Any]
    results: list[Any]
    selection: Selection | None  # The sources as one image, while they are all there.
    row: Row | None = None  # The tests of what is kept.
    # These were hidden to make way for the results.
    hidden: list[Any] = field(default_factory=list)


class Denoised(NamedTuple):
    results: Sequence[Any]
    sources: Sequence[Any]  # This is empty if they are unknown or gone.
    is_whole: bool  # It is False for one channel of several.


class Lineage:
    """The links between one viewer's layers. Overlays, such as previews, are never input."""

    def __init__(self, layers: Any) -> None:
        self._layers = layers
        self._links: list[Link] = []
        self.overlays: list[Any] = []
        self._under_overlays: list[Any] = []  # These are hidden, as they would show through.
        self._covering: list[Any] = []  # These images are hidden while the chosen one is viewed.
        self._flipped: dict[Any, bool] | None = None  # What showed before "Show original".
        self.is_arranging = False  # While this is set, it is not the user who moves the selection.
        self._were_selected: list[tuple[Any, Link]] = []
        self._last_removed: Callable[[], Any] = lambda: None
        self._just_opened: Any = None
        layers.events.removed.connect(self._on_removed)
        layers.events.inserted.connect(self._on_inserted)
        layers.selection.events.active.connect(self._select_channels)
        layers.events.begin_batch.connect(self._note_selection)
        layers.events.end_batch.connect(self._select_sources)
        if len(layers) and layers.selection.active is layers[-1]:  # This is how napari leaves it.
            self._select_image_of(layers[-1])

    @staticmethod
    def of(viewer: Any) -> "Lineage":
        viewer = unwrapped(viewer)
        if viewer not in _OF_VIEWERS:
            _OF_VIEWERS[viewer] = Lineage(viewer.layers)
            watch_removals(viewer)
        return _OF_VIEWERS[viewer]

    def images(self) -> list[Any]:
        return [
            layer
            for layer in self._layers
            if isinstance(layer, Image) and layer not in self.overlays
        ]

    def add(self, link: Link, *, keep_selection: bool = False) -> None:
        """Insert each result directly above its source, and link their contrast."""
        self.show_original([], False)
        in_the_way = self._made_from(self.originals(link.sources))
        in_the_way += link.sources * _show_through(link.results)
        link.hidden = [shown for shown in dict.fromkeys(in_the_way) if shown.visible]
        self._links.append(link)
        for layer in link.hidden:
            layer.visible = False
        with self.keeping_selection():
            for source, layer in zip(link.sources, link.results, strict=True):
                self._layers.insert(self._layers.index(source) + 1, layer)
                self._layers.link_layers([source, layer], ("contrast_limits", "gamma"))
        if not keep_selection:
            self._layers.selection = set(link.results)

    def denoised(self, layers: Sequence[Any]) -> list[Denoised]:
        """Return the results that `latest` finds, and also those from a script or a file."""
        links = self.latest(layers)
        images = [
            Denoised(link.results, link.sources * bool(link.selection), True) for link in links
        ]
        known = [layer for link in links for layer in link.results]
        others = [
            image for image in self.images() if RECORD_KEY in image.metadata and image not in known
        ]
        for group in by_group(others):
            if set(group) & set(layers):
                images.append(Denoised(group, (), origin_of(group[0]).get("channel") is None))
        return images

    def latest(self, layers: Sequence[Any]) -> list[Link]:
        """For each of these layers, return the run that made it, or else the last run on it."""
        whole = [
            link for link in self._links if all(result in self._layers for result in link.results)
        ]
        links = []
        for layer in layers:
            made = [link for link in whole if layer in link.results]
            links += (made or [link for link in whole if layer in link.sources])[-1:]
        return list(dict.fromkeys(links))

    def originals(self, layers: Iterable[Any]) -> list[Any]:
        originals = []
        for layer in layers:
            link = next((link for link in self._links if layer in link.results), None)
            source = link.sources[link.results.index(layer)] if link else None
            originals += [layer] if source is None else self.originals([source])
        return list(dict.fromkeys(originals))

    def _made_from(self, originals: Sequence[Any]) -> list[Any]:
        results = (
            result for link in self._links for result in link.results if result in self._layers
        )
        return [
            result
            for result in results
            if result not in originals and self.originals([result])[0] in originals
        ]

    def uncover(self, layers: Sequence[Any]) -> None:
        """Hide other images that lie over these, and show again those that were hidden before."""
        for layer in self._covering:
            layer.visible = True
        sources, images = self.originals(layers), self.images()
        family = [*sources, *self._made_from(sources)]
        lowest = min(
            (images.index(image) for image in family if image in images), default=len(images)
        )
        above = (image for image in images[lowest:] if image.visible and image not in family)
        self._covering = [image for image in above if not _show_through([image])]
        for layer in self._covering:
            layer.visible = False

    def show_original(self, layers: Sequence[Any], original: bool) -> None:
        """Flip these sources or results to the original. Flipping back restores what showed."""
        for layer, visible in (self._flipped or {}).items():
            layer.visible = visible
        self._flipped = None
        if original:
            self.uncover(layers)
            sources = self.originals(layers)
            made = [*self._made_from(sources), *self.overlays]
            self._flipped = {layer: layer.visible for layer in (*sources, *made)}
            for layer in self._flipped:
                layer.visible = layer in sources

    @contextmanager
    def keeping_selection(self) -> Iterator[None]:
        """Restore the selection afterwards, because adding or removing a layer changes it."""
        selected, self.is_arranging = list(self._layers.selection), True
        try:
            yield
            self._layers.selection = {layer for layer in selected if layer in self._layers}
        finally:
            self.is_arranging = False

    def has_other_channels(self, layers: Sequence[Any]) -> bool:
        """Tell whether these layers are blended with unrelated ones."""
        family = [*layers, *self._made_from(self.originals(layers))]
        others = [image for image in self.images() if image.visible and image not in family]
        mixed = [other for other in others if shape_of(other) == shape_of(layers[0])]
        return bool(mixed) and any(shown.blending == "additive" for shown in (*mixed, *layers))

    def set_overlays(self, wanted: Sequence[LayerData], instead_of: Sequence[Any] = ()) -> None:
        """Replace the overlays. Old layers are reused, as adding and removing one is slow.

        They lie on top, unless they show `instead_of` some channels among others.
        """
        old, family = self.overlays, [*instead_of, *self._made_from(self.originals(instead_of))]
        under = [member for member in family if member.visible or member in self._under_overlays]
        for layer in () if self._flipped else (*self._under_overlays, *under):
            layer.visible = layer not in under
        self._under_overlays = under
        spare = {(e.metadata["preview"], e.ndim, e.rgb): e for e in old if e in self._layers}
        self.overlays = []
        for data, state in wanted:
            if layer := spare.pop((state["name"], len(state["scale"]), state["rgb"]), None):
                _update(layer, data, state)
            else:
                layer = Image(data, **state | {"metadata": {"preview": state["name"]}})
                if self._flipped is not None:
                    self._flipped[layer], layer.visible = True, False
            self.overlays.append(layer)
        with self.keeping_selection():
            for layer in spare.values():
                self._layers.remove(layer)
            self._put_overlays_above(family)

    def _put_overlays_above(self, family: Sequence[Any]) -> None:
        """Put the overlays directly above these layers, or on top if there are none."""
        layers = self._layers
        others = family or [layer for layer in layers if layer not in self.overlays]
        below = max(others, key=layers.index, default=None)
        for layer in self.overlays:
            place = 0 if below is None else layers.index(below) + 1
            if layer not in layers:
                layers.insert(place, layer)
            elif layers.index(layer) != place:
                layers.move(layers.index(layer), place)
            below = layer

    def _on_inserted(self, event: Any) -> None:
        layer = event.value
        if isinstance(layer, Image) and (whole := self._last_removed()) is not None:
            note_if_split(layer, whole)
        if isinstance(layer, Image) and RECORD_KEY in layer.metadata and not self.is_arranging:
            self._adopt(layer)
        is_opened = layer in self.images() and "sources" not in origin_of(layer)
        self._just_opened = layer.unique_id if is_opened else None

    def _select_channels(self, event: Any) -> None:
        """Select all channels of a file that was just opened. napari selects only the last."""
        if event.value is not None and event.value.unique_id == self._just_opened:
            self._just_opened = None
            self._select_image_of(event.value)

    def _select_image_of(self, layer: Any) -> None:
        if layer in (images := self.images()):
            self._layers.selection = set(channels_with(layer, images))

    def _adopt(self, layer: Any) -> None:
        """Link a script's result to its sources in this viewer, once all its channels are here."""
        known = {str(image.unique_id): image for image in self.images()}
        sources: list[Any] = [
            known.get(source_id) for source_id in origin_of(layer).get("sources", ())
        ]
        results = next(list(group) for group in by_group(self.images()) if layer in group)
        if (
            len(results) == len(sources)
            and all(sources)
            and shape_of(sources[0]) == shape_of(layer)
            and (scale := NOISE_SCALES.get(results[0]))
        ):
            with suppress(TypeError, ValueError), no_warnings():
                selection = Selection(sources, None if sources[1:] else scale.layout.channel_axis)
                self._links.append(Link(sources, results, selection))

    def _forget(self, layer: Any) -> None:
        for link in self._links:
            if layer in link.sources:
                link.sources = [None if source is layer else source for source in link.sources]
                link.selection = None
        for held in (self._covering, self._under_overlays, *(link.hidden for link in self._links)):
            held[:] = [other for other in held if other is not layer]
        (self._flipped or {}).pop(layer, None)

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        self._last_removed = weakref.ref(layer) if isinstance(layer, Image) else lambda: None
        for link in [link for link in self._links if layer in link.results]:
            if any(result in self._layers for result in link.results):
                self._reveal([link.sources[link.results.index(layer)]], link)
            else:
                self._reveal(link.hidden, link)
                self._links.remove(link)
        self._forget(layer)

    def _reveal(self, layers: Sequence[Any], link: Link) -> None:
        """Show hidden layers again. If a later result hides this one, they wait for that to go."""
        later = [other for other in self._links if set(other.hidden) & set(link.results)]
        for layer in [layer for layer in layers if layer in link.hidden]:
            if later:
                later[0].hidden.append(layer)
            elif self._flipped and layer in self._flipped:
                self._flipped[layer] = True
            else:
                layer.visible = True

    def _note_selection(self) -> None:
        selected = self._layers.selection
        self._were_selected = [
            (result, link) for link in self._links for result in link.results if result in selected
        ]

    def _select_sources(self) -> None:
        """Select a deleted result's source. napari would select the next layer down."""
        gone = [link for layer, link in self._were_selected if layer not in self._layers]
        self._were_selected = []
        if sources := {
            source for link in gone for source in link.sources if source in self.images()
        }:
            self._layers.selection = sources


def _update(layer: Any, data: Array, state: dict[str, Any]) -> None:
    layer.data = data
    for name in ("scale", "translate", "contrast_limits", "gamma", "blending", "opacity"):
        if not np.array_equal(getattr(layer, name), state[name]):
            setattr(layer, name, state[name])
    if not layer.rgb:
        layer.colormap = state["colormap"]
