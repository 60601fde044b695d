"""Makes a smaller copy of a region, and merges its estimate with that of the region itself.

Block matching finds chance patterns in noise, so the passes cannot be trusted with an octave that
holds little else. Real detail shows itself in one of two ways. Mostly it goes on from detail in the
coarser scale, whose noise is lower (the dependence between scales of Shapiro, IEEE TSP 41, 1993).
Otherwise it stands out of what the coarser scale leaves unexplained, as a blob or as a texture.

The merge follows Facciolo, Pierazzo and Morel, "Conservative Scale Recomposition for Multiscale
Denoising", SIAM J. Imaging Sciences 10 (2017). It works on the noise that each scale removes, which
is small whatever the contrast, so nothing rings beside a bright object.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.boxes import PLANE, VOLUME, Array, Axes, Box, even_cuts, grid_of_boxes
from .._core.pixels import smooth
from .filters import double, gaussian, halve, remove_mirror_excess
from .runner import Runner
from .stitching import Region, Skipping

_WINDOWS = gaussian(2.0), gaussian(1.2)  # In a plane and in a volume, they hold 50 to 80 pixels.
_TEXTURE = 1.8  # Noise does not reach this many times its variance in a window.
_BLOBS, _BLOB = (gaussian(2.0), gaussian(5.0)), 3.5  # Wide blobs, and their least height.
_BLOB_GAIN, _TEXTURE_GAIN = 0.01, 0.1  # These turn what passes those limits into detail.
_FROM_LEADING = 0.05  # Each colour component is expected to have this share of the first's detail.
# This is cubic convolution (Keys, IEEE TASSP 29, 1981), at the even and the odd positions.
_CUBIC = np.array([[-3, 29, 111, -9, 0], [0, -9, 111, 29, -3]]) / 128
_SHARED = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32  # It passes the frequencies of both scales.
_LOWEST = gaussian(0.8)  # On the coarse grid, it passes those in which the two are averaged.
_MERGE_REACH = _CUBIC.shape[1] // 2 + len(_LOWEST) // 2  # This is along y and x, in coarse pixels.
# The workers take parts of this many coarse pixels. Smaller ones spend more on their borders.
_SMALLEST_PART, _LARGEST_PART = 2**15, 2**17

# The noise of sparse counts is measured in this window of coarse pixels, and raised by this margin.
_NEARBY, _MARGIN = gaussian(3.0), 1.25
_LEAST_VARIANCE = 0.4  # Against less noise than this, single photons would pass for spots.
_NEIGHBOURS, _LEFT_BY_NEIGHBOURS = np.array([1, 2, 1]) / 4, 41 / 64


class Ramp(NamedTuple):
    """A weight that rises from 0 to 1 between two amplitudes, in deviations of the noise."""

    start: float
    end: float

    def __call__(self, energy: Array) -> Array:
        # This root is much like a logarithm, but it rounds alike wherever a pixel lies.
        roots, start, end = np.sqrt(np.sqrt(np.sqrt(energy))), self.start**0.25, self.end**0.25
        return np.asarray(np.clip((roots - start) / (end - start), 0, 1))


@dataclass(frozen=True)
class Support:
    """The test between two scales. Its arrays describe the finer one's noise, as (C, 1, 1, 1)."""

    axes: Axes  # The coarser scale is halved along these.
    low: Ramp  # This is for the frequencies that both scales hold.
    high: Ramp  # This is for the octave that only the finer scale holds.
    variance: Array
    high_variance: Array  # This is the power in the finest octave, relative to white noise.
    carry_over: float = 1.0  # This share of the coarser scale's detail goes on into that octave.

    @property
    def reach(self) -> tuple[int, int]:
        """The border that `weights` needs, in the coarser scale's pixels and planes.

        Both arguments need two more: `coarse` for its detail, and the other to be made from it.
        """
        window = len(_WINDOWS[-3 in self.axes]) // 2
        return (window + len(_BLOBS[-1]) // 2, window) if -3 in self.axes else (window, 0)

    def _averaged(self, squares: Array) -> Array:
        return smooth(squares, _WINDOWS[-3 in self.axes], VOLUME if -3 in self.axes else PLANE)

    def _detail(self, coarse: Array) -> Array:
        """Return the local energy in the coarser scale's highest frequencies."""
        for _ in range(2):
            coarse = coarse - smooth(coarse, _NEIGHBOURS, self.axes)
        squares = np.square(coarse)
        squares[1:] += _FROM_LEADING * squares[0]
        return self._averaged(squares)

    def _in_single_planes(self, unexplained: Array) -> Array | float:
        """Find wide blobs that neighbouring planes lack, which a halved depth cannot hold."""
        if -3 not in self.axes:
            return 0.0
        means, found = halve(unexplained, self.axes[1:]), np.zeros((), np.float32)
        for taps in _BLOBS:
            remove_mirror_excess(blurred := smooth(means, taps), taps)
            squares = np.square(blurred, out=blurred)
            squares *= 2 ** len(self.axes[1:]) / np.float32(np.sum(taps**2) ** 2) / self.variance
            found = found + np.maximum(squares - _BLOB**2, 0)
        return self._averaged(halve(found, (-3,))) * (_BLOB_GAIN * self.variance)

    def weights(self, coarse: Array, unexplained: Array) -> tuple[Array, Array]:
        """Return the finer scale's weights in its low and high frequencies, on the coarser grid.

        `coarse` is the coarser scale's estimate, and `unexplained` is the noisy image minus that.
        """
        detail = self._detail(coarse) / self.high_variance
        variances = self._averaged(halve(np.square(unexplained), self.axes))
        texture = _TEXTURE_GAIN * np.maximum(variances - _TEXTURE * self.variance, 0)
        shown = (self._in_single_planes(unexplained) + texture) / self.high_variance
        low = self.low(detail + shown)
        return low, np.minimum(self.high(self.carry_over * detail + shown), low)


class Placed(NamedTuple):
    """An array whose last axes cover `box`."""

    values: Array
    box: Box

    def within(self, part: Box) -> Array:
        return np.asarray(self.values[part.inside(self.box)])


@dataclass(frozen=True)
class Halving:
    """How a scale is made from the finer one before it, and merged into that."""

    support: Support
    units: Array  # (C, 1, 1, 1): This scale's noise, in units of the finer one's.
    share: float  # It supplies at least this share of the lowest frequencies.
    is_sparse: bool = False  # If so, the finer scale's noise is below 1 where it has few photons.

    @property
    def axes(self) -> Axes:
        return self.support.axes

    def _around(self, box: Box, reach: int) -> Box:
        return box.grown(reach, reach * (-3 in self.axes))

    def made_from(self, box: Box) -> Box:
        """Return the box of the finer scale that a coarse `box` is made from."""
        return box.grown((len(_NEARBY) // 2 + 1) * self.is_sparse).doubled(self.axes)

    def weighed_from(self, box: Box) -> Box:
        """Return the part of the coarse estimate that the weights in its `box` depend on."""
        return self._around(box.grown(*self.support.reach), _CUBIC.shape[1] // 2)

    def merged_from(self, box: Box) -> Box:
        """Return the box in which both estimates are needed to merge a coarse `box`."""
        return self._around(box, _CUBIC.shape[1] // 2).grown(len(_LOWEST) // 2)

    def _parts(self, box: Box, reach: int, runner: Runner) -> list[Box]:
        """Cut a coarse box into parts for the workers, which are large beside their `reach`."""
        depth, height, width = box.shape
        pixels = min(max(box.volume // runner.workers, _SMALLEST_PART), _LARGEST_PART)
        columns = min(width, 128 if -3 in self.axes else 1024)
        planes = depth if -3 in self.axes else min(max(pixels // (height * columns), 1), depth)
        sizes = planes, max(pixels // (planes * columns), 6 * reach, 1), columns
        return grid_of_boxes(*map(even_cuts, box.shape, sizes, box.corner))

    def _deviations(self, region: Region, box: Box) -> Array:
        """Measure the noise of sparse counts, which no transform of single pixels makes uniform."""
        around = self.made_from(box).cut_to(region.image)
        noisy = region.noisy[around.inside(region.box)]
        squares = np.square(noisy - smooth(noisy, _NEIGHBOURS)) / _LEFT_BY_NEIGHBOURS
        if region.missing is not None:  # Filled values only seem to have no noise.
            squares += region.missing[around.inside(region.box)]
        variances = _MARGIN * smooth(halve(squares, self.axes), _NEARBY)
        variances = variances[box.inside(around.halved(self.axes))]
        return np.asarray(np.sqrt(np.clip(variances, _LEAST_VARIANCE, 1)))

    def halved(self, region: Region, box: Box, runner: Runner) -> tuple[Region, Placed]:
        """Return `box` of the coarse scale with a noise of 1, and its units in the finer one's."""
        axes, shape = self.axes, (len(region.noisy), *box.shape)
        noisy, units = np.empty(shape, np.float32), np.broadcast_to(self.units, shape)
        units = units.copy() if self.is_sparse else units
        missing = None if region.missing is None else np.empty(box.shape, np.float32)

        def halve_part(part: Box) -> None:
            index, there = part.doubled(axes).cut_to(region.image), part.inside(box)
            if self.is_sparse:
                units[there] *= self._deviations(region, part)
            means = halve(region.noisy[index.inside(region.box)], axes, "reflect")
            np.divide(means, units[there], noisy[there])
            if missing is not None and region.missing is not None:
                missing[there] = halve(region.missing[index.inside(region.box)], axes, "reflect")

        runner.each(halve_part, self._parts(box, len(_NEARBY) // 2 * self.is_sparse, runner))
        return Region(noisy, missing, box, region.image.halved(axes)), Placed(units, box)

    def weighed(
        self, region: Region, estimate: Placed, box: Box, runner: Runner
    ) -> tuple[Placed, Skipping]:
        """Return the finer scale's two weights in a coarse `box`, and where its passes must run."""
        axes, count = self.axes, len(region.noisy)
        fine = box.doubled(axes).cut_to(region.image)
        weights = Placed(np.empty((2, count, *box.shape), np.float32), box)
        wanted, removed = np.empty(fine.shape, bool), np.empty((count, *fine.shape), np.float32)

        def weigh_part(part: Box) -> None:
            small = self.weighed_from(part).cut_to(estimate.box)
            large, inner = (each.doubled(axes).cut_to(region.image) for each in (small, part))
            enlarged = smooth(estimate.within(small), _CUBIC, axes)[large.inside(large)]
            rest = np.subtract(region.noisy[large.inside(region.box)], enlarged, out=enlarged)
            found = self.support.weights(estimate.within(small), rest)
            for out, weight in zip(weights.within(part), found, strict=True):
                out[...] = weight[part.inside(small)]
            counts = weights.within(part)[0].any(axis=0)
            for axis in reversed(axes):
                counts = counts.repeat(2, axis)
            wanted[inner.inside(fine)] = counts[inner.inside(inner)]
            removed[inner.inside(fine)] = rest[inner.inside(large)]

        runner.each(weigh_part, self._parts(box, self.support.reach[0], runner))
        return weights, Skipping(wanted, removed, fine)

    def merged(
        self,
        fine: Placed,
        coarse: Placed,
        enlarged: Placed,
        weights: Placed,
        target: Box,
        runner: Runner,
    ) -> Array:
        """Return the noise to remove from `target`, given what each scale would remove.

        `enlarged` is what the `coarse` estimate would remove from the finer scale.
        """
        in_plane = tuple(axis for axis in self.axes if axis != -3)  # Depth would cost more border.
        axes, result = self.axes, np.empty((len(fine.values), *target.shape), np.float32)

        def merge_part(part: Box) -> None:
            small = self.merged_from(part).cut_to(fine.box.halved(axes))
            large, inner = small.doubled(axes).cut_to(fine.box), part.doubled(axes).cut_to(target)
            index, out = inner.inside(large), result[inner.inside(target)]
            # One component at a time stays in the processor's cache.
            for c, (low, high) in enumerate(weights.within(small).swapaxes(0, 1)):
                own = fine.within(large)[c]
                lowest = smooth(
                    coarse.within(small)[c] - halve(own, axes, "reflect"), _LOWEST, in_plane
                )
                total = smooth(self.share * low * lowest, _CUBIC, axes)[large.inside(large)]
                added = enlarged.within(large)[c] - own
                shared = smooth(added, _SHARED, axes)
                shared *= double(low - high, axes)[large.inside(large)]
                added *= double(1 - high, axes)[large.inside(large)]
                added -= shared
                added += total
                np.add(own[index], added[index], out[c])

        runner.each(merge_part, self._parts(target.halved(axes), 2 * _MERGE_REACH, runner))
        return result
