"""Cuts a few small crops out of an image, and denoises them with the plan of the whole."""

from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple, Self

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Box, span
from .._base.types import Array
from .._base.values import stacked
from .._pipeline.pipeline import Pipeline
from .._pipeline.plan import Plan
from .._sampling.sample import Sample, spread
from .._sampling.unmeasured import as_floats
from .._tiling.compute import compute_in_memory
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


def _within(axis: range, share: float, side: int, cell: int) -> range:
    """Return a part of a window's axis. It starts with a whole cell, if the image is a mosaic."""
    start = int(share * max(len(axis) - side - cell + 2, 0))
    start += -(axis.start + start) % cell
    return span(start, min(side, len(axis) - cell + 1))


def _flat_places(sample: Sample, size: Size, cell: int) -> list[Place]:
    """Spread the crops evenly over the sample's windows, where those hold measurements."""
    places, shares = [], []
    for choice, *corner in spread(_TRIES * size.crops, 0):
        k = int(choice * len(sample.places))
        (plane, window), values = sample.places[k], sample.measured[k]
        y, x = (_within(*each, size.side, cell) for each in zip(window[-2:], corner, strict=True))
        shares.append(np.isfinite(values[:, y.start : y.stop : 4, x.start : x.stop : 4]).mean())
        places.append(
            (plane, window.replace(y=window.y[y.start : y.stop], x=window.x[x.start : x.stop]))
        )
    usable = np.minimum(shares, max(shares) / 2)
    return [places[k] for k in np.argsort(-usable, kind="stable")[: size.crops]]


@dataclass(frozen=True)
class Crops:
    """An image of its own with the axes (crop, channel, t, z, y, x), and a pipeline for it."""

    image: Planes
    pipeline: Pipeline

    @classmethod
    def of(cls, plan: Plan, size: Size) -> Self:
        whole, flat = plan.image.layout, _flat_places(plan.sample, size, plan.pipeline.cell)

        def deepened(plane: Plane, box: Box) -> Place:
            t = _around(box.t.start, size.frames, len(whole.box.t))
            return plane, box.replace(t=t, z=_around(box.z.start, size.planes, len(whole.box.z)))

        if whole.has_single_planes:  # A lazy image would compute its chunks again.
            crops = list(starmap(plan.sample.read_again, flat))
        else:
            crops = plan.image.read([deepened(*whole.block_at(*place)) for place in flat])
        values = as_floats(stacked([each.values for each in crops]))
        layout = Layout(values.shape, 1, whole.alpha).with_axes(
            time=None if whole.time_axis is None else 2,
            depth=None if whole.depth_axis is None else 3,
        )
        axes = {axis: axis for axis in range(values.ndim)}
        maps = {
            name: PixelMap(stacked([each.maps[name] for each in crops]), axes)
            for name in plan.image.maps
        }
        # Floats leave room for bright spots.
        pipeline = replace(plan.pipeline, image=layout.box, dtype=np.dtype(np.float64))
        return cls(Planes(values, layout, maps=maps), pipeline)

    @property
    def raw(self) -> Array:
        return self.image.data  # type: ignore[no-any-return]

    def denoised(self, values: Array, runner: Runner) -> Array:
        return compute_in_memory(
            self.pipeline, replace(self.image, data=values), runner, None
        ).values

    def corrected(self, runner: Runner) -> Array:
        """Return the raw values less what is removed and is no noise, such as stripes."""
        corrections = replace(self, pipeline=self.pipeline.corrections())
        return corrections.denoised(self.raw, runner)
