"""Fits what a set of channels shows throughout a clip, and decides where that is worth using.

Three models compete in each part of the picture: the mean plus shapes that recur, a quiet still
over which things pass, and no background at all. The one with the least estimated error wins.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._base.boxes import Array, Box
from ...._core.pixels import mixed, smooth
from ...._tiling.filters import gaussian
from ..background import changed
from .frames import Frames
from .risks import PATCH, patch_risks, per_patch
from .shapes import FoundShapes, Search, Shapes, add_shapes
from .trend import take_trend

# These were chosen on simulated neurons, particles and flashes, and on the five tuning stacks.
_PASSES = 0.5  # The passes' error, relative to that of the simple denoiser.
_ON_A_RESIDUAL = 1.5  # It is this much larger on a residual, where every spot is given back.
# Shapes follow motion only roughly, which the estimate understates. Motion needs many shapes in one
# place, so their cost rises between these leverages. A cell of 50 pixels alone gives 0.02.
_SHAPES_COST, _CROWDED = (1.1, 2.0), (0.02, 0.035)
_LOST_COST = 5.0  # Lost signal is far worse than as much noise that stays.
_STILLS_DIFFER = 0.1  # Two stills differ by this share of the noise that they keep.
_TIE = 0.01  # Errors that differ by less than this share of the noise are alike.
_POOL = gaussian(3.0)  # Errors are pooled over this many patches.
_SEAM, _WIDE = gaussian(3.0), gaussian(6.0)


class Scene(NamedTuple):
    """The background of one channel in one plane of a clip, in that channel's `Units`."""

    still: Array
    shapes: list[Shapes]
    blank: Array
    pixel_sigmas: Array = np.ones(())  # Each pixel's noise relative to the model's, at least 1.
    frame_sigmas: Array = np.ones(())  # Each frame's noise relative to the model's.
    unshared: Array = np.zeros(())  # From 0 to 1: where frames are denoised as separate planes.
    own_noise: Array = np.zeros(())  # The share of its own coarse noise that each frame gets back.
    trends: int = 0  # This many of the first shapes belong to the whole picture.

    @property
    def nbytes(self) -> int:
        return 4 * self.still.nbytes + sum(s.traces.nbytes + s.pictures.nbytes for s in self.shapes)

    def without_trend(self) -> "Scene":
        """Return what describes `Frames.values`, which have already lost their trend."""
        return self._replace(shapes=self.shapes[self.trends :])

    def background(self, frames: slice, box: Box) -> Array:
        out = np.repeat(self.still[None, *box.slices[1:]], frames.stop - frames.start, axis=0)
        add_shapes(self.shapes, frames, box, out)
        return out


class Candidates(NamedTuple):
    """One channel's two candidate backgrounds.

    The degrees-of-freedom maps count the values that were fitted per pixel.
    """

    frames: Frames
    recurring: Scene
    passing: Scene
    scale: Array  # This whitens a frame.
    still_dof: Array
    shapes_dof: Array
    leverage: Array
    trend: list[Shapes]
    deviations: Array

    @classmethod
    def of(
        cls, frames: Frames, stills: Array, trend: list[Shapes], fitted: FoundShapes
    ) -> "Candidates":
        shapes, modelled, variances, dof, leverage = fitted
        deviations = np.sqrt(smooth(variances, _WIDE))
        scale = 1 / (modelled * deviations)
        gone = np.nan_to_num(frames.mean[0] - stills[0]) * scale
        kept = np.maximum(1 - smooth(gone**2, _WIDE) * frames.weight, 0)
        scenes = Scene(stills[0], shapes, frames.blank), Scene(stills[1], [], frames.blank)
        return cls(frames, *scenes, scale, kept, dof, leverage, trend, np.maximum(deviations, 1))

    def residuals(self, batch: slice) -> list[Array]:
        """Return the whitened residual of each model, and where the quiet still sees no change."""
        frames, plane = self.frames, Box.whole(self.scale.shape)
        backgrounds = (
            self.recurring.background(batch, plane),
            self.passing.still,
            np.zeros((), "f4"),
        )
        rests = [frames.minus(batch, background) for background in backgrounds]
        for rest in rests * frames.per_plane:
            rest /= frames.relative_sigma[batch]
        seen = changed(
            rests[1] / self.deviations, self.passing.still, frames.units.noise, frames.power
        )
        return [*(np.multiply(rest, self.scale, rest) for rest in rests), 1 - seen]

    def blended(self, recurring: Array, unshared: Array) -> Scene:
        """Mix the two backgrounds with the weight `recurring` for the first."""
        still = self.passing.still + recurring * (self.recurring.still - self.passing.still)
        shapes = [
            Shapes.of(shape.box, shape.traces, shape.visible * weight)
            for shape in self.recurring.shapes
            if (weight := recurring[shape.box.slices[1:]]).any()
            and unshared[shape.box.slices[1:]].min() < 1
        ]
        shapes = [
            shape._replace(traces=shape.traces[self.frames.originals])
            for shape in self.trend + shapes
        ]
        sigmas = self.deviations, self.frames.relative_sigma
        return Scene(still, shapes, self.frames.blank, *sigmas, unshared, trends=len(self.trend))


def _choose(candidates: Sequence[Candidates], axes: Array) -> tuple[Array, Array]:
    """For each patch, decide whether shapes beat the still, and whether no model beats both."""
    frequencies, first = np.arange(PATCH) / PATCH, candidates[0].frames
    powers = np.mean(
        [channel.frames.power.at(frequencies, frequencies) for channel in candidates], 0
    ).ravel()
    dof = np.sum([channel.shapes_dof for channel in candidates], axis=0)

    def risks_of(whitened: Array) -> Array:
        return patch_risks(mixed(axes, whitened) if len(axes) > 1 else whitened, powers)

    def measure(batch: slice) -> Array:
        by_model = zip(*(channel.residuals(batch) for channel in candidates), strict=True)
        *rests, unseen = (
            np.array(parts) if len(parts) > 1 else parts[0][None] for parts in by_model
        )
        lost = np.sum((rests[1] ** 2 - rests[0] ** 2) * unseen, axis=(0, 1))
        lost -= dof * unseen.sum(axis=(0, 1)) / (len(candidates) * max(first.count, 1))
        return np.array([*map(risks_of, rests), per_patch(lost)])

    recurring, passing, apart, lost = smooth(first.runner.sum(measure, first.batches), _POOL)
    means = [np.nan_to_num(r.frames.mean[0]) * r.scale * r.frames.weight**0.5 for r in candidates]
    fitted = per_patch(dof), per_patch(np.sum([r.still_dof for r in candidates], axis=0))
    still, shapes, in_still = smooth(np.array([risks_of(np.array(means)[:, None]), *fitted]), _POOL)
    # Each fitted value takes as much noise out of a residual. An error in the noise level shifts
    # all three risks alike, so only their differences count.
    left = np.array([recurring + shapes + in_still, passing + in_still, apart])
    left = _PASSES * (left - left.min(axis=0))
    leverage = np.max([channel.leverage for channel in candidates], axis=0)
    squares, sums = smooth(per_patch(np.array([leverage**2, leverage])), _POOL)
    costs = np.interp(squares / (sums + 1e-9), _CROWDED, _SHAPES_COST)
    penalties = np.array(
        [costs * shapes, _LOST_COST * np.maximum(lost - _STILLS_DIFFER * in_still, 0)]
    )
    with_shapes = np.less(*(left[:2] + penalties))
    # Only a background is tested over the frames, so it wins a tie, as on an even ground.
    margin = _TIE * first.count * len(candidates)
    shared = np.where(with_shapes, *(_ON_A_RESIDUAL * left[:2] + penalties))
    return with_shapes, left[2] + margin < shared + _PASSES * still


def fit_scenes(
    planes: Sequence[Sequence[Frames]],
    axes: Array,
    denoised: Callable[[Array], Array],
    removed_from: Callable[[Frames, Array], Array],
) -> list[list[Scene]]:
    """Return a scene for each of a volume's `planes` and each channel.

    `axes` turns the channels into components. `denoised` denoises means of the frames (d, C, h, w),
    and `removed_from` returns the noise in whitened pictures.
    """
    advance = planes[0][0].runner.advance
    means = denoised(np.array([[channel.mean[0] for channel in plane] for plane in planes]))
    trends = [list(map(take_trend, *pair)) for pair in zip(planes, means, strict=True)]
    quiet = denoised(np.array([[channel.quiet_mean() for channel in plane] for plane in planes]))
    advance(0.2)
    shapes = []
    for k, frames in enumerate(zip(*planes, strict=True)):
        search = Search(frames, means[:, k], [plane_trends[k] for plane_trends in trends])
        shapes.append(search.run(partial(removed_from, frames[0])))
        advance(0.6 / len(axes))
    scenes, (height, width), stills = [], means.shape[2:], np.stack([means, quiet], axis=2)
    for plane in zip(planes, stills, trends, zip(*shapes, strict=True), strict=True):
        candidates = list(map(Candidates.of, *plane))
        chosen = np.array(_choose(candidates, axes)).repeat(PATCH, 1).repeat(PATCH, 2)
        weights = np.clip(1.02 * smooth(chosen[:, :height, :width], _SEAM) - 0.01, 0, 1)
        scenes.append([channel.blended(*weights) for channel in candidates])
        advance(0.2 / len(planes))
    return scenes
