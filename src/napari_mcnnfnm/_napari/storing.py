"""Layers as a source for our writers: for a result that is too large, and for saving one."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from .._formats.description import Axis, Channel, lettered_axes
from .._formats.source import Source
from .._formats.targets import ZARR
from .._formats.units import step_size, unit_name
from .._formats.zarr.writer import ome_order
from .._jobs.storing import Job, store
from .._jobs.workspace import check_apart
from .._pipeline.options import Options
from .._pipeline.plan import Plan
from .._pipeline.record import RECORD_KEY
from .._tiling.runner import Progress
from .selection import Selection


def _axes(selection: Selection, origin: Selection) -> tuple[Axis, ...]:
    """A layer's own scale wins over its file's."""
    state, layout, joined = selection.state(0, ""), selection.image.layout, selection.joined
    names = ["C"] * joined + [name.upper().replace("TIME", "T") for name in origin.axis_names]
    planes = tuple(names[k] if names[k] in ("T", "Z") else "Q" for k in layout.other_axes[:-2])
    axes = list(lettered_axes(layout.arranged(planes, "S" if state["rgb"] else "C", "", "Y", "X")))
    for k, (step, unit, start) in enumerate(
        zip(state["scale"], state["units"], state["translate"], strict=True)
    ):
        kind, unit = axes[k + joined].kind, unit_name(unit)
        said = origin.file.axes[k] if origin.file else Axis(kind)
        if step == 1 and not unit:
            start = said.origin + start * (said.step or 1)
            step, unit = said.step, said.unit
        if kind != "C":
            axes[k + joined] = Axis(kind, step_size(step), unit, float(start))
    return tuple(axes)


def _channel(name: str, colormap: Any) -> Channel:
    table = np.rint(255 * colormap.map(np.linspace(0, 1, 256))[:, :3].T).astype(np.uint8)
    return Channel(name).with_table(table)


def _unsaid(state: dict[str, Any]) -> tuple[str, ...]:
    identity = np.eye(len(state["scale"]) + 1)
    turned = not np.allclose(state["rotate"], identity[1:, 1:]) or np.any(state["shear"])
    moved = not np.allclose(getattr(state["affine"], "affine_matrix", state["affine"]), identity)
    return ("its rotation and shear",) * bool(turned) + ("its affine",) * moved


def as_source(selection: Selection, origin: Selection) -> Source:
    """`origin` gave the layers their names and their file, if they are its results."""
    state, layout, file = selection.states[0], selection.image.layout, origin.file
    source = Source(
        data=selection.image.data,
        axes=_axes(selection, origin),
        name=", ".join(origin.names),
        alpha=layout.alpha,
        colour="rgb" if state["rgb"] else None,
        calibration=file.calibration if file else None,
        profile=file.profile if file else None,
        roles=origin.image.roles,
        left_behind=_unsaid(state),
    )
    if state["rgb"]:
        return source
    channels = list(map(_channel, origin.names, selection.colormaps))
    plain = not selection.joined and selection.colormaps[0].name == "gray"
    if file and not selection.joined and len(file.channels) == layout.all_channels:
        tint: dict[str, Any] = {"colour": channels[0].colour, "table": channels[0].table}
        return source.with_channels(
            each if plain else replace(each, **tint) for each in file.channels
        )
    return source if plain else source.with_channels(channels)


def denoise_to_zarr(selection: Selection, target: Path, job: Job) -> tuple[list[Any], Plan]:
    """Each layer's pyramid, read from the OME-Zarr at `target`."""
    if target.suffix.lower() != ".zarr":
        raise ValueError(f"target={str(target)!r} is no OME-Zarr. End its name in .zarr.")
    if target.exists():  # a layer may be reading from it
        raise FileExistsError(
            f"{target} exists, and a layer's result replaces nothing. Choose a new name."
        )
    source, _, _ = ZARR.fit(as_source(selection, selection), np.dtype(np.uint8), target)
    plan, back = store(source, target, job), np.argsort(ome_order(source)).tolist()
    levels: list[Any] = []
    for number in range(len(ZARR.sizes(source))):
        level = zarr.open_array(target.resolve() / str(number), mode="r")
        plain = back == sorted(back) and not selection.joined
        levels.append(selection.per_layer(level if plain else da.from_zarr(level).transpose(back)))
    return [list(pyramid) for pyramid in zip(*levels, strict=True)], plan


def save_result(
    results: Selection,
    origin: Selection,
    target: Path,
    *,
    overwrite: bool,
    in_use: Sequence[Path] = (),
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> None:
    """The values as they are, with the record of their making."""
    check_apart(target, [*origin.paths, *in_use])
    record = results.states[0]["metadata"].get(RECORD_KEY)
    options = Options(sigma=0, strength=0, progress=progress)
    job = Job(options=options, overwrite=overwrite, cancel=cancel, record=record)
    store(replace(as_source(results, origin), alpha_is_sure=True), target, job)
