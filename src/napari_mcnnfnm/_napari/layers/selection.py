"""Presents one or several layers as one image, and its results as layers. It needs no Qt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from ..._api import as_array
from ..._base.advice import Argument, Offer, refusal, warn
from ..._base.axes import CHANNEL_NAMES, ChannelAxis, Layout, numbered
from ..._base.boxes import Array, DType, Index, span
from ..._base.values import stacked, whole_number
from ..._formats.source import Axis, Source
from ..._formats.units import TIME, unit_name
from ..._formats.views import Part
from ..._jobs.naming import stem_of
from ..._noise.maps import SigmaMap
from ..._pipeline.options import Options
from ..._pipeline.stages.along.stage import axes_to_try
from ..._tiling.planes import PixelMap, Planes, computed, role_by_name
from .origins import description_of, origin_of

LayerData = tuple[Array, dict[str, Any]]
_GEOMETRY = ("scale", "translate", "rotate", "shear", "affine")
_NARROW = 8  # A last axis of at most this length may be channels.
_NOT_COPIED = ("data", "multiscale", "visible", "locked_data_level")


def full_size(layer: Any) -> Any:
    data = layer.data[0] if layer.multiscale else layer.data
    if (
        not isinstance(data, np.ndarray)
        and isinstance(data.dtype, np.dtype)
        and not hasattr(data, "dims")
    ):
        as_array(np.empty(0, data.dtype))  # This checks the dtype without reading the array.
        return data
    return as_array(data)


def _unnumbered(name: str) -> str:
    """Remove the number that napari adds to a name that is taken."""
    return re.sub(r" \[\d+\]$", "", name)


def check_kind(layer: Any) -> None:
    if not isinstance(layer, Layer):
        raise TypeError(
            f"A {type(layer).__name__} is no napari layer. "
            "Give Image layers, or use denoise for arrays."
        )
    if not isinstance(layer, Image):
        raise TypeError(
            f"{layer.name!r} is a {type(layer).__name__} layer, whose values are no measurements. "
            "Select an Image layer."
        )


def check_alike(first: Any, other: Any) -> None:
    if first.rgb or other.rgb:
        colour = first if first.rgb else other
        raise ValueError(
            f"{colour.name!r} is a colour image, "
            f"so {first.name!r} and {other.name!r} cannot be channels of one. "
            "Denoise them one at a time."
        )
    differing = "shape" if full_size(first).shape != full_size(other).shape else None
    for name in () if differing else _GEOMETRY:
        ours, theirs = (
            getattr(getattr(layer, name), "affine_matrix", getattr(layer, name))
            for layer in (first, other)
        )
        if not np.allclose(ours, theirs, rtol=1e-9, atol=0):
            differing = name
    if differing or first.units != other.units:
        raise ValueError(
            f"{first.name!r} and {other.name!r} do not line up in {differing or 'units'}. "
            "Select only the channels of one image."
        )


def check_channels(layers: Sequence[Any]) -> None:
    for layer in layers:
        check_kind(layer)
    for other in layers[1:]:
        check_alike(layers[0], other)


def _axis_names(layer: Any, file: Source | None, count: int) -> tuple[str, ...]:
    """Name the axes by the layer's labels, its file or a unit of time. Numbers are no names."""
    names = [""] * count if file is None else [axis.label for axis in file.axes]
    for k, (label, unit) in enumerate(zip(layer.axis_labels, layer.units, strict=True)):
        if not re.fullmatch(r"(axis )?-?\d*", str(label)):
            names[k] = str(label)
        elif not names[k] and "t" not in names and unit_name(unit) in TIME:
            names[k] = "t"
    return tuple(names)


def _roles(layer: Any, file: Source | None, count: int) -> tuple[str, ...]:
    """Return the axes' roles. The layer's labels and units win over the file, if they differ."""
    of_file = [Axis("Q")] * count if file is None else file.axes
    roles = [""] * count if file is None else list(file.stated_roles)
    for k, (label, unit, step) in enumerate(
        zip(layer.axis_labels, layer.units, layer.scale, strict=True)
    ):
        of_layer = Axis("Q", float(step), unit_name(unit))
        if str(label) != of_file[k].label and role_by_name(str(label)):
            roles[k] = role_by_name(str(label))
        elif of_layer.unit != of_file[k].unit or of_layer.step != of_file[k].step:
            roles[k] = roles[k] or of_layer.role
    return tuple(roles)


def _own_layout(layer: Any, shape: tuple[int, ...], file: Source | None) -> Layout:
    if layer.rgb:
        return Layout(shape, len(shape) - 1, int(shape[-1] == 4))
    labels = [str(label).lower() for label in layer.axis_labels]
    named = [axis for axis, label in enumerate(labels) if label in CHANNEL_NAMES]
    if named and len(shape) > 2:
        return Layout(shape, named[0])
    if file and len(shape) > 2 and (stated := [k for k in "SC" if k in file.kinds]):
        return Layout(shape, file.kinds.index(stated[0]), file.alpha)
    if len(shape) > 2 and 1 < shape[-1] <= _NARROW:
        warn(
            f"{layer.name!r} is only {shape[-1]} pixels wide. If that axis holds channels, give ",
            Offer("channel_axis", -1),
            ".",
        )
    return Layout(shape, None)


@dataclass(frozen=True)
class _Stacked:
    """Several layers' arrays, joined along a new first axis."""

    arrays: Sequence[Any]
    shape: tuple[int, ...]

    @property
    def dtype(self) -> DType:
        dtypes = [np.dtype(array.dtype) for array in self.arrays]
        return dtypes[0] if len(set(dtypes)) == 1 else np.result_type(*dtypes)

    def __getitem__(self, index: Index) -> Array:
        return stacked([computed(array[index[1:]]) for array in self.arrays[index[0]]])


class Selection:
    """A snapshot of layers that a worker can use while the viewer changes or removes them."""

    def __init__(
        self,
        layers: Sequence[Any],
        channel_axis: ChannelAxis = "auto",
        plane: Sequence[int] | None = None,
    ) -> None:
        if not layers:
            raise ValueError("No layer is selected. Select an Image layer.")
        check_channels(layers)
        try:
            self.arrays = [full_size(layer) for layer in layers]
        except TypeError as error:
            raise TypeError(f"{layers[0].name!r}: {error}") from None
        self.states = [layer.as_layer_data_tuple()[1] for layer in layers]
        self.colormaps = [layer.colormap for layer in layers]
        self.smallest_levels = [
            layer.data[-1].shape if layer.multiscale else () for layer in layers
        ]
        self.joined = len(layers) > 1
        self.ids = [str(layer.unique_id) for layer in layers]
        self.origins = list(map(origin_of, layers))
        self.paths = tuple(
            dict.fromkeys(Path(p) for origin in self.origins for p in origin["paths"])
        )
        self.files = list(map(description_of, layers))
        self.file = self.files[0]
        self.axis_names = _axis_names(layers[0], self.file, len(self.arrays[0].shape))
        self.layer_layout = layout = self._layout(layers, channel_axis)
        shape, self.start = list(layout.shape), [0] * len(layout.shape)
        if plane is not None:
            if len(plane) != len(layout.stack):
                raise ValueError(
                    f"plane={plane!r} does not fit planes of the shape {layout.stack}. "
                    "Give one index for each."
                )
            for axis, place in zip(layout.other_axes, plane, strict=False):
                self.start[axis], shape[axis] = whole_number("plane", place, 0, shape[axis] - 1), 1
        self._all_planes = Layout((len(layers), *layout.shape), 0) if self.joined else layout
        if self.joined:
            layout = Layout((len(layers), *shape), 0)
        else:
            layout = Layout(tuple(shape), layout.channel_axis, layout.alpha)
        kept = tuple(map(span, self.start, shape))
        parts = [array if plane is None else Part(array, kept) for array in self.arrays]
        data = _Stacked(parts, layout.shape) if self.joined else parts[0]
        names = self.axis_names
        self.image = Planes(
            data,
            layout,
            ("",) * self.joined + names,
            self._channel_names(),
            ("",) * self.joined + _roles(layers[0], self.file, len(names)),
            counts_back=True,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(state["name"] for state in self.states)

    @property
    def title(self) -> str:
        """The image's name for files and tables, without a channel's name or napari's number."""
        names = [_unnumbered(name) for name in self.names]
        if not self.joined:
            return names[0]
        titles = {origin.get("title") for origin in self.origins}
        if len(titles) == 1 and (title := titles.pop()):
            return title
        return stem_of(self.paths[0]) if len(self.paths) == 1 else ", ".join(names)

    def _channel_names(self) -> tuple[str, ...]:
        axis = self.layer_layout.channel_axis
        if axis is None:
            return self.names
        if self.file and self.file.kinds[axis] == "C" and self.file.channels:
            return tuple(channel.name for channel in self.file.channels)
        return ("red", "green", "blue") if self.states[0]["rgb"] else ()

    def options(self, options: Options) -> Options:
        """Translate `along` from a layer's axes to the image's, which has one more if joined.

        A map of sigma is cut to the chosen plane.
        """
        if isinstance(options.sigma, SigmaMap) and self.image.layout != self._all_planes:
            options = replace(options, sigma=self._in_the_plane(options.sigma))
        if options.along in (None, "auto"):
            return options
        axes = axes_to_try(Planes(None, self.layer_layout, self.axis_names), options.along)
        requested = options.along if isinstance(options.along, tuple) else (options.along,)
        pairs = zip(requested, axes, strict=True)
        along: Any = tuple(name if isinstance(name, str) else k + self.joined for name, k in pairs)
        return replace(options, along=along if len(along) > 1 else along[0])

    def _in_the_plane(self, sigma: SigmaMap) -> SigmaMap:
        if (fitted := PixelMap.fitted(sigma.data, self._all_planes)) is None:
            return sigma
        spans = zip([0] * self.joined + self.start, self.image.layout.shape, strict=True)
        index = fitted.index(tuple(slice(start, start + length) for start, length in spans))
        return replace(sigma, data=sigma.data[index])

    def _layout(self, layers: Sequence[Any], channel_axis: ChannelAxis) -> Layout:
        """Return the layout of one layer's array."""
        shape = tuple(map(int, self.arrays[0].shape))
        if channel_axis == "auto":
            return Layout(shape, None) if self.joined else _own_layout(layers[0], shape, self.file)
        if self.joined and channel_axis is not None:
            fix = " was given, but several layers are channels. Leave it out, or select one layer."
            raise refusal(Argument("channel_axis", channel_axis), fix)
        layout = Layout.of(shape, numbered(channel_axis, self.axis_names))
        if layers[0].rgb and layout.channel_axis != len(shape) - 1:
            problem = f"{layers[0].name!r} has its colours on the last axis, so "
            raise refusal(
                problem, Argument("channel_axis", channel_axis), " cannot be. Leave it out."
            )
        return layout

    def per_layer(self, array: Any) -> list[Any]:
        return [array[c] for c in range(len(self.states))] if self.joined else [array]

    def state(self, k: int, suffix: str, corner: Sequence[int] | None = None) -> dict[str, Any]:
        """Return the state of a new layer like the k-th, which begins at `corner` of the image."""
        state = {name: value for name, value in self.states[k].items() if name not in _NOT_COPIED}
        start = np.add(self.start, 0 if corner is None else corner[self.joined :])[
            : len(state["scale"])
        ]
        if start.any():
            placement = CompositeAffine(**{name: state[name] for name in _GEOMETRY[:4]})
            state["translate"] = placement(start)
        return state | {"name": f"{state['name']} {suffix}", "metadata": dict(state["metadata"])}

    def saved_name(self, k: int) -> str:
        """Return the k-th layer's name for a file: its own, unless we chose that."""
        origin, name = self.origins[k], self.names[k]
        is_ours = _unnumbered(name) == origin.get("given_name")
        return origin.get("channel_name", name) if is_ours else name
