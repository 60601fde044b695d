"""Which axis's planes help each other, and with which passes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.advice import Advice, Offer
from .._base.axes import Plane
from .._base.types import Array
from .._noise.parts import Noise
from .._noise.sample import Sample, patched
from .._tiling.planes import PLACES, SPACE, TIME, Place, Planes, role_by_name
from .channels import Channel
from .choices import Choices
from .likeness import DEPTH, SIDE, Likeness, likeness_of
from .presets import ClosedForm
from .recipes import Recipe
from .timing import is_z_stack

ChannelsIn = Callable[[Plane], dict[int, Channel]]

# Chosen on the five tuning stacks, thinned and at three sigmas, on panned photographs and on FMD.
# Gains are in dB of `Likeness`, which searches no motion, and so sells related planes short.
_ALIKE, _IF_RELATED, _RELATED = 0.3, -0.3, 0.3
_SLOW = 1.0  # the gain of deep patches from which cubes pay
_STILL = 0.85  # of what each doubling of the depth would gain if nothing changed
_LINGERS = 0.35  # from this correlation of neighbouring frames' noise, planes apart do better
_CUBES, _MOST_CHANNELS = 6, 4


def _in_words(image: Planes, axis: int) -> str:
    name = image.names[axis] if axis < len(image.names) else ""
    return f"{axis} ({name!r})" if name else str(axis)


def axes_to_try(image: Planes, along: int | str | tuple[int | str, ...] | None) -> list[int]:
    layout = image.layout
    if isinstance(along, tuple):
        axes = [axis for each in along if each != "auto" for axis in axes_to_try(image, each)]
        if len(set(axes)) < 2:
            raise ValueError(f"along={along!r} is not two different axes. Give one, or two.")
        return axes
    if along is None or along == "auto":
        return [k for k in layout.stack_axes if layout.shape[k] > 1 and image.role(k) != PLACES]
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
    is_film: bool = False
    is_known: bool = False  # whether it was said what the axis is
    holds_places: bool = False

    @property
    def helps(self) -> bool:
        likeness = self.likeness
        if self.holds_places:
            return False
        if self.is_film and likeness.lingering > _LINGERS:
            return False  # such noise would pass for something that happens
        if self.is_film and self.is_known and self.planes > DEPTH:
            return True  # a long film shows what a few frames cannot, and checks for itself
        return likeness.pairs > (_IF_RELATED if likeness.related > _RELATED else _ALIKE)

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

    def spelled(self, image: Planes) -> int | str:
        """For `along`: its name, unless that would say more than is known."""
        name = image.names[self.axis] if image.names else ""
        return (
            name
            if name.isalnum() and role_by_name(name) in ("", image.role(self.axis))
            else self.axis
        )

    def in_words(self, image: Planes, *, alone: bool) -> Advice:
        axis = image.name(self.axis)
        if not self.helps:
            cause = (
                "share their noise"
                if self.likeness.lingering > _LINGERS
                else "have too little in common"
            )
            cause = "show different places" if self.holds_places else cause
            return Advice(f"Planes along axis {axis} {cause}, and are denoised apart.")
        taken, other = "a z-stack, whose neighbours are blended", "a film"
        if self.is_film:
            taken, other = "a film, whose frames keep their timing", "a z-stack"
        if not alone:
            return Advice(f"Axis {axis} is taken as {taken}.")
        offer = Offer("keep_timing", not self.is_film)
        return Advice(f"Axis {axis} is taken as {taken}. For {other}, give ", offer, ".")


@dataclass(frozen=True)
class Comparer:
    """Compares the planes along any axis, in small cubes of the sample."""

    sample: Sample
    noise: Noise
    channels_in: ChannelsIn
    per_plane: bool
    is_mosaic: bool

    def _places(self, axis: int) -> list[Place]:
        count = _CUBES // 3 if self.per_plane else _CUBES  # there, each plane costs a measurement
        sample, side = self.sample, SIDE * (1 + self.is_mosaic)
        numbers = np.linspace(0, len(sample.windows) - 1, count + 2)[1:-1].round().astype(int)
        places = list(dict.fromkeys(sample.cube(k, axis, DEPTH, side) for k in np.unique(numbers)))
        if len(places) < 3:  # a short stack of small planes: fewer cubes, but larger
            places = [sample.cube(k, axis, DEPTH, 3 * side) for k in np.unique(numbers)]
        return list(dict.fromkeys(places))

    def _cubes(self, axis: int, *, with_far: bool = False) -> Iterator[tuple[Array, Array]]:
        """Stabilised, channel by channel; of a mosaic, in one colour."""
        assert self.sample.image is not None
        layout, step = self.sample.image.layout.with_depth(axis), 1 + self.is_mosaic
        image = self.sample.image.with_layout(layout)
        for plane, box in self._places(axis):
            far = ((box.front + box.back) // 2 + layout.depth // 2) % layout.depth
            boxes = [box, box.with_planes(far, far + 1)][: 1 + with_far]
            parts = image.read_all([(plane, each) for each in boxes])
            planes = [each for part in parts for each in part.swapaxes(0, 1)]
            known = [self.channels_in(layout.flat_plane(plane, z)) for b in boxes for z in b.planes]
            noisy = sorted({c for each in known for c in each})
            for c in noisy[:: -(-len(noisy) // _MOST_CHANNELS) or 1]:
                cube = np.full((len(planes), *planes[0][c, ::step, ::step].shape), np.nan, "f4")
                for z, each in enumerate(known):
                    if c in each:
                        cube[z] = each[c].with_nan(planes[z][c, ::step, ::step])
                covariances = self.noise.covariances((c,))
                yield patched(cube), np.ones(64) if covariances is None else covariances[0, :, 0, 0]

    def along(self, axis: int, keep_timing: bool | None) -> Along:
        assert self.sample.image is not None
        image = self.sample.image
        is_film = (
            not is_z_stack(self._cubes(axis, with_far=True)) if keep_timing is None else keep_timing
        )
        likeness = likeness_of(self._cubes(axis))
        return Along(
            axis,
            image.layout.shape[axis],
            likeness,
            is_film,
            keep_timing is not None,
            image.role(axis) == PLACES,
        )


def _most_alike(found: Iterable[Along]) -> list[Along]:
    def merit(each: Along) -> tuple[bool, float]:
        return each.helps, max(each.likeness.pairs, each.likeness.deep)

    return sorted(found, key=merit, reverse=True)[:1]


def chosen_axes(
    comparer: Comparer, image: Planes, axes: list[int], choices: Choices
) -> list[Along]:
    """None, one, or a film's and a z-stack's. They may turn out not to help."""
    along, keep_timing = choices.along, choices.keep_timing
    given = along if isinstance(along, tuple) else (along,) * len(axes)
    roles = [role_by_name(str(name)) or image.role(k) for name, k in zip(given, axes, strict=True)]
    if isinstance(along, tuple):
        first, second = axes[
            :: -1 if roles[0] != TIME and (roles[0] == SPACE != roles[1] or roles[1] == TIME) else 1
        ]
        return [comparer.along(first, True), comparer.along(second, False)]
    said = [{TIME: True, SPACE: False}.get(role) for role in roles]
    if len(axes) > 1 and keep_timing is not False:
        found = list(map(comparer.along, axes, said))
        both = [
            each
            for kind in (True, False)
            for each in _most_alike(a for a in found if a.is_film is kind and a.helps)
        ]
        if len(both) == 2 or keep_timing is None:
            return both or _most_alike(found)
    return _most_alike(
        map(comparer.along, axes, said if keep_timing is None else [keep_timing] * len(axes))
    )
