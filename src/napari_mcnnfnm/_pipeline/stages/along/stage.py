"""Chooses the axes whose planes help each other, and whether each is time or depth."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from heapq import nlargest

import numpy as np

from ...._base.advice import Advice, Argument, Offer, refusal
from ...._base.axes import Plane
from ...._base.boxes import Array, span
from ...._noise.parts import Noise
from ...._sampling.sample import Sample, patched
from ...._tiling.planes import PLACES, SPACE, TIME, Computed, PixelMap, Place, Planes, role_by_name
from ...channels import Models
from ...options import Choices, Options
from ...recipes import Stack
from ...stage import Findings, Stage
from ..noise import PlaneNoise
from .likeness import DEPTH, SIDE, Likeness, is_z_stack, likeness_of

ChannelsIn = Callable[[Plane], Models]

# These were chosen on the five tuning stacks, thinned and at three sigmas, on panned photographs
# and on FMD. Gains are in the dB of `Likeness`, which searches for no motion and so underrates
# related planes.
_ALIKE, _IF_RELATED, _RELATED = 0.3, -0.3, 0.3
_SLOW = 1.0  # From this gain of deep patches on, cubes pay.
_STILL = 0.85  # A still scene reaches this share of the ideal gain from depth.
_LINGERS = 0.35  # If frames' noise is more correlated than this, they stay apart.
_CUBES, _MOST_CHANNELS = 6, 4


def axes_to_try(image: Planes, along: int | str | tuple[int | str, ...] | None) -> list[int]:
    """Return the axes that `along` names, or all candidates if it names none."""
    layout = image.layout
    if isinstance(along, tuple):
        axes = [axis for single in along if single != "auto" for axis in axes_to_try(image, single)]
        if len(set(axes)) < 2:
            problem = " is not two different axes. Give one, or two."
            raise refusal(Argument("along", along), problem)
        return axes
    if along is None or along == "auto":
        return [k for k in layout.stack_axes if layout.shape[k] > 1 and image.role(k) != PLACES]
    if isinstance(along, str):
        spelled = [name.lower().replace("time", "t") for name in (*image.names, along)]
        axis = spelled.index(spelled[-1]) if along and spelled[-1] in spelled[:-1] else -1
    else:
        axis = along + len(layout.shape) if along < 0 else along
    if axis not in layout.stack_axes:
        names = [f" ({name!r})" * bool(name) for name in image.names] or [""] * len(layout.shape)
        choices = "".join(f"{k}{names[k]}, " for k in layout.stack_axes)
        problem = f" is no axis of planes in an image of shape {layout.shape}: "
        fix = f"y, x and the channels cannot be. Give {choices}'auto' or None."
        raise refusal(Argument("along", along), problem, fix)
    return [axis]


@dataclass(frozen=True)
class Along:
    """One axis of planes, and how alike its neighbours are."""

    axis: int
    planes: int
    likeness: Likeness
    is_time: bool = False
    is_known: bool = False  # Whether a name or an option says if it is time or depth.
    holds_places: bool = False

    @property
    def helps(self) -> bool:
        likeness = self.likeness
        if self.holds_places:
            return False
        if self.is_time and likeness.lingering > _LINGERS:
            return False  # Such noise would pass for something that happens.
        # A long time-lapse shows more than the sample, and checks for itself. On an even ground,
        # frames have nothing in common but what happens in them.
        if self.is_time and self.planes > DEPTH and (self.is_known or likeness.deep > 0):
            return True
        # A known z-stack may be too dim or too empty to prove its likeness.
        is_depth = self.is_known and not (self.is_time or likeness.octaves_rougher)
        return likeness.pairs > (_IF_RELATED if is_depth or likeness.related > _RELATED else _ALIKE)

    @property
    def is_still(self) -> bool:
        ideal = np.log2(min(self.planes, DEPTH)) * self.likeness.pairs
        return bool(self.likeness.deep > max(_STILL * ideal, _SLOW))

    @property
    def stack(self) -> Stack:
        likeness, is_slow = self.likeness, self.likeness.deep > _SLOW
        return Stack(self.planes, likeness.shared, likeness.octaves_rougher, self.is_still, is_slow)

    def spelled(self, image: Planes) -> int | str:
        """Return the value for `along`: the axis's name, unless that would claim more than is
        known.
        """
        name = image.names[self.axis] if image.names else ""
        return (
            name
            if name.isalnum() and role_by_name(name) in ("", image.role(self.axis))
            else self.axis
        )

    def describe(self, image: Planes, *, with_offer: bool) -> Advice:
        axis = image.name(self.axis)
        if not self.helps:
            lingers = self.likeness.lingering > _LINGERS
            cause = "share their noise" if lingers else "have too little in common"
            cause = "show different places" if self.holds_places else cause
            return Advice(f"Planes along axis {axis} {cause}, and are denoised apart.")
        taken, other = "a z-stack, whose neighbours are blended", "a time-lapse"
        if self.is_time:
            taken, other = "a time-lapse, whose frames keep their timing", "a z-stack"
        text = f"Axis {axis} is taken as {taken}."
        if role_by_name(axis) == (SPACE if self.is_time else TIME):
            # Without the reason, the name and the choice would seem to contradict each other.
            text += (
                " You chose that, despite its name."
                if self.is_known
                else " Many programs call any planes z, and this file gives no step in depth."
            )
        if not with_offer:
            return Advice(text)
        return Advice(f"{text} For {other}, give ", Offer("keep_timing", not self.is_time), ".")


@dataclass(frozen=True)
class Comparer:
    """Compares the planes along any axis, in small cubes of the sample."""

    sample: Sample
    noise: Noise
    channels_in: ChannelsIn
    per_plane: bool

    def _places(self, axis: int) -> list[Place]:
        # With `per_plane`, each plane costs a measurement.
        count = _CUBES // 3 if self.per_plane else _CUBES
        layout = self.sample.image.layout.with_axes(depth=axis)
        numbers = np.linspace(0, len(self.sample.windows) - 1, count + 2)[1:-1].round().astype(int)

        def cube(number: int, side: int) -> Place:
            plane, box = layout.block_at(*self.sample.busiest(number, side))
            front = min(max(box.z.start - DEPTH // 2, 0), max(layout.shape[axis] - DEPTH, 0))
            return plane, box.replace(z=span(front, DEPTH)).cut_to(layout.box)

        places = dict.fromkeys(cube(k, SIDE) for k in np.unique(numbers))
        if len(places) < 3:  # A short stack of small planes gets fewer cubes, but larger ones.
            places = dict.fromkeys(cube(k, 3 * SIDE) for k in np.unique(numbers))
        return list(places)

    def _cubes(self, axis: int, *, with_far: bool = False) -> Iterator[tuple[Array, Array]]:
        """Yield stabilised cubes, channel by channel, each with its noise's variances.

        `with_far` adds a plane from far away as the last.
        """
        image = self.sample.image.with_axes(depth=axis)
        length, at = image.layout.shape[axis], self.sample.image.layout.stack_axes.index(axis)
        for plane, box in self._places(axis):
            far = ((box.z.start + box.z.stop) // 2 + length // 2) % length
            boxes = [box, box.replace(z=span(far))][: 1 + with_far]
            parts = image.read([(plane, each) for each in boxes])
            planes = [each for part in parts for each in part.values[:, 0].swapaxes(0, 1)]
            plane_channels = [
                self.channels_in((*plane[:at], z, *plane[at:])) for each in boxes for z in each.z
            ]
            noisy = sorted({c for channels in plane_channels for c in channels})
            for c in noisy[:: -(-len(noisy) // _MOST_CHANNELS) or 1]:
                cube = np.full((len(planes), *planes[0][c].shape), np.nan, "f4")
                for z, channels in enumerate(plane_channels):
                    if c in channels:
                        cube[z] = channels[c].with_nan(planes[z][c])
                covariances = self.noise.covariances((c,))
                yield patched(cube), np.ones(64) if covariances is None else covariances[0, :, 0, 0]

    def along(self, axis: int, keep_timing: bool | None) -> Along:
        """Measure one axis. If `keep_timing` is None, the sample decides whether it is time."""
        image = self.sample.image
        is_time = (
            not is_z_stack(self._cubes(axis, with_far=True)) if keep_timing is None else keep_timing
        )
        likeness = likeness_of(self._cubes(axis))
        planes, holds_places = image.layout.shape[axis], image.role(axis) == PLACES
        return Along(axis, planes, likeness, is_time, keep_timing is not None, holds_places)


def _most_alike(candidates: Iterable[Along]) -> list[Along]:
    """Return the best of the candidates in a list, which is empty if there are none."""

    return nlargest(1, candidates, lambda a: (a.helps, max(a.likeness.pairs, a.likeness.deep)))


def chosen_axes(
    comparer: Comparer, image: Planes, axes: list[int], choices: Choices
) -> list[Along]:
    """Return no axis, one axis, or a time axis and a depth axis. They may turn out not to help."""
    along, keep_timing = choices.along, choices.keep_timing
    names = along if isinstance(along, tuple) else (along,) * len(axes)
    roles = [role_by_name(str(name)) or image.role(k) for name, k in zip(names, axes, strict=True)]
    if isinstance(along, tuple):
        is_swapped = roles[0] != TIME and (roles[0] == SPACE != roles[1] or roles[1] == TIME)
        time, depth = reversed(axes) if is_swapped else axes
        return [comparer.along(time, True), comparer.along(depth, False)]
    is_time = [{TIME: True, SPACE: False}.get(role) for role in roles]
    if len(axes) > 1 and keep_timing is not False:
        candidates = list(map(comparer.along, axes, is_time))
        both = [
            best
            for kind in (True, False)
            for best in _most_alike(a for a in candidates if a.is_time is kind and a.helps)
        ]
        if len(both) == 2 or keep_timing is None:
            return both or _most_alike(candidates)
    return _most_alike(
        map(comparer.along, axes, is_time if keep_timing is None else [keep_timing] * len(axes))
    )


def _likeliest(findings: Findings) -> list[Along]:
    """Return the axes whose planes are most alike. A time axis comes first."""
    image, shared, per_plane = findings.sample.image, findings.channels, PlaneNoise.of(findings)
    if not (axes := axes_to_try(image, findings.options.along)):
        return []

    @cache
    def channels_in(plane: Plane) -> Models:
        if per_plane is None:
            return shared
        alone = Computed.of_a_plane(lambda box: image.pixels(plane, box).values, per_plane.plane)
        channels = per_plane.treatment_of(Sample.of(alone), shared).channels
        return {c: channels[c] for c in shared.keys() & channels.keys()}

    comparer = Comparer(findings.sample, findings.noise, channels_in, per_plane is not None)
    return chosen_axes(comparer, image, axes, findings.options)


def suggested_axes(findings: Findings) -> list[Advice]:
    """Offer `along` if it was not given and would help."""
    likeliest = _likeliest(findings) if findings.options.along is None else []
    if not (names := [along.spelled(findings.sample.image) for along in likeliest if along.helps]):
        return []
    offer = Offer("along", tuple(names) if len(names) > 1 else names[0])
    return [Advice("Neighbouring planes are alike: ", offer, " lets them help each other.")]


class ChooseAxes(Stage):
    @classmethod
    def prepare(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
        axes_to_try(image, options.along)
        return {}

    @classmethod
    def fit(cls, findings: Findings) -> None:
        findings.axes = likeliest = [] if findings.options.along is None else _likeliest(findings)
        if not (used := [along for along in likeliest if along.helps]):
            return
        time, depth = (next((a for a in used if a.is_time is kind), None) for kind in (True, False))
        findings.layout = findings.layout.with_axes(
            time=time.axis if time else None, depth=depth.axis if depth else None
        )
        findings.stack = depth.stack if depth else None
        axes = [along.axis for along in used]
        findings.record |= {"along": axes if axes[1:] else axes[0], "keep_timing": bool(time)}
