"""Cuts a few small crops out of an image, and denoises them with the plan of the whole."""

from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.axes import Layout
from .._base.boxes import Box, span
from .._base.types import Array
from .._noise.sample import Sample, spread
from .._noise.sparing import as_floats
from .._pipeline.pipeline import Pipeline
from .._pipeline.plan import Plan
from .._tiling.in_memory import compute_in_memory
from .._tiling.maps import PixelMap
from .._tiling.planes import Place, Planes
from .._tiling.runner import Runner

_TRIES = 6  # This many places are examined for each crop, because some may be blank.


class Size(NamedTuple):
    """How many crops are cut, and their largest extent."""

    crops: int
    frames: int
    planes: int
    side: int


def _around(middle: int, wanted: int, length: int) -> range:
    return span(min(max(middle - wanted // 2, 0), max(length - wanted, 0)), min(wanted, length))


def _flat_places(sample: Sample, size: Size) -> list[Place]:
    """Spread the crops evenly over the sample's windows, where those hold measurements."""
    places, shares = [], []
    for choice, *corner in spread(_TRIES * size.crops, 0):
        k = int(choice * len(sample.places))
        (plane, window), values = sample.places[k], sample.measured[k]
        # Corners are even, so that a mosaic's colours keep their places.
        y, x = (
            span(int(share * max(length - size.side + 1, 0)) // 2 * 2, min(size.side, length))
            for share, length in zip(corner, values.shape[1:], strict=True)
        )
        shares.append(np.isfinite(values[:, y.start : y.stop : 4, x.start : x.stop : 4]).mean())
        places.append((plane, Box(window.y[y.start : y.stop], window.x[x.start : x.stop])))
    usable = np.minimum(shares, max(shares) / 2)
    return [places[k] for k in np.argsort(-usable, kind="stable")[: size.crops]]


def _stacked(blocks: list[Array], shape: tuple[int, ...]) -> Array:
    stack: Any = np.ma.stack if any(map(np.ma.isMaskedArray, blocks)) else np.stack
    return stack([block.reshape(-1, *shape) for block in blocks])  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Crops:
    """An image of its own with the axes (crop, channel, t, z, y, x), and a pipeline for it."""

    image: Planes
    pipeline: Pipeline

    @classmethod
    def of(cls, plan: Plan, sample: Sample, size: Size) -> Self:
        whole, is_time_lapse = plan.image.layout, plan.findings.is_time_lapse
        # A box of a time-lapse has its frames on z, unless they are volumes.
        frames_on_z = is_time_lapse and whole.time_axis is None
        places = []
        for place in _flat_places(sample, size):
            plane, box = whole.deep_place(*place)
            t = _around(box.t.start, size.frames, len(whole.box.t))
            z = _around(box.z.start, size.frames if frames_on_z else size.planes, whole.depth)
            places.append((plane, box := box.replace(t=t, z=z)))
        shape = (len(box.z), 1) if frames_on_z else (len(box.t), len(box.z))
        shape += box.shape[-2:]  # type: ignore[assignment]
        # A lazy image would compute its chunks again, so single planes come from the sample.
        is_flat = whole.depth_axis is None
        blocks = (
            list(starmap(sample.read_again, places)) if is_flat else plan.image.read_all(places)
        )
        values = as_floats(_stacked(blocks, shape))
        depth_axis = None if whole.depth_axis is None else 2 if frames_on_z else 3
        time_axis = None if whole.time_axis is None else 2
        layout = Layout(values.shape, 1, whole.alpha, depth_axis, None, time_axis)
        axes = {axis: axis for axis in range(values.ndim)}
        all_maps = [plan.image.read_maps(*place) for place in places]
        maps = {
            name: PixelMap(_stacked([each[name] for each in all_maps], shape), axes)
            for name in plan.image.maps
        }
        return cls(Planes(values, layout, maps=maps), plan.pipeline.for_image(layout.box))

    @property
    def raw(self) -> Array:
        return self.image.data  # type: ignore[no-any-return]

    @property
    def pixel_count(self) -> int:
        return self.image.layout.pixel_count

    def denoised(self, values: Array, runner: Runner) -> Array:
        return compute_in_memory(
            self.pipeline, replace(self.image, data=values), runner, None
        ).values

    def corrected(self, runner: Runner) -> Array:
        """Return the raw values less what is removed and is no noise, such as stripes."""
        corrections = replace(self, pipeline=self.pipeline.corrections())
        return corrections.denoised(self.raw, runner)
