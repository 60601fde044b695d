"""Gives each of many channels a background: its part in the few spectra that they share.

The channels are projected on those spectra, and the amounts are denoised as images. This follows
Zhuang and Bioucas-Dias, "Fast Hyperspectral Image Denoising and Inpainting Based on Low-Rank and
Sparse Representations", IEEE JSTARS 11 (2018).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np

from ..._base.advice import Advice
from ..._base.boxes import Array, Box
from ..._base.graphs import linked
from ..._core.pixels import mixed, product, smooth
from ..._noise.parts import Noise
from ..._noise.power import WHITE
from ..._sampling.fill import FILL_REACH
from ..._sampling.sample import Sample
from ..._tiling.filters import gaussian, halve
from ..._tiling.runner import Runner
from ..._tiling.scales import Scale, needed, removed_at_all_scales
from ..._tiling.stitching import Region
from ..bandwidth import Bandwidth
from ..channels import ChannelModel, ChannelSet, Units
from ..gaps import fill_gaps, read_to_fill
from ..stage import Background, Chain, Findings, Piece, Result, Stage
from .check.pursuit import Pursuit
from .check.stage import FALSE_ALARMS, GivenBack, Windows

# A family needs this many channels, in all and per spectrum, to beat sets.
FEWEST_CHANNELS, _PER_SPECTRUM = 8, 3
_RELATED = 0.5  # Channels whose pictures correlate by this much are related.
_MARGIN = 1.1  # A spectrum must exceed the noise's largest eigenvalue by this factor.
_FEW_PLACES = 8  # A spectrum must show in more than this many chessboards.
_LEAST_VARIANCE = 0.02  # No direction is trusted to have less noise than this.
_FARTHEST = 1e4  # Values are clipped to this many sigmas, so that float32 keeps the rest.
_LOCAL = gaussian(2.5)  # The noise level is averaged over this. It was chosen on simulated spectra.
_REACH = len(_LOCAL) // 2
_WINDOWS = Windows(side=96, overlap=32)  # A cell lies whole in at least one of them.
_STRIP_SAMPLES = 2**21  # One task takes about this many samples of all channels.
_TIME_SHARE = 0.5  # This stage takes about this share of a block's time.


@dataclass(frozen=True)
class Family:
    """Many channels whose values are mixtures of a few spectra."""

    channels: tuple[int, ...]
    means: Array  # (C,): Each channel's mean, in the image's units.
    deviations: Array  # (C,): The noise's standard deviation at that mean.
    axes: Array  # (r, C): They turn values in those units into amounts with a noise of 1.
    spectra: Array  # (C, r): They turn the amounts back.
    whitening: Array | None  # (C, C): If the channels share their noise, this separates it,
    colouring: Array  # and this undoes that.
    scales: tuple[Scale, ...] = ()

    def bandwidth(self, sample: Sample) -> Bandwidth:
        """Measure the amounts of the leading spectrum."""
        factors = self.axes[0] / self.deviations
        with np.errstate(over="ignore", invalid="ignore"):
            amounts = (
                np.asarray(sum(window[c] * k for c, k in zip(self.channels, factors, strict=True)))
                for window in sample.measured
            )
            return Bandwidth.of(list(amounts))


def _halves(sample: Sample, channels: list[int], means: Array, deviations: Array) -> Array:
    """Return the whitened means of the black and the white squares of 4 x 4 chessboards.

    The shape is (2, C, n). Both halves show the same picture under different noise, so their
    covariance holds no noise at all, however roughly its level is known.
    """
    means_by_window = []
    for window in sample.measured:
        height, width = (side // 4 * 4 for side in window.shape[1:])
        values = np.empty((len(channels), height, width), np.float32)
        for c, mean, deviation, out in zip(channels, means, deviations, values, strict=True):
            out[:] = np.clip((window[c, :height, :width] - mean) / deviation, -_FARTHEST, _FARTHEST)
        pairs = (values[:, ::2, k::2] + values[:, 1::2, 1 - k :: 2] for k in range(2))
        means_by_window.append([halve(sums).reshape(len(channels), -1) / 2 for sums in pairs])
    halves = np.concatenate(means_by_window, axis=2)
    return np.asarray(halves[..., np.isfinite(halves).all(axis=(0, 1))])


def _spectra(halves: Array) -> tuple[Array, Array]:
    """Return the variances and the spectra (as rows) that stand out of the noise, largest first."""
    _, count, pairs = halves.shape
    covariance = product(halves[0], halves[1].T).astype(np.float64) / pairs
    values, vectors = np.linalg.eigh(covariance + covariance.T)
    # Noise alone gives the difference of two Wishart matrices, whose eigenvalues end near here.
    noise, ratio = np.mean(np.square(halves[0] - halves[1])) / 2, count / pairs
    edge = max(_MARGIN * noise * (np.sqrt(2 * ratio) + ratio / 2), 1e-6 * values[-1])
    kept = np.flatnonzero(values / 2 > edge)[::-1]
    # What shows in only a few places is better kept whole in its own channels.
    terms = np.sort(np.prod([product(vectors[:, kept].T, half) for half in halves], axis=0))
    kept = kept[terms[:, :-_FEW_PLACES].sum(axis=1) / pairs > edge / 2]
    return values[kept] / 2, vectors[:, kept].T


def _roots(correlation: Array) -> tuple[Array | None, Array]:
    """Return the inverse root and the root. These symmetric ones keep each band in place."""
    if np.count_nonzero(correlation) == len(correlation):
        return None, correlation
    variances, directions = np.linalg.eigh(correlation)
    deviations = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    return directions / deviations @ directions.T, directions * deviations @ directions.T


def families_of(
    sample: Sample, channels: dict[int, ChannelModel], noise: Noise
) -> Iterator[Family]:
    """Yield the families, without passes. Unrelated stains never share one, so none can leak."""
    numbers = [c for c, channel in channels.items() if channel.power.variances is None]
    if len(numbers) < FEWEST_CHANNELS or min(sample.windows[0].shape[1:]) < 4:
        return
    counts = np.sum([np.isfinite(window).sum(axis=(1, 2)) for window in sample.measured], axis=0)
    sums = np.sum(
        [np.nansum(window, axis=(1, 2), dtype=float) for window in sample.measured], axis=0
    )
    means = (sums / np.maximum(counts, 1))[numbers]
    averaged = zip((channels[c].stabiliser.averaged(1e3) for c in numbers), means, strict=True)
    deviations = np.sqrt([1e3 * each.variance(mean) for each, mean in averaged])
    halves = _halves(sample, numbers, means, deviations)
    if halves.shape[2] < 2 * len(numbers):
        return
    variances, axes = _spectra(halves)
    pictures = axes.T * np.sqrt(variances)
    lengths = np.linalg.norm(pictures, axis=1)
    related = np.abs(np.einsum("ir,jr->ij", pictures, pictures)) > _RELATED * np.outer(
        lengths, lengths
    )
    for members in linked(related, len(numbers)):
        if len(members) < FEWEST_CHANNELS:
            continue
        bands, own = tuple(numbers[k] for k in members), halves[:, members]
        whitening, colouring = _roots(noise.correlation(bands))
        axes = _spectra(
            own if whitening is None else np.array([product(whitening, e) for e in own])
        )[1]
        if 0 < len(axes) <= len(members) // _PER_SPECTRUM:
            mixing = axes if whitening is None else axes @ whitening
            rest = mixing, colouring @ axes.T, whitening, colouring
            yield Family(bands, means[members], deviations[members], *rest)


def _whitening(family: Family, piece: Piece) -> list[Units]:
    """Return the units in which each of the family's channels has a mean of 0 and a noise of 1."""
    each = zip(family.channels, family.means.tolist(), family.deviations.tolist(), strict=True)
    return [Units.of(replace(piece.treatment.channels[c], typical=at), by) for c, at, by in each]


class _Mixtures(NamedTuple):
    """How much of each of a family's spectra each pixel of `box` holds."""

    family: Family
    box: Box
    amounts: Array  # (r, d, h, w)
    unshared: Array  # (d, h, w): Where some of the family's channels are missing.
    missed: GivenBack  # What the spectra would wrongly remove, in the channels' whitened units.

    def levels(self, channels: slice, box: Box) -> Array:
        """Return the predicted values of some of the family's channels, in their whitened units."""
        levels = mixed(self.family.spectra[channels], self.amounts[box.inside(self.box)])
        self.missed.add_to(levels, box, 1, channels)
        return levels


def _shapes_in(windows: Array, runner: Runner) -> Iterator[tuple[int, Array]]:
    """Check windows (C, d, n, side, side), with the channels in the place of frames."""
    for k in range(windows.shape[2]):
        rest = windows[:, :, k].swapaxes(0, 1).copy()
        if sum(len(Pursuit(bands, WHITE, FALSE_ALARMS, runner).run()) for bands in rest):
            yield k, windows[:, :, k] - rest.swapaxes(0, 1)


def _missed(piece: Piece, mixtures: _Mixtures, missing: Array, box: Box) -> GivenBack:
    """Find where the channels differ from their prediction by more than noise."""
    family = mixtures.family
    units = _whitening(family, piece)
    # The windows overlap, so this is computed once for all of them.
    rest = np.empty((len(units), *mixtures.box.shape), np.float32)

    def subtract_prediction(strip: Box) -> None:
        index, levels = strip.inside(piece.box), mixtures.levels(slice(None), strip)
        out = strip.part_of(rest, mixtures.box)
        for c, unit, level, plane in zip(family.channels, units, levels, out, strict=True):
            difference = unit.scaled(piece.values[c][index]) - level
            np.divide(difference, np.sqrt(unit.noise.variance(level)), out=plane)
        out[:, missing[index]] = 0
        if family.whitening is not None:
            out[:] = mixed(family.whitening, out)

    piece.runner.each(subtract_prediction, mixtures.box.strips(_STRIP_SAMPLES // len(units)))
    check = partial(_shapes_in, runner=piece.runner.serial())
    found = _WINDOWS.check(
        box, piece, lambda part: part.part_of(rest, mixtures.box), len(rest), check
    )
    for window, excess in found.windows:
        inside = window.cut_to(piece.image)
        if family.whitening is not None:
            excess[:] = mixed(family.colouring, excess)
        pairs = zip(units, mixtures.levels(slice(None), inside), strict=True)
        excess[inside.inside(window)] *= np.sqrt([unit.noise.variance(at) for unit, at in pairs])
    return found


def _background(
    all_mixtures: list[_Mixtures], channels: tuple[int, ...], block: Box
) -> Background | None:
    box = block.without_time()
    for mixtures in all_mixtures:
        if channels[0] in (family := mixtures.family).channels:
            k, index = family.channels.index(channels[0]), box.inside(mixtures.box)
            levels = mixtures.levels(slice(k, k + 1), box)[:, None] * np.float64(
                family.deviations[k]
            )
            others = np.float32(1), mixtures.unshared[index], np.False_, np.float32(0)
            shaped = (np.broadcast_to(other, levels.shape) for other in others)
            return Background(levels + family.means[k], *shaped)
    return None


@dataclass(frozen=True, eq=False)
class Spectra(Stage):
    families: tuple[Family, ...]
    blends_planes: bool

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, options, stack = findings.sample, findings.options, findings.stack
        if findings.is_time_lapse or findings.per_plane or options.channels_apart:
            return None
        families, recipe_for = [], partial(options.recipes.chosen, white=True, dim=False)
        distinct = {c: each for c, each in findings.channels.items() if c not in findings.mixtures}
        for family in families_of(sample, distinct, findings.noise):
            count, bandwidth = len(family.axes), family.bandwidth(sample).with_short_border()
            families.append(
                replace(family, scales=recipe_for(count, stack).white(count, bandwidth))
            )
            spectra = "one spectrum" if count == 1 else f"{count} spectra"
            findings.notes.append(Advice(f"{len(family.channels)} channels share {spectra}."))
        if not families:
            return None
        # Each channel is a set of its own, whose passes run only where something rare shows.
        scales = (recipe_for(1, stack) if stack else options.recipes.shapes).white(
            1, Bandwidth((), 0)
        )
        for c in (c for family in families for c in family.channels):
            unmixing = np.eye(1) * distinct[c].strength
            findings.sets.append(ChannelSet((c,), 1 / unmixing, unmixing, scales))
        findings.has_backgrounds = True
        return cls(tuple(families), stack is not None)

    def _family_reads(self, family: Family, box: Box) -> Box:
        filled = needed(family.scales, _WINDOWS.over(box)).grown(_REACH)
        return read_to_fill(filled, across_planes=self.blends_planes).grown(FILL_REACH)

    def forward_reads(self, box: Box, image: Box) -> Box:
        return reduce(Box.joined, (self._family_reads(family, box) for family in self.families))

    def _project(self, piece: Piece, family: Family) -> tuple[Array, Array, Array]:
        """Return the noisy amounts, their variances, and the count of missing channels."""
        channels = [piece.treatment.channels[c] for c in family.channels]
        units = _whitening(family, piece)
        amounts, variances = np.empty((2, len(family.axes), *piece.box.shape), np.float32)
        missing = np.zeros(piece.box.shape, np.float32)
        for c, channel in zip(family.channels, channels, strict=True):
            if (gaps := channel.gaps(piece.values[c])) is not None:
                missing += gaps
        noises = [(unit.noise.least_variance, unit.noise.slope, unit.noise.knee) for unit in units]
        (least, slopes, knees), squares = np.array(noises).T, family.axes**2
        squares /= squares.sum(axis=1, keepdims=True)

        def project(strip: Box) -> None:
            index = strip.inside(piece.box)
            planes = (piece.values[c][index] for c in family.channels)
            whitened = np.array(list(map(Units.scaled, units, planes)))
            both = mixed(np.vstack([family.axes, squares * slopes]), whitened)
            amounts[index], variances[index] = np.split(both, 2)

        piece.runner.each(project, piece.box.strips(_STRIP_SAMPLES // len(channels)))
        for planes in (*amounts, *variances) if missing.any() else ():
            fill_gaps(planes, missing > 0, across_planes=self.blends_planes)
        floor, rise = (
            np.sum(squares * term, axis=1)[:, None, None, None] for term in (least, -slopes * knees)
        )
        variances = np.maximum(floor + np.maximum(smooth(variances, _LOCAL) + rise, 0), 0.02)
        return amounts, variances.astype(np.float32), missing

    def _mixtures(self, piece: Piece, family: Family, target: Box) -> _Mixtures:
        piece = piece.cut_to(self._family_reads(family, target))
        box = _WINDOWS.over(target).cut_to(piece.image)
        amounts, variances, missing = self._project(piece, family)
        strength = max(piece.treatment.channels[c].strength for c in family.channels)
        deviations, index = np.sqrt(variances) * np.float32(strength), box.inside(piece.box)
        holes = (missing > 0).astype(np.float32) if missing.any() else None
        region = Region(amounts / deviations, holes, piece.box, piece.image)
        runner = piece.runner.share(_TIME_SHARE / len(self.families))
        removed = removed_at_all_scales(family.scales, region, box, runner)
        unshared = (missing > 0) & (missing < len(family.channels))
        unshared &= smooth(unshared, _LOCAL) > 0.5
        denoised = amounts[index] - removed * deviations[index]
        mixtures = _Mixtures(family, box, denoised, unshared[index], GivenBack([]))
        return mixtures._replace(missed=_missed(piece, mixtures, missing > 0, target))

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        volume, box = piece.volume(0, 0), later.inputs(target, piece.image)[0].without_time()
        mixtures = [self._mixtures(volume, family, box) for family in self.families]
        backgrounds, runner = partial(_background, mixtures), piece.runner.share(1 - _TIME_SHARE)
        return later.run(replace(piece, backgrounds=backgrounds, runner=runner), target)
