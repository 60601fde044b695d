"""What one set of channels shows all through a clip, and where that is worth sharing.

Three ways compete in each part of the picture: the mean with shapes that recur, a quiet still over
which things pass, and nothing shared. The error that each would leave decides.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import mixed, smooth
from ..._tiling.filters import gaussian
from ..._tiling.runner import Advance
from .changes import changed
from .frames import Frames, summed
from .risks import PATCH, patch_risks, per_patch
from .shapes import Found, Search, Shapes, add_shapes
from .trend import take_trend

# Chosen on made-up neurons, particles and flashes, and on the five tuning stacks.
_PASSES = 0.5  # their error against that of the simple denoiser
_ON_A_RESIDUAL = 1.5  # and how much more it is there, where every spot is given back
_SHAPES_COST = 2.0  # shapes follow what moves only roughly, which the error understates
_LOST_COST = 5.0  # signal that is lost is far worse than as much noise that stays
_STILLS_DIFFER = 0.1  # by this share of the noise that they keep, which is no lost signal
_POOL = gaussian(3.0)  # in patches
_SEAM, _WIDE = gaussian(3.0), gaussian(6.0)


class Scene(NamedTuple):
    """Of one channel, in its `Units`."""

    still: Array
    shapes: list[Shapes]
    blank: Array
    deviations: Array = np.ones(())  # of the noise against the model's, where that is too low
    loudness: Array = np.ones(())  # the same of each frame
    unshared: Array = np.zeros(())  # from 0 to 1: where frames are denoised as planes apart are

    @property
    def nbytes(self) -> int:
        return 3 * self.still.nbytes + sum(s.traces.nbytes + s.pictures.nbytes for s in self.shapes)

    def background(self, frames: slice, box: Box) -> Array:
        out = np.repeat(self.still[None, *box.slices[1:]], frames.stop - frames.start, axis=0)
        add_shapes(self.shapes, frames, box, out)
        return out


class _Rivals(NamedTuple):
    """One channel's two backgrounds. Pictures of freedom count the values fitted per pixel."""

    frames: Frames
    recurring: Scene
    passing: Scene
    scale: Array  # that whitens a frame
    still_freedom: Array
    shapes_freedom: Array
    trend: list[Shapes]
    deviations: Array

    @classmethod
    def of(cls, frames: Frames, stills: Array, trend: list[Shapes], found: Found) -> "_Rivals":
        shapes, modelled, variances, freedom = found
        deviations = np.sqrt(smooth(variances, _WIDE))
        scale = 1 / (modelled * deviations)
        gone = np.nan_to_num(frames.mean[0] - stills[0]) * scale
        kept = np.maximum(1 - smooth(gone**2, _WIDE) * frames.weight, 0)
        scenes = Scene(stills[0], shapes, frames.blank), Scene(stills[1], [], frames.blank)
        return cls(frames, *scenes, scale, kept, freedom, trend, np.maximum(deviations, 1))

    def residuals(self, run: slice) -> list[Array]:
        """Whitened under each of the three ways; and where the second sees no change."""
        frames, plane = self.frames, Box.whole(self.scale.shape)
        backgrounds = self.recurring.background(run, plane), self.passing.still, np.zeros((), "f4")
        rests = [frames.less(run, each) for each in backgrounds]
        for each in rests * frames.per_plane:
            each /= frames.loudness[run]
        seen = changed(
            rests[1] / self.deviations, self.passing.still, frames.units.noise, frames.power
        )
        return [*(np.multiply(each, self.scale, each) for each in rests), 1 - seen]

    def blended(self, recurring: Array, unshared: Array) -> Scene:
        still = self.passing.still + recurring * (self.recurring.still - self.passing.still)
        shapes = [
            Shapes.of(each.box, each.traces, each.visible * weight)
            for each in self.recurring.shapes
            if (weight := recurring[each.box.slices[1:]]).any()
            and unshared[each.box.slices[1:]].min() < 1
        ]
        shapes = [
            each._replace(traces=each.traces[self.frames.originals]) for each in self.trend + shapes
        ]
        return Scene(
            still, shapes, self.frames.blank, self.deviations, self.frames.loudness, unshared
        )


def _choose(rivals: Sequence[_Rivals], axes: Array) -> tuple[Array, Array]:
    """Per patch: whether shapes beat the quiet still, and whether sharing nothing beats both."""
    frequencies, first = np.arange(PATCH) / PATCH, rivals[0].frames
    powers = np.mean([each.frames.power.at(frequencies, frequencies) for each in rivals], 0).ravel()
    freedom = np.sum([each.shapes_freedom for each in rivals], axis=0)

    def risks_of(whitened: Array) -> Array:
        return patch_risks(mixed(axes, whitened) if len(axes) > 1 else whitened, powers)

    def measure(run: slice) -> Array:
        found = zip(*(each.residuals(run) for each in rivals), strict=True)
        *rests, unseen = (np.array(each) if len(each) > 1 else each[0][None] for each in found)
        lost = np.sum((rests[1] ** 2 - rests[0] ** 2) * unseen, axis=(0, 1))
        lost -= freedom * unseen.sum(axis=(0, 1)) / (len(rivals) * max(first.count, 1))
        return np.array([*map(risks_of, rests), per_patch(lost)])

    recurring, passing, apart, lost = smooth(summed(first.runner, measure, first.runs), _POOL)
    means = [np.nan_to_num(r.frames.mean[0]) * r.scale * r.frames.weight**0.5 for r in rivals]
    fitted = per_patch(freedom), per_patch(np.sum([r.still_freedom for r in rivals], axis=0))
    still, shapes, in_still = smooth(np.array([risks_of(np.array(means)[:, None]), *fitted]), _POOL)
    # What is fitted takes as much noise out of a residual. An error of the noise's level shifts
    # all three alike, and so only their differences count.
    left = np.array([recurring + shapes + in_still, passing + in_still, apart])
    left = _PASSES * (left - left.min(axis=0))
    own = np.array(
        [_SHAPES_COST * shapes, _LOST_COST * np.maximum(lost - _STILLS_DIFFER * in_still, 0)]
    )
    with_shapes = np.less(*(left[:2] + own))
    shared = np.where(with_shapes, *(_ON_A_RESIDUAL * left[:2] + own))
    return with_shapes, left[2] < shared + _PASSES * still


def fit_scenes(
    planes: Sequence[Sequence[Frames]],
    axes: Array,
    denoised: Callable[[Array], Array],
    removed_from: Callable[[Frames, Array], Array],
    advance: Advance,
) -> list[list[Scene]]:
    """For each of a volume's `planes` and each channel, which `axes` turn into components.

    `denoised` takes means of the frames (d, C, h, w), and `removed_from` whitened pictures.
    """
    means = denoised(np.array([[each.mean[0] for each in plane] for plane in planes]))
    trends = [list(map(take_trend, *pair)) for pair in zip(planes, means, strict=True)]
    quiet = denoised(np.array([[each.quiet_mean() for each in plane] for plane in planes]))
    advance(0.2)
    found = []
    for k, own in enumerate(zip(*planes, strict=True)):
        search = Search(own, means[:, k], [each[k] for each in trends])
        found.append(search.run(partial(removed_from, own[0])))
        advance(0.6 / len(axes))
    scenes, (height, width), stills = [], means.shape[2:], np.stack([means, quiet], axis=2)
    for plane in zip(planes, stills, trends, zip(*found, strict=True), strict=True):
        rivals = list(map(_Rivals.of, *plane))
        chosen = np.array(_choose(rivals, axes)).repeat(PATCH, 1).repeat(PATCH, 2)
        weights = np.clip(1.02 * smooth(chosen[:, :height, :width], _SEAM) - 0.01, 0, 1)
        scenes.append([each.blended(*weights) for each in rivals])
        advance(0.2 / len(planes))
    return scenes
