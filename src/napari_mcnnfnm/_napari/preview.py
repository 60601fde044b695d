"""Denoises the part on screen into layers of its own, with the bits of the full run."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from .._base.types import Array
from .._noise.model import NoiseModel
from .._pipeline.options import Options
from .._pipeline.plan import Findings, Plan, make_plan
from .._tiling.blocks import Reader
from .._tiling.planes import Place
from .._tiling.runner import Runner
from .background import Task
from .layers import in_layer_dtypes
from .request import Request
from .selection import Selection
from .viewport import current_plane, visible_box

LayerData = tuple[Array, dict[str, Any]]


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """Adding or removing a layer would select another, and so change what is denoised."""
    selected = list(viewer.layers.selection)
    yield
    viewer.layers.selection = {layer for layer in selected if layer in viewer.layers}


def removed_layer_data(before: Array, after: Array, state: dict[str, Any]) -> LayerData:
    """The noise that was taken out, in grey around zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        exact = np.result_type(before.dtype, after.dtype, np.float32)
        removed = np.subtract(np.ma.getdata(before), np.ma.getdata(after), dtype=exact).astype(
            np.float32, copy=False
        )
    removed = removed[..., :3] if state["rgb"] else removed
    some = removed.flat[:: max(removed.size // 50_000, 1) | 1]
    limit = float(np.quantile(np.abs(np.nan_to_num(some)), 0.995)) or 1.0
    look = {
        "contrast_limits": (-limit, limit),
        "colormap": "gray",
        "gamma": 1,
        "opacity": 1,
        "blending": "translucent",
    }
    return removed, state | look


@dataclass
class _Known:
    """What is kept of an image from one preview to the next."""

    key: tuple[Any, ...]
    findings: Findings | None = None

    def plan(self, selection: Selection, options: Options) -> tuple[Plan, NoiseModel]:
        self.findings = self.findings or Findings(selection.image)
        measured = NoiseModel._of(self.findings.measurement(options).noise)
        return make_plan(selection.image, options, findings=self.findings), measured


def _compute(
    task: Task,
    known: _Known,
    selection: Selection,
    options: Options,
    place: Place,
    with_removed: bool,
) -> tuple[list[LayerData], Plan, NoiseModel]:
    plan, measured = known.plan(selection, options)
    image, (plane, box) = plan.image, plan.image.layout.deep_place(*place)
    reads = plan.denoiser.reads(box)
    with Runner(None, None, task.cancelled) as runner:
        data, notes = Reader(plan.denoiser, image).read((plane, box), runner)
        block = np.ma.getdata(plan.denoiser(data, box, notes, runner, lambda share: None).values)
    corner = [part.start for part in image.layout.index(plane, box)]
    afters = in_layer_dtypes(selection, image.layout.restored(block), options)
    layers = [(after, selection.state(k, "preview", corner)) for k, after in enumerate(afters)]
    layers[0][1].update(blending="translucent", opacity=1)  # hides the noisy layers below
    if with_removed:
        befores = selection.per_layer(image.layout.restored(data[box.inside(reads)]))
        for k, pair in enumerate(zip(befores, afters, strict=True)):
            layers.append(removed_layer_data(*pair, selection.state(k, "preview, removed", corner)))
    return layers, plan, measured


class Preview:
    """Calls `shown(words, plan, measured)` after each preview, and `told(text)` with problems."""

    def __init__(
        self,
        viewer: Any,
        shown: Callable[[str, Plan, NoiseModel], object],
        told: Callable[[str], object],
    ) -> None:
        self._viewer, self._shown, self._told = viewer, shown, told
        self.layers: list[Any] = []
        self.active, self._visible = False, True
        self._task: Task | None = None
        self._known: _Known | None = None
        self._asked: object = None

    def forget(self) -> None:
        """After a layer's data have changed."""
        self._known = self._asked = None

    def set_visible(self, visible: bool) -> None:
        self._visible = visible
        for layer in self.layers:
            layer.visible = visible

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        self._asked = None
        self._replace([])

    def show(self, request: Request, with_removed: bool) -> bool:
        """Start a preview in place of any that is under way, unless it would be the same."""
        selection = request.selection()
        seen = self._viewer, request.layers[0], selection.layer_layout
        plane, box = current_plane(*seen), visible_box(*seen)
        place = plane if request.plane is None else (0,) * len(plane), box
        looks = [
            [
                repr(state[name])
                for name in ("name", "contrast_limits", "gamma", "translate", "scale")
            ]
            + [request.layers[k].colormap.name]
            for k, state in enumerate(selection.states)
        ]
        asked = request.image_key, request.options, place, with_removed, looks
        if asked == self._asked:
            return False
        if self._task:
            self._task.cancel()
        if self._known is None or self._known.key != request.image_key:
            self._known = _Known(request.image_key)
        self._asked, known = asked, self._known
        words = [f"Preview of {box.shape[2]} x {box.shape[1]} pixels."]
        self._task = Task(
            lambda task: _compute(task, known, selection, request.options, place, with_removed),
            returned=lambda outcome: self._arrive(outcome, " ".join(words)),
            failed=self._fail,
            warned=words.append,
        )
        return True

    def _arrive(self, outcome: tuple[list[LayerData], Plan, NoiseModel], words: str) -> None:
        self._replace(outcome[0])
        self.set_visible(self._visible)
        self._shown(words, *outcome[1:])

    def _fail(self, text: str) -> None:
        self._replace([])
        self._told(text)

    def _replace(self, wanted: Sequence[LayerData]) -> None:
        layers = self._viewer.layers
        alike = [
            (layer.metadata.get("preview"), layer.ndim, layer.rgb, layer in layers)
            for layer in self.layers
        ]
        if alike == [
            (state["name"], len(state["scale"]), state["rgb"], True) for _, state in wanted
        ]:
            for layer, (data, state) in zip(self.layers, wanted, strict=True):
                layer.data = data
                for name in ("scale", "translate", "contrast_limits", "gamma"):
                    if not np.array_equal(getattr(layer, name), state[name]):
                        setattr(layer, name, state[name])
                if not layer.rgb:
                    layer.colormap = state["colormap"]
            return
        old = self.layers
        self.layers = [
            Image(data, **state | {"metadata": {"preview": state["name"]}})
            for data, state in wanted
        ]
        with keeping_selection(self._viewer):
            for layer in old:
                if layer in layers:
                    layers.remove(layer)
            for layer in self.layers:
                self._viewer.add_layer(layer)
