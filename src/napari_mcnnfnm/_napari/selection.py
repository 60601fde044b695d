"""One or several layers as one image, and its results as layers again. No Qt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from .._api import as_array
from .._base.axes import ChannelAxis, Layout
from .._base.checks import warn, whole_number
from .._base.types import Array, DType, Index
from .._tiling.planes import Planes, is_dask

_GEOMETRY = ("scale", "translate", "rotate", "shear", "affine")
_NOT_COPIED = ("data", "multiscale", "visible", "locked_data_level")


def _full_size(layer: Any) -> Any:
    data = layer.data[0] if layer.multiscale else layer.data
    if (
        not isinstance(data, np.ndarray)
        and isinstance(data.dtype, np.dtype)
        and not hasattr(data, "dims")
    ):
        as_array(np.empty(0, data.dtype))  # checks the type of what must not be read whole
        return data
    return as_array(data)


def _check_kind(layer: Any) -> None:
    if not isinstance(layer, Layer):
        raise TypeError(
            f"A {type(layer).__name__} is no napari layer. Give Image layers, or use "
            "denoise for arrays."
        )
    if not isinstance(layer, Image):
        raise TypeError(
            f"{layer.name!r} is a {type(layer).__name__} layer, whose values are no measurements. "
            "Select an Image layer."
        )


def _check_alike(first: Any, other: Any) -> None:
    if first.rgb or other.rgb:
        colour = first if first.rgb else other
        raise ValueError(
            f"{colour.name!r} is a colour image, so {first.name!r} and {other.name!r} cannot be "
            "channels of one. Denoise them one at a time."
        )
    differing = "shape" if _full_size(first).shape != _full_size(other).shape else None
    for name in () if differing else _GEOMETRY:
        ours, theirs = (
            getattr(getattr(each, name), "affine_matrix", getattr(each, name))
            for each in (first, other)
        )
        if not np.allclose(ours, theirs, rtol=1e-9, atol=0):
            differing = name
    if differing or first.units != other.units:
        raise ValueError(
            f"{first.name!r} and {other.name!r} do not line up: they differ in "
            f"{differing or 'units'}. "
            "Select only the channels of one image."
        )


def _own_layout(layer: Any, shape: tuple[int, ...]) -> Layout:
    if layer.rgb:
        return Layout(shape, len(shape) - 1, int(shape[-1] == 4))
    labels = [str(label).lower() for label in layer.axis_labels]
    named = [axis for axis, label in enumerate(labels) if label in ("c", "channel", "channels")]
    if named and len(shape) > 2:
        return Layout(shape, named[0])
    if Layout.of(shape, "auto").channel_axis is not None and shape[-1] > 1:
        warn(
            f"{layer.name!r} is only {shape[-1]} pixels wide. If that axis holds channels, give "
            "channel_axis=-1."
        )
    return Layout(shape, None)


@dataclass(frozen=True)
class _Stacked:
    """The layers' arrays from `start` on. Several are joined along a new first axis."""

    arrays: Sequence[Any]
    start: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def dtype(self) -> DType:
        dtypes = [np.dtype(array.dtype) for array in self.arrays]
        return dtypes[0] if len(set(dtypes)) == 1 else np.result_type(*dtypes)

    def __getitem__(self, index: Index) -> Array:
        inner = slice(len(self.arrays) > 1, None)
        spans = (
            part.indices(length)
            for part, length in zip(index[inner], self.shape[inner], strict=True)
        )
        shifted = tuple(
            slice(low + by, high + by) for (low, high, _), by in zip(spans, self.start, strict=True)
        )
        pieces = [array[shifted] for array in self.arrays]
        pieces = [
            np.asanyarray(each.compute(scheduler="synchronous") if is_dask(each) else each)
            for each in pieces
        ]
        if len(pieces) == 1:
            return pieces[0]  # type: ignore[no-any-return]
        stack: Any = np.ma.stack if any(map(np.ma.isMaskedArray, pieces)) else np.stack
        return stack(pieces[index[0]])  # type: ignore[no-any-return]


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
        for layer in layers:
            _check_kind(layer)
        for other in layers[1:]:
            _check_alike(layers[0], other)
        try:
            self.arrays = [_full_size(layer) for layer in layers]
        except TypeError as error:
            raise TypeError(f"{layers[0].name!r}: {error}") from None
        self.states = [layer.as_layer_data_tuple()[1] for layer in layers]
        self.joined = len(layers) > 1
        self.layer_layout = layout = self._layout(layers, channel_axis)
        shape, self.start = list(layout.shape), [0] * len(layout.shape)
        if plane is not None:
            if len(plane) != len(layout.stack):
                raise ValueError(
                    f"plane={plane!r} does not fit planes of the shape {layout.stack}. Give one "
                    "index for each."
                )
            for axis, place in zip(layout.other_axes, plane, strict=False):
                self.start[axis], shape[axis] = whole_number("plane", place, 0, shape[axis] - 1), 1
        if self.joined:
            layout = Layout((len(layers), *shape), 0)
        else:
            layout = Layout(tuple(shape), layout.channel_axis, layout.alpha)
        whole = not self.joined and plane is None
        self.image = Planes(
            self.arrays[0] if whole else _Stacked(self.arrays, tuple(self.start), layout.shape),
            layout,
        )

    def _layout(self, layers: Sequence[Any], channel_axis: ChannelAxis) -> Layout:
        """Of one layer's array."""
        shape = tuple(map(int, self.arrays[0].shape))
        if channel_axis == "auto":
            return Layout(shape, None) if self.joined else _own_layout(layers[0], shape)
        if self.joined and channel_axis is not None:
            raise ValueError(
                f"channel_axis={channel_axis!r} was given, but several layers are the channels "
                "themselves. Leave it out, or select one layer."
            )
        layout = Layout.of(shape, channel_axis)
        if layers[0].rgb and layout.channel_axis != len(shape) - 1:
            raise ValueError(
                f"{layers[0].name!r} has its colours on the last axis, so "
                f"channel_axis={channel_axis!r} cannot be. Leave it out."
            )
        return layout

    def per_layer(self, array: Any) -> list[Any]:
        return [array[c] for c in range(len(self.states))] if self.joined else [array]

    def state(self, k: int, suffix: str, corner: Sequence[int] | None = None) -> dict[str, Any]:
        """For a new layer like the k-th, whose data begin at `corner` of the image."""
        state = {name: value for name, value in self.states[k].items() if name not in _NOT_COPIED}
        start = np.add(self.start, 0 if corner is None else corner[self.joined :])[
            : len(state["scale"])
        ]
        if start.any():
            placement = CompositeAffine(**{name: state[name] for name in _GEOMETRY[:4]})
            state["translate"] = placement(start)
        return state | {"name": f"{state['name']} {suffix}", "metadata": dict(state["metadata"])}
