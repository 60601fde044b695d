"""Denoises the part on screen into layers of its own, with the same bits as the full run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._assessment.trial import Trial
from ..._base.advice import Advice, warn_of_each
from ..._base.boxes import Array, Index
from ..._pipeline.options import Options
from ..._pipeline.pipeline import NoiseScale
from ..._pipeline.plan import Plan, make_plan
from ..._sampling.sample import Sample
from ..._tiling.blocks import Block, BlockReader
from ..._tiling.planes import Place
from ..._tiling.runner import ProgressMeter, Runner
from ..layers.lineage import Lineage
from ..layers.removed import removed_layers
from ..layers.selection import LayerData, Selection
from ..layers.viewport import current_plane, visible_box
from ..messages import in_plain_words
from ..settings.request import Request
from .denoising import in_layer_dtypes
from .run import Task


@dataclass(frozen=True)
class Previewed:
    layers: list[LayerData]
    trial: Trial
    notes: list[str]


# These are the image's key, the options, the place, whether the removed part shows, and the looks.
_Asked = tuple[Any, Options, Place, bool, Any]


@dataclass
class _Cache:
    """What is kept of an image from one preview to the next."""

    key: tuple[Any, ...]
    sample: Sample | None = None
    _reading: tuple[Options, BlockReader] | None = None

    def reader(self, plan: Plan) -> BlockReader:
        """Return a reader that keeps its statistics, which can be slow, while the options stay."""
        if self._reading is None or self._reading[0] != plan.options:
            self._reading = plan.options, BlockReader(plan.task, plan.image)
        return self._reading[1]

    def plan(self, selection: Selection, options: Options) -> Plan:
        self.sample = self.sample or Sample.of(selection.image)
        return make_plan(self.sample, options)


@dataclass(frozen=True)
class _Patch:
    """An array of which only the part at `corner` is known. The rest reads as 0."""

    values: Array
    corner: list[int]
    shape: tuple[int, ...]

    def __getitem__(self, index: Index) -> Array:
        spans = zip(index, self.corner, self.values.shape, strict=True)
        return np.pad(self.values, [(at - s.start, s.stop - at - n) for s, at, n in spans])


def _block(reader: BlockReader, place: Place, task: Task) -> Block:
    measured = reader.pixels_to_measure([place])

    def progress(done: int, total: int) -> None:
        task.progress(max(done, total // 100 + 1), total)

    # A bar shows, from the start, only if large statistics must be computed first.
    meter = ProgressMeter(progress if measured else None, measured + place[1].volume)
    with Runner(None, None, task.cancelled) as runner:
        values, tally = reader.block(place, runner.watched_by(meter.advance))
    warn_of_each(tally.warnings)
    return Block(reader.image.layout.in_image_order(np.ma.getdata(values)), tally)


def _compute(
    cache: _Cache, selection: Selection, asked: _Asked, covers: bool, task: Task
) -> Previewed:
    _, options, place, with_removed, _ = asked
    plan = cache.plan(selection, selection.options(options))
    image, place = plan.image, plan.image.layout.block_at(*place)
    result, tally = _block(cache.reader(plan), place, task)
    corner = [part.start for part in image.layout.index(*place)]
    afters = in_layer_dtypes(selection, result, plan)
    layers = [(after, selection.state(k, "preview", corner)) for k, after in enumerate(afters)]
    if covers:
        layers[0][1].update(blending="translucent", opacity=1)  # This hides the noisy layers.
    if with_removed:
        scale = NoiseScale.of(plan.pipeline, image)
        both = scale.image(image.data, _Patch(result, corner, image.layout.shape))
        sigmas = _block(BlockReader(scale.task, both), place, task).values
        before = image.layout.in_image_order(image.pixels(*place).values)
        layers += removed_layers(selection, before, result, sigmas, "preview, removed", corner)
    size = f"Preview of {len(place[1].x)} x {len(place[1].y)} pixels."
    words = [size, in_plain_words(plan.describe_choices()), *tally.in_words()]
    return Previewed(layers, Trial.of(plan), list(filter(None, words)))


@dataclass(eq=False)
class Preview:
    """Calls `shown(previewed, warnings)` after each preview, and `told(text)` with problems.

    `reading(percent)` follows the reading of a time-lapse's frames, and gets None at the end.
    """

    viewer: Any
    shown: Callable[[Previewed, list[Advice]], object]
    told: Callable[[str], object]
    reading: Callable[[int | None], object]
    _task: Task | None = None
    _cache: _Cache | None = None
    _asked: object = None

    def forget(self) -> None:
        """Drop what is cached, after a layer's data have changed."""
        self._cache = self._asked = None

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        self._asked = None
        self.reading(None)
        Lineage.of(self.viewer).set_overlays([])

    def show(self, request: Request, with_removed: bool) -> bool:
        """Start a preview in place of any that is under way, unless it would be the same."""
        selection = request.selection()
        seen = self.viewer, request.layers[0], selection.layer_layout
        box, plane = visible_box(*seen), current_plane(*seen, "Preview")
        place = plane if request.plane is None else (0,) * len(plane), box
        names = "name", "contrast_limits", "gamma", "translate", "scale"
        looks = [repr(state[name]) for state in selection.states for name in names]
        looks += [layer.colormap.name for layer in request.layers]
        asked = request.image_key, request.options, place, with_removed, looks
        if asked == self._asked:
            return False
        if self._task:
            self._task.cancel()
        if self._cache is None or self._cache.key != request.image_key:
            self._cache = _Cache(request.image_key)
        self._asked, warnings = asked, list[Advice]()
        covers = with_removed or not Lineage.of(self.viewer).has_other_channels(request.layers)
        self._task = Task(
            partial(_compute, self._cache, selection, asked, covers),
            returned=partial(self._arrive, warnings, () if covers else request.layers),
            failed=self._fail,
            warned=warnings.append,
            advanced=self.reading,
        )
        return True

    def _arrive(
        self, warnings: list[Advice], instead_of: tuple[Any, ...], previewed: Previewed
    ) -> None:
        self.reading(None)
        Lineage.of(self.viewer).set_overlays(previewed.layers, instead_of)
        self.shown(previewed, warnings)

    def _fail(self, text: str) -> None:
        self.reading(None)
        Lineage.of(self.viewer).set_overlays([])
        self.told(text)
