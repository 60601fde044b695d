"""Opens a microscope's file as lazy layers, through the readers that the command uses."""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np

from .._base.advice import warn
from .._formats.registry import (
    files_in,
    holds_images,
    images_at,
    is_a_folder_of_images,
    is_one_image,
    source_suffix,
)
from .._formats.source import TINTS, Axis, Channel, Source, tint_of
from .._formats.tiff.ndtiff import NDTIFF_INDEX
from .._formats.units import SYMBOLS, converted
from .._formats.zarr.reader import is_zarr
from .._jobs.naming import stem_of
from .._pipeline.record import RECORD_KEY
from .._pipeline.warm_up import start_compiling
from .._tiling.planes import computed
from .layers.lineage import Lineage
from .layers.origins import ORIGIN_KEY, Origin, arranged, is_rgb

LayerData = tuple[Any, dict[str, Any], str]

_MOST_LAYERS = 12  # More channels are a spectrum, and get a slider.
_CHUNK, _LARGEST_PLAIN = 2048, 4096  # A plane with a longer side is shown through a pyramid.


@dataclass(frozen=True)
class _Indexable:
    """Lets dask index our arrays with numbers and steps. They take only plain slices."""

    data: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        spans = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        ends = [
            (e, e) if isinstance(e, int) else sorted((e[0], e[-1])) if e else (0, 0) for e in spans
        ]
        values = self.data[tuple(slice(low, high + 1) for low, high in ends)]
        rest = (0 if isinstance(e, int) else slice(None, None if e else 0, e.step) for e in spans)
        return values[tuple(rest)]


def _levels(source: Source) -> list[Any]:
    """Return a pyramid: the file's own levels where they fit, or else every second pixel."""
    picture = slice(-3, -1) if is_rgb(source) else slice(-2, None)

    def lazy(data: Any) -> Any:
        view = arranged(source, data).data
        chunks = np.ones(len(view.shape), int)
        chunks[picture.start :], meta = _CHUNK, np.empty((0,) * len(view.shape), view.dtype)
        array = _Indexable(view, view.shape, view.dtype)
        return da.from_array(
            array, tuple(chunks), name=False, asarray=False, fancy=False, meta=meta
        )

    levels, copies = [lazy(source.data)], iter(source.copies)
    while max(levels[-1].shape[picture]) > (_CHUNK if levels[1:] else _LARGEST_PLAIN):
        index = [slice(None)] * levels[0].ndim
        index[picture] = [slice(None, None, 2)] * 2
        smaller = levels[-1][tuple(index)]
        # A copy only speeds up the display, so one that is missing or damaged is done without.
        with suppress(Exception):
            stored = lazy(next(copies)())
            ratios = np.divide(levels[-1].shape, stored.shape)
            alike = np.ptp(ratios[picture]) < 0.05 and np.count_nonzero(ratios != 1) == 2
            smaller = stored if alike and stored.dtype == smaller.dtype else smaller
        levels.append(smaller)
    return levels


def _range(data: Any) -> tuple[float, float] | None:
    """Return the range of a stack's middle and ends. napari's guess is often from a dark plane."""
    places = [[0] * (data.ndim - 2), [n // 2 for n in data.shape[:-2]], [-1] * (data.ndim - 2)]
    planes = (np.ma.compressed(computed(data[tuple(at)])) for at in set(map(tuple, places)))
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    return (
        (float(values.min()), float(values.max()))
        if values.size and values.min() < values.max()
        else None
    )


def _look(channel: Channel, fallback: str, data: Any) -> dict[str, Any]:
    names = {"": fallback} | {colour: name for name, colour in TINTS.items()}
    colormap: Any = names.get(channel.colour, f"#{channel.colour}")
    if channel.table:
        colormap = {"colors": channel.display_table.T / 255, "name": channel.name or "of the file"}
    known = len(channel.window) == 2 and channel.window[0] < channel.window[1]
    return {"colormap": colormap, "contrast_limits": channel.window if known else _range(data)}


def _start_of(axis: Axis, first: Source) -> float:
    """Return where the `first` image begins along this axis, in that axis's unit."""
    same = next((each for each in first.axes if each.label == axis.label and each.step), None)
    if same is None or not axis.step:
        return axis.origin * bool(axis.step)
    return converted(same.origin, same.unit, axis.unit) or same.origin


def _layers(source: Source, origin: Origin, first: Source) -> Iterator[LayerData]:
    """Yield an image's layers, placed against the `first` image of its file.

    At their stage positions, the images of two files would lie far apart.
    """
    title = origin["title"]
    shown, levels = arranged(source, source.data), _levels(source)
    count = shown.length("C") if source.layout.all_channels == shown.length("C") else 1
    count = count if count <= _MOST_LAYERS else 1
    axes = [axis for axis in shown.axes if not (axis.kind == "C" and count > 1)]
    axes = axes[: len(axes) - is_rgb(source)]
    shift = [_start_of(axis, first) for axis in axes]
    state = {
        "rgb": is_rgb(source),
        "multiscale": len(levels) > 1,
        "scale": [axis.step or 1 for axis in axes],
        "translate": [
            (axis.origin - by) * bool(axis.step) for axis, by in zip(axes, shift, strict=True)
        ],
        "units": [axis.unit if axis.step and axis.unit in SYMBOLS else "pixel" for axis in axes],
        "axis_labels": [axis.label or str(k - len(axes)) for k, axis in enumerate(axes)],
        "blending": "additive" if count > 1 else "translucent",
    }
    channels = source.channels if len(source.channels) == count else [Channel()] * count
    for c, channel in enumerate(channels):
        pyramid = [level[..., c, :, :] for level in levels] if count > 1 else levels
        name = f"{title} {channel.name or f'C{c + 1}'}" if count > 1 else title
        fallback = tint_of(c) if count > 1 else "gray"
        fallback = "gray_r" if source.colour == "inverted" else fallback
        metadata: dict[str, Any] = (
            {RECORD_KEY: copy.deepcopy(source.record)} if source.record else {}
        )
        if position := {axis.label: axis.origin for axis in source.axes if axis.origin}:
            metadata["stage_position"] = position
        metadata[ORIGIN_KEY] = origin | {
            "shift": shift,
            "channel": c if count > 1 else None,
            "shape": list(pyramid[0].shape),
            "place": c,
            "given_name": name,
            "channel_name": channel.name,
        }
        look = {} if is_rgb(source) else _look(channel, fallback, pyramid[-1])
        look |= {"name": name, "metadata": metadata}
        yield pyramid if pyramid[1:] else pyramid[0], state | look, "image"


def _images(path: Path, errors: list[Exception]) -> Iterator[tuple[Source, list[LayerData]]]:
    """Yield each of a file's images with its layers. Those that fail go into `errors`."""
    first = None
    try:
        entries = images_at(path)
    except (OSError, TypeError, ValueError) as error:
        errors.append(error)
        return
    for number, entry in enumerate(entries):
        try:
            source = entry.open().with_channel_axis("auto")
        except (TypeError, ValueError) as error:
            errors.append(error)
            continue
        first = first or source
        title = path.name if is_a_folder_of_images(path) else stem_of(path)
        if entries[1:]:
            title = entry.name if title in entry.name else f"{title} {entry.name or number}"
        paths = list(map(str, dict.fromkeys([path, *source.files])))
        origin = Origin(paths=paths, image=number, group=f"{path} {number}", title=title)
        yield source, list(_layers(source, origin, first))


def read(requested: str | list[str]) -> list[LayerData]:
    """Return a file's or a folder's layers. The first image lies on top, and alone shows."""
    path = Path(requested if isinstance(requested, str) else requested[0]).absolute()
    path = path.parent if path.name == NDTIFF_INDEX else path
    are_separate = is_a_folder_of_images(path) and not is_one_image(path)
    layers, errors, covered = list[LayerData](), list[Exception](), set[Path]()
    for file in files_in(path) if are_separate else [path]:
        for source, new in () if file.resolve() in covered else _images(file, errors):
            covered |= {each.resolve() for each in source.files}
            layers[:0] = [
                (data, state | {"visible": not layers}, kind) for data, state, kind in new
            ]
    if not layers:
        raise errors[0]
    for failure in errors:
        warn(f"One image is left out. {failure}")
    start_compiling()
    if viewer := napari.current_viewer():
        Lineage.of(viewer)  # It selects all of the channels, and closes the file after the last.
    return layers


def reader_for(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    paths = [path] if isinstance(path, str) else path
    if len(paths) != 1 or "://" in str(paths[0]):
        return None
    if (file := Path(paths[0])).is_dir():
        return read if is_zarr(file) or holds_images(file) else None
    return read if source_suffix(file) or file.name == NDTIFF_INDEX else None
