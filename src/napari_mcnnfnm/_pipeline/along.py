"""Which axis's planes help each other, and with which passes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.axes import Plane
from .._base.types import Array
from .._noise.parts import Noise
from .._noise.sample import Sample, patched
from .._tiling.planes import Planes
from .channels import Channel
from .likeness import DEPTH, SIDE, Likeness, likeness_of
from .presets import ClosedForm
from .recipes import Recipe

ChannelsIn = Callable[[Plane], dict[int, Channel]]

# Chosen on the five tuning stacks, thinned and at three sigmas, on panned photographs and on FMD.
# Gains are in dB of `Likeness`, which searches no motion, and so sells related planes short.
_ALIKE, _IF_RELATED, _RELATED = 0.3, -0.3, 0.3
_SLOW = 1.0  # the gain of deep patches from which cubes pay
_STILL = 0.85  # of what each doubling of the depth would gain if nothing changed
_CUBES, _MOST_CHANNELS = 6, 4


def _in_words(image: Planes, axis: int) -> str:
    name = image.names[axis] if axis < len(image.names) else ""
    return f"{axis} ({name!r})" if name else str(axis)


def axes_to_try(image: Planes, along: int | str | None) -> list[int]:
    layout = image.layout
    if along is None or along == "auto":
        return [axis for axis in layout.stack_axes if layout.shape[axis] > 1]
    if isinstance(along, str):
        spelled = [name.lower().replace("time", "t") for name in (*image.names, along)]
        axis = spelled.index(spelled[-1]) if along and spelled[-1] in spelled[:-1] else -1
    else:
        axis = along + len(layout.shape) if along < 0 else along
    if axis not in layout.stack_axes:
        choices = "".join(f"{_in_words(image, each)}, " for each in layout.stack_axes)
        raise ValueError(
            f"along={along!r} is no axis of planes in an image of shape {layout.shape}: "
            f"y, x and the channels cannot be. Give {choices}'auto' or None."
        )
    return [axis]


@dataclass(frozen=True)
class Along:
    axis: int
    planes: int
    likeness: Likeness

    @property
    def helps(self) -> bool:
        return self.likeness.pairs > (_IF_RELATED if self.likeness.related > _RELATED else _ALIKE)

    @property
    def is_still(self) -> bool:
        ideal = np.log2(min(self.planes, DEPTH)) * self.likeness.pairs
        return bool(self.likeness.deep > max(_STILL * ideal, _SLOW))

    def recipe(self, method: ClosedForm, white: bool) -> Recipe:
        shared, deep, recipe = self.likeness.shared, self.likeness.deep, method.moving
        if self.is_still:
            recipe = method.still
        elif deep > _SLOW and white and not shared and self.planes >= 4:
            recipe = method.cubes
        return recipe.for_planes(self.planes, shared)

    def in_words(self, image: Planes) -> str:
        axis = (image.names[self.axis] if image.names else "") or self.axis
        if self.helps:
            return f"Planes along axis {axis} help each other."
        return f"Planes along axis {axis} have too little in common, and are denoised apart."


def _cubes(
    sample: Sample, axis: int, noise: Noise, channels_in: ChannelsIn, count: int, step: int
) -> Iterator[tuple[Array, Array]]:
    """Stabilised, channel by channel. A `step` of 2 takes one colour of a mosaic."""
    assert sample.image is not None
    layout, windows = sample.image.layout.with_depth(axis), len(sample.windows)
    numbers = np.unique(np.linspace(0, windows - 1, count + 2)[1:-1].round().astype(int))
    places = list(dict.fromkeys(sample.cube(k, axis, DEPTH, SIDE * step) for k in numbers))
    if len(places) < 3:  # a short stack of small planes: fewer cubes, but larger
        places = list(dict.fromkeys(sample.cube(k, axis, DEPTH, 3 * SIDE * step) for k in numbers))
    for (plane, box), data in zip(
        places, sample.image.with_layout(layout).read_all(places), strict=True
    ):
        known = [channels_in(layout.flat_plane(plane, z)) for z in box.planes]
        noisy = sorted({c for each in known for c in each})
        for c in noisy[:: -(-len(noisy) // _MOST_CHANNELS) or 1]:
            cube = np.full(data[c, :, ::step, ::step].shape, np.nan, np.float32)
            for z, each in enumerate(known):
                if c in each:
                    cube[z] = each[c].with_nan(data[c, z, ::step, ::step])
            covariances = noise.covariances((c,))
            yield patched(cube), np.ones(64) if covariances is None else covariances[0, :, 0, 0]


def most_alike(
    sample: Sample,
    axes: list[int],
    noise: Noise,
    channels_in: ChannelsIn,
    *,
    per_plane: bool,
    is_mosaic: bool,
) -> Along | None:
    assert sample.image is not None
    found, count = [], _CUBES // 3 if per_plane else _CUBES  # there, each plane costs a measurement
    for axis in axes:
        likeness = likeness_of(_cubes(sample, axis, noise, channels_in, count, 1 + is_mosaic))
        found.append(Along(axis, sample.image.layout.shape[axis], likeness))
    return max(found, key=lambda each: max(each.likeness.pairs, each.likeness.deep), default=None)
