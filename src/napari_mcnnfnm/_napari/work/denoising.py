"""Denoises layers into new layers without a viewer, and passes them to our writers."""

import math
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
import zarr
from napari.layers import Image

from ..._base.advice import no_warnings
from ..._base.axes import Layout
from ..._base.boxes import PLANE, Array, Box
from ..._base.values import cast, result_dtype
from ..._formats.registry import open_source
from ..._formats.source import Axis, Channel, Source, lettered_axes
from ..._formats.targets import ZARR
from ..._formats.units import converted, step_size, unit_name
from ..._formats.zarr.writer import ome_order
from ..._jobs.storing import Job, Stored, halved_values, save, store
from ..._jobs.workspace import check_apart
from ..._pipeline.options import Options
from ..._pipeline.pipeline import NoiseScale
from ..._pipeline.plan import Plan, make_plan
from ..._pipeline.record import RECORD_KEY
from ..._tiling.blocks import Tally
from ..._tiling.runner import Progress
from ..layers.origins import ORIGIN_KEY, exif_of
from ..layers.removed import NOISE_SCALES
from ..layers.selection import Selection
from ..messages import in_plain_words

_MOST_COMPARED = 256  # At most this many planes are compared.
_SHARE_OF_MEMORY = 0.4  # A result may take this share of the free memory, as napari copies it.


def _placed(of_file: Axis, step: float, unit: str | None, start: float) -> Axis:
    """Combine a layer's scale and its file's. The layer's wins only if it has a unit."""
    if unit or not of_file.step:
        known = bool(unit) or step != 1
        return Axis(of_file.kind, step_size(step) if known else None, unit, start)
    is_files = np.isclose(step, of_file.step) and step != 1
    origin = start or of_file.origin if is_files else of_file.origin + start / step * of_file.step
    return Axis(of_file.kind, of_file.step, of_file.unit, origin)


def _axes(selection: Selection) -> tuple[Axis, ...]:
    state, layout, joined = selection.state(0, ""), selection.image.layout, selection.joined
    names = ["C"] * joined + [name.upper().replace("TIME", "T") for name in selection.axis_names]
    planes = tuple(names[k] if names[k] in ("T", "Z") else "Q" for k in layout.other_axes[:-2])
    axes = list(lettered_axes(layout.arranged(planes, "S" if state["rgb"] else "C", "", "Y", "X")))
    # Our reader has taken the stage's position off. Split Stack leaves the last axes in place.
    shifts = [*[0.0] * len(state["scale"]), *selection.origins[0].get("shift", ())]
    places = state["scale"], state["units"], state["translate"], shifts[-len(state["scale"]) :]
    for k, (step, unit, start, shift) in enumerate(zip(*places, strict=True)):
        if (kind := axes[k + joined].kind) != "C":
            of_file = replace(selection.file.axes[k], kind=kind) if selection.file else Axis(kind)
            if of_file.unit and (name := unit_name(unit)):
                shift = converted(shift, of_file.unit, name) or 0.0
            axes[k + joined] = _placed(of_file, float(step), unit_name(unit), float(start + shift))
    return tuple(axes)


def _channel(name: str, colormap: Any) -> Channel:
    table = np.rint(255 * colormap.map(np.linspace(0, 1, 256))[:, :3].T).astype(np.uint8)
    return Channel(name).with_table(table)


def _unstorable(state: dict[str, Any]) -> tuple[str, ...]:
    identity = np.eye(len(state["scale"]) + 1)
    turned = not np.allclose(state["rotate"], identity[1:, 1:]) or np.any(state["shear"])
    moved = not np.allclose(getattr(state["affine"], "affine_matrix", state["affine"]), identity)
    return ("its rotation and shear",) * bool(turned) + ("its affine",) * moved


def _channels(selection: Selection, names: Sequence[str]) -> Iterator[Channel]:
    """Yield the channels' descriptions. The display window is left to the viewer."""
    plain = not selection.joined and selection.colormaps[0].name == "gray"
    per_layer = 1 if selection.joined else selection.image.layout.all_channels
    for k, file in enumerate(selection.files):
        tint = _channel(names[k], selection.colormaps[k])
        for channel in (
            file.channels if file and len(file.channels) == per_layer else [Channel()] * per_layer
        ):
            channel = replace(channel, window=(), limits=())
            if not plain:
                channel = replace(channel, colour=tint.colour, table=tint.table)
            is_named = per_layer == 1 and (selection.joined or not (plain or channel.name))
            yield replace(channel, name=tint.name) if is_named else channel


def as_source(selection: Selection, names: Sequence[str] = ()) -> Source:
    state, layout, file = selection.states[0], selection.image.layout, selection.file
    names = names or [selection.saved_name(k) for k in range(len(selection.states))]
    source = Source(
        data=selection.image.data,
        axes=_axes(selection),
        name=", ".join(filter(None, names)) or selection.names[0],
        alpha=layout.alpha,
        colour="rgb" if state["rgb"] else None,
        calibration=file.calibration if file else None,
        profile=file.profile if file else None,
        exif=exif_of(selection.paths[0]) if selection.paths else {},
        header=file.header if file else None,
        rows_go_up=bool(file and file.rows_go_up),
        roles=selection.image.roles,
        left_behind=_unstorable(state),
    )
    return source if state["rgb"] else source.with_channels(_channels(selection, names))


def denoise_to_zarr(selection: Selection, target: Path, job: Job) -> tuple[list[Any], Stored]:
    """Denoise into an OME-Zarr at `target`, and return each layer's pyramid from there."""
    if target.suffix.lower() != ".zarr":
        raise ValueError(f"target={str(target)!r} is no OME-Zarr. End its name in .zarr.")
    if target.exists():  # A layer may be reading from it.
        raise FileExistsError(
            f"{target} exists, and a layer's result replaces nothing. Choose a new name."
        )
    source, _, _ = ZARR.fit(as_source(selection), np.dtype(np.uint8), target)
    stored, back = store(source, target, job), np.argsort(ome_order(source)).tolist()
    levels: list[Any] = []
    for number in range(len(ZARR.sizes(source))):
        level = zarr.open_array(target.resolve() / str(number), mode="r")
        plain = back == sorted(back) and not selection.joined
        levels.append(selection.per_layer(level if plain else da.from_zarr(level).transpose(back)))
    return [list(pyramid) for pyramid in zip(*levels, strict=True)], stored


def _holds(target: Path, source: Selection) -> bool:
    """Tell whether a file holds a layer's pixels, for a layer that does not know its origin."""
    layout = source.image.layout
    box = Box.whole((1, 1, 8, 64)).cut_to(layout.box)
    corner = source.image.plane(layout.plane(0), box)[0]
    with suppress(OSError, TypeError, ValueError), no_warnings():
        file = open_source(target).with_channel_axis("auto")
        if file.layout.size == layout.size:
            planes = map(file.layout.plane, range(min(file.layout.plane_count, _MOST_COMPARED)))
            return any(
                np.array_equal(stored, corner)
                for at in planes
                for stored in file.image.plane(at, box)
            )
    return False


def save_result(
    results: Selection,
    sources: Selection | None,
    target: Path,
    *,
    overwrite: bool,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Path:
    """Save the values as they are, with their record. The layers may have been renamed."""
    check_apart(target, results.paths)
    if sources and not sources.paths and target.exists() and _holds(target, sources):
        check_apart(target, [target])
    names = [results.saved_name(k) for k in range(len(results.states))]
    for k, origin in enumerate(results.origins if sources else ()):
        if sources and names[k] == origin.get("channel_name"):
            names[k] = sources.saved_name(k)
    job = Job(options=Options(progress=progress), overwrite=overwrite, cancel=cancel)
    save(as_source(results, names), results.states[0]["metadata"][RECORD_KEY], target, job)
    return target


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
