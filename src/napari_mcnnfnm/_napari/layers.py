"""Layers in, layers out, with no viewer."""

import copy
import math
import threading
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
import zarr
from napari.layers import Image

from .._base.values import cast, result_dtype
from .._formats.description import Axis, Channel, lettered_axes
from .._formats.source import Source
from .._formats.targets import target_format
from .._formats.units import step_size, unit_name
from .._formats.zarr.writer import ome_order
from .._jobs.storing import Job, store
from .._pipeline.options import Options
from .._pipeline.plan import Plan, make_plan
from .._pipeline.record import RECORD_KEY
from .._tiling.in_memory import compute_in_memory
from .._tiling.runner import Runner
from .selection import Selection

_SHARE_OF_MEMORY = 0.4  # of what is free: napari makes copies to show a layer


def fits_in_memory(selection: Selection, options: Options) -> bool:
    image = selection.image
    size = math.prod(image.layout.shape) * result_dtype(options.dtype, image.dtype).itemsize
    return bool(size <= _SHARE_OF_MEMORY * psutil.virtual_memory().available)


def in_layer_dtypes(selection: Selection, result: Any, options: Options) -> list[Any]:
    """Layers of different types were denoised in a common one."""
    pairs = zip(selection.per_layer(result), selection.arrays, strict=True)
    wanted = ((part, result_dtype(options.dtype, np.dtype(array.dtype))) for part, array in pairs)
    return [part if part.dtype == dtype else cast(part, dtype) for part, dtype in wanted]


def _as_source(selection: Selection) -> Source:
    state, layout = selection.states[0], selection.image.layout
    labels = ["C"] * selection.joined + [
        str(label).upper().replace("TIME", "T") for label in state["axis_labels"]
    ]
    planes = tuple(
        labels[axis] if labels[axis] in ("T", "Z") else "Q" for axis in layout.other_axes[:-2]
    )
    kinds = lettered_axes(layout.arranged(planes, "S" if state["rgb"] else "C", "", "Y", "X"))
    axes, origins = list(kinds), selection.state(0, "")["translate"]
    for axis, (step, unit, origin) in enumerate(
        zip(state["scale"], state["units"], origins, strict=True), selection.joined
    ):
        if axis != layout.channel_axis:
            axes[axis] = Axis(kinds[axis].kind, step_size(step), unit_name(unit), float(origin))
    names = tuple(each["name"] for each in selection.states)
    return Source(
        data=selection.image.data,
        axes=tuple(axes),
        name=", ".join(names),
        alpha=layout.alpha,
        colour="rgb" if state["rgb"] else None,
        channels=tuple(map(Channel, names)) if selection.joined else (),
    )


def _stored(selection: Selection, target: Path, job: Job) -> tuple[list[Any], Plan]:
    """Each layer's pyramid, read from the OME-Zarr at `target`."""
    if target.suffix.lower() != ".zarr":
        raise ValueError(f"target={str(target)!r} is no OME-Zarr. End its name in .zarr.")
    if target.exists():  # a layer may be reading from it
        raise FileExistsError(
            f"{target} exists, and a layer's result replaces nothing. Choose a new name."
        )
    kind = target_format(target)
    source, _, _ = kind.fit(_as_source(selection), np.dtype(np.uint8), target)
    plan, back = store(source, target, job), np.argsort(ome_order(source)).tolist()
    levels: list[Any] = []
    for number in range(len(kind.sizes(source))):
        level = zarr.open_array(target.resolve() / str(number), mode="r")
        plain = back == sorted(back) and not selection.joined
        levels.append(selection.per_layer(level if plain else da.from_zarr(level).transpose(back)))
    return [list(pyramid) for pyramid in zip(*levels, strict=True)], plan


def result_layers(
    selection: Selection,
    options: Options,
    target: Path | None,
    cancel: threading.Event | None = None,
) -> tuple[list[Any], Plan]:
    if target is not None:
        arrays, plan = _stored(selection, target, Job(options=options, cancel=cancel))
    elif not fits_in_memory(selection, options):
        raise MemoryError(
            "The result is too large for memory. Use the Denoise widget, which asks where to store "
            'it, or give denoise_layer a target such as "result.zarr".'
        )
    else:
        plan = make_plan(selection.image, options)
        with Runner(options.workers, options.tile_size, cancel) as runner:
            result = compute_in_memory(plan.denoiser, plan.image, runner, options.progress).values
        arrays = in_layer_dtypes(selection, result, options)
    layers = []
    for k, array in enumerate(arrays):
        state = selection.state(k, "denoised")
        state["metadata"][RECORD_KEY] = copy.deepcopy(plan.record)
        layers.append(Image(array, multiscale=target is not None, **state))
    return layers, plan
