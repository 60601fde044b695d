"""Which layers were made from which, and so which of them show. No Qt."""

import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from .._base.types import Array
from .._pipeline.plan import Plan
from .._pipeline.record import RECORD_KEY
from .selection import Selection

LayerData = tuple[Array, dict[str, Any]]

_OF_VIEWERS: "weakref.WeakKeyDictionary[Any, Links]" = weakref.WeakKeyDictionary()


def _show_through(layers: Sequence[Any]) -> bool:
    """Whether these layers would show mixed with those below, and not in their place."""
    covering = ("translucent", "opaque")
    return any(each.opacity < 1 or not each.blending.startswith(covering) for each in layers)


def denoised_already(layers: Sequence[Any]) -> str:
    """A warning, or nothing."""
    results = [layer.name for layer in layers if RECORD_KEY in layer.metadata]
    if not results:
        return ""
    return (
        f"{results[0]!r} is denoised already, and a second run removes detail. Select its source."
    )


@dataclass(eq=False)
class Link:
    sources: list[Any]
    results: list[Any]
    selection: Selection  # of the sources
    plan: Plan
    target: Path | None = None  # from which the results are read
    hidden: list[Any] = field(default_factory=list)  # to make way for the results


class Links:
    """Of one viewer's layers. Overlays are previews and removed noise, which are never input."""

    def __init__(self, layers: Any) -> None:
        self._layers = layers
        self._links: list[Link] = []
        self.overlays: list[Any] = []
        self._flipped: dict[Any, bool] | None = None  # what showed before "Show original"
        self.is_arranging = False  # the selection then moves, but not by the user
        self._were_selected: list[tuple[Any, Link]] = []
        layers.events.removed.connect(self._on_removed)
        layers.events.begin_batch.connect(self._note_selection)
        layers.events.end_batch.connect(self._select_sources)

    @staticmethod
    def of(viewer: Any) -> "Links":
        viewer = getattr(viewer, "__wrapped__", viewer)  # each plugin call gets a proxy of its own
        if viewer not in _OF_VIEWERS:
            _OF_VIEWERS[viewer] = Links(viewer.layers)
        return _OF_VIEWERS[viewer]

    def images(self) -> list[Any]:
        return [
            each for each in self._layers if isinstance(each, Image) and each not in self.overlays
        ]

    def add(self, link: Link, *, keep_selection: bool = False) -> None:
        self.show_original([], False)
        if _show_through(link.results):
            below = [*link.sources, *self._made_from(self._originals(link.sources))]
            link.hidden = [each for each in dict.fromkeys(below) if each.visible]
        self._links.append(link)
        for layer in link.hidden:
            layer.visible = False
        with self._keeping_selection() if keep_selection else nullcontext():
            for layer in link.results:
                self._layers.append(layer)

    def latest(self, layers: Sequence[Any]) -> list[Link]:
        """For each of these layers, the run that made it, or else the last one on it."""
        whole = [link for link in self._links if all(each in self._layers for each in link.results)]
        found = []
        for layer in layers:
            made = [link for link in whole if layer in link.results]
            found += (made or [link for link in whole if layer in link.sources])[-1:]
        return list(dict.fromkeys(found))

    def _originals(self, layers: Iterable[Any]) -> list[Any]:
        found = []
        for layer in layers:
            link = next((link for link in self._links if layer in link.results), None)
            found += self._originals(link.sources) if link else [layer]
        return list(dict.fromkeys(found))

    def _made_from(self, originals: Sequence[Any]) -> list[Any]:
        related = (
            link for link in self._links if set(self._originals(link.sources)) & set(originals)
        )
        return [each for link in related for each in link.results if each in self._layers]

    def show_original(self, layers: Sequence[Any], original: bool) -> None:
        """Of these sources or results. Flipping back shows what showed before."""
        for layer, visible in (self._flipped or {}).items():
            layer.visible = visible
        self._flipped = None
        if original:
            sources = self._originals(layers)
            made = [*self._made_from(sources), *self.overlays]
            self._flipped = {layer: layer.visible for layer in (*sources, *made)}
            for layer in self._flipped:
                layer.visible = layer in sources

    @contextmanager
    def _keeping_selection(self) -> Iterator[None]:
        """Adding or removing a layer would select another, and so change what is denoised."""
        selected, self.is_arranging = list(self._layers.selection), True
        try:
            yield
            self._layers.selection = {layer for layer in selected if layer in self._layers}
        finally:
            self.is_arranging = False

    def set_overlays(self, wanted: Sequence[LayerData]) -> None:
        """In place of the last ones, which are kept if they can be: a new layer is slow to add."""
        old = self.overlays
        alike = [
            (each.metadata.get("preview"), each.ndim, each.rgb, each in self._layers)
            for each in old
        ]
        if alike == [
            (state["name"], len(state["scale"]), state["rgb"], True) for _, state in wanted
        ]:
            for layer, (data, state) in zip(old, wanted, strict=True):
                _update(layer, data, state)
            return
        self.overlays = [
            Image(data, **state | {"metadata": {"preview": state["name"]}})
            for data, state in wanted
        ]
        for layer in self.overlays if self._flipped is not None else ():
            self._flipped[layer], layer.visible = True, False  # type: ignore[index]
        with self._keeping_selection():
            for layer in old:
                if layer in self._layers:
                    self._layers.remove(layer)
            for layer in self.overlays:
                self._layers.append(layer)

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        for link in [each for each in self._links if layer in each.results]:
            if any(each in self._layers for each in link.results):
                self._reveal([link.sources[link.results.index(layer)]], link)
            else:
                self._reveal(link.hidden, link)
                self._links.remove(link)

    def _reveal(self, layers: Sequence[Any], link: Link) -> None:
        """Unless a later result took the place of this one: then they wait for that to go."""
        later = [each for each in self._links if set(each.hidden) & set(link.results)]
        for layer in [each for each in layers if each in link.hidden]:
            if later:
                later[0].hidden.append(layer)
            elif self._flipped and layer in self._flipped:
                self._flipped[layer] = True
            else:
                layer.visible = True

    def _note_selection(self) -> None:
        selected = self._layers.selection
        self._were_selected = [
            (each, link) for link in self._links for each in link.results if each in selected
        ]

    def _select_sources(self) -> None:
        """After a deletion napari selects the next layer down, which may be another result."""
        gone = [link for layer, link in self._were_selected if layer not in self._layers]
        self._were_selected = []
        if sources := {each for link in gone for each in link.sources if each in self._layers}:
            self._layers.selection = sources


def _update(layer: Any, data: Array, state: dict[str, Any]) -> None:
    layer.data = data
    for name in ("scale", "translate", "contrast_limits", "gamma"):
        if not np.array_equal(getattr(layer, name), state[name]):
            setattr(layer, name, state[name])
    if not layer.rgb:
        layer.colormap = state["colormap"]
