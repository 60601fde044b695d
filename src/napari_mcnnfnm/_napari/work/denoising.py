"""Denoises layers into new layers, without a viewer."""

import math
import threading
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from napari.layers import Image

from ..._base.axes import Layout
from ..._base.boxes import PLANE
from ..._base.types import Array
from ..._base.values import cast, result_dtype
from ..._jobs.levels import halved_values
from ..._jobs.storing import Job
from ..._pipeline.options import Options
from ..._pipeline.plan import Plan, make_plan
from ..._pipeline.record import RECORD_KEY
from ..._pipeline.sigmas import NoiseScale
from ..._tiling.blocks import Tally
from ..layers.origins import ORIGIN_KEY
from ..layers.removed import NOISE_SCALES
from ..layers.selection import Selection
from ..messages import in_plain_words
from .storing import denoise_to_zarr

_SHARE_OF_MEMORY = 0.4  # A result may take this share of the free memory, as napari copies it.


@dataclass(frozen=True)
class Order:
    """One image to denoise."""

    selection: Selection
    options: Options
    target: Path | None = None
    suffix: str = "denoised"
    keeps_pyramids: bool = False


@dataclass(frozen=True)
class NewLayers:
    layers: list[Any]
    plan: Plan
    notes: list[str]  # These say what was chosen and done.


def fits_in_memory(selection: Selection, options: Options) -> bool:
    image = selection.image
    size = math.prod(image.layout.shape) * result_dtype(options.dtype, image.dtype).itemsize
    return bool(size <= _SHARE_OF_MEMORY * psutil.virtual_memory().available)


def in_layer_dtypes(selection: Selection, result: Any, plan: Plan) -> list[Any]:
    """Split a result into layers, each in its own dtype. They were denoised in a common one."""
    pairs = zip(selection.per_layer(result), selection.arrays, strict=True)
    wanted = ((part, plan.dtype_for(np.dtype(array.dtype))) for part, array in pairs)
    return [part if part.dtype == dtype else cast(part, dtype) for part, dtype in wanted]


def _pyramid(array: Array, layout: Layout, narrowest: int) -> list[Array]:
    levels, (y, x) = [array], layout.other_axes[-2:]
    while levels[-1].shape[x] > narrowest + 1 or (len(levels) < 2 and array.shape[x] > 1):
        half = halved_values(np.moveaxis(levels[-1], (y, x), PLANE))
        levels.append(np.moveaxis(half, PLANE, (y, x)))
    return levels


def _in_memory(
    order: Order, options: Options, cancel: threading.Event | None
) -> tuple[list[Any], Plan, Tally]:
    selection = order.selection
    if not fits_in_memory(selection, options):
        raise MemoryError(
            "The result is too large for memory. "
            "Use the Denoise widget, which asks where to store it, "
            'or give denoise_layer a target such as "result.zarr".'
        )
    plan = make_plan(selection.image, options)
    block = plan.compute(cancel)
    arrays, layout = in_layer_dtypes(selection, block.values, plan), selection.layer_layout
    for k, smallest in enumerate(selection.smallest_levels):
        if order.keeps_pyramids and smallest:
            arrays[k] = _pyramid(arrays[k], layout, smallest[layout.other_axes[-1]])
    return arrays, plan, block.tally


def carry_out(order: Order, cancel: threading.Event | None = None) -> NewLayers:
    selection, options = order.selection, order.selection.options(order.options)
    if order.target is None:
        arrays, plan, tally = _in_memory(order, options, cancel)
    else:
        job = Job(options=options, cancel=cancel)
        arrays, (plan, tally) = denoise_to_zarr(selection, order.target, job)
    layers, group = [], uuid.uuid4().hex
    for k, array in enumerate(arrays):
        state, origin = selection.state(k, order.suffix), selection.origins[k]
        state["metadata"][ORIGIN_KEY] = origin | {
            "paths": [*origin["paths"], *[str(order.target)] * (order.target is not None)],
            "shape": origin.get("shape", list(selection.arrays[k].shape)),
            "group": group,
            "place": k,
            "sources": selection.ids,
            "title": f"{selection.title} {order.suffix}",
            "given_name": state["name"],
            "channel_name": selection.saved_name(k),
        }
        state["metadata"][RECORD_KEY] = plan.record()
        layers.append(Image(array, multiscale=isinstance(array, list), **state))
    NOISE_SCALES[layers[0]] = NoiseScale.of(plan.pipeline, plan.image)
    notes = [in_plain_words(plan.describe_choices()), *tally.in_words()]
    return NewLayers(layers, plan, list(filter(None, notes)))
