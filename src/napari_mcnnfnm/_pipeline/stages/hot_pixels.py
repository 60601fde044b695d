"""The stage that replaces hot and dead pixels, or warns if it finds many and is switched off.

All values are stabilised, so that the noise has a deviation of 1, and are NaN where unknown. The
limits were chosen on simulated spots and hot pixels, and checked on the specimens.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Self

import numpy as np

from ..._base.advice import Offer, minor, warn
from ..._base.boxes import Array, Box, plane_groups
from ..._base.ranks import quantile
from ..._noise.estimate import Measurement, estimate
from ..._noise.survey import ORDER
from ..._sampling.fill import FILL_REACH
from ..._sampling.sample import Sample
from ..channels import ChannelModel, Models, channels_of
from ..stage import Findings, Piece, Stage

REACH = 2
GROUP = 8  # A pixel that is always a little off is sought in this many planes.

_STANDS_OUT = 4.0  # The least sigmas over the second brightest neighbour. Noise has 6 in a million.
_SHARPER = 1.5  # The least multiple of that neighbour's own height. A spot of width 1 gives 0.65.
_SPREAD = 0.08  # The most of its height in the pixels beside it. A spot of width 0.5 has 0.14.
_FEWEST_PLANES = 4
_MEDIAN_ERROR = 1.25  # A median's standard error is this many times a mean's.
_ROWS, _COLUMNS = (grid.reshape(-1) for grid in np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1])
_RING = np.maximum(np.abs(_ROWS), np.abs(_COLUMNS))

Places = tuple[Array, ...]
MANY = 1e-4  # From this share on, hot pixels matter.
_FEWEST = 6  # From this count on, hot pixels matter.
_CLEARLY = 9.0  # For a warning, pixels must stand out by this many standard deviations.
_SURVEYED = 2**18  # They are counted in this many pixels.


def neighbourhoods(planes: Array, places: Places) -> Array:
    """Return the 25 pixels around each of the `places` (z, y, x), with NaN beyond the edges."""
    z, y, x = places
    y, x = y[:, None] + _ROWS, x[:, None] + _COLUMNS
    inner_y, inner_x = np.clip(y, 0, planes.shape[1] - 1), np.clip(x, 0, planes.shape[2] - 1)
    return np.where((y == inner_y) & (x == inner_x), planes[z[:, None], inner_y, inner_x], np.nan)


def _ranked(values: Array, share: float, beyond: int = 0) -> Array:
    """Return each row's quantile `share` of its known values, moved down by `beyond` ranks."""
    known = np.count_nonzero(values == values, axis=1)
    ranks = np.maximum((share * (known - 1)).astype(int) - beyond, 0)
    return np.asarray(np.take_along_axis(np.sort(values), ranks[:, None], 1)[:, 0])


def _candidates(planes: Array, least: float) -> Places:
    """Quickly find pixels that differ by `least` from a neighbour along each axis."""
    with np.errstate(invalid="ignore"):
        across, down = np.diff(planes, axis=2), np.diff(planes, axis=1)
    beside, above = np.zeros((2, *planes.shape), bool)
    for has_step, steep in (
        (beside, np.abs(across) > least),
        (above.mT, (np.abs(down) > least).mT),
    ):
        has_step[..., 1:] = steep
        has_step[..., :-1] |= steep
    places = np.unravel_index(np.flatnonzero(beside & above), planes.shape)
    # Of its four neighbours, at least two more must differ in one direction than in the other.
    z, y, x = places
    rows, columns = planes.shape[1] - 1, planes.shape[2] - 1
    centre, signs = planes[places], np.zeros(len(z), np.int8)
    for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        gaps = centre - planes[z, np.clip(y + dy, 0, rows), np.clip(x + dx, 0, columns)]
        signs = signs + (gaps > least).astype(np.int8) - (gaps < -least)
    return tuple(place[np.abs(signs) >= 2] for place in places)


def _stands_out(around: Array, least: float) -> Array:
    """Tell which centres of the neighbourhoods (n, 25) are hot or dead."""
    is_faulty = np.zeros(len(around), bool)
    enough = np.count_nonzero(~np.isnan(around[:, _RING == 1]), axis=1) >= 3
    for values in (around, -around):
        # With the second, a pair is found too.
        second = _ranked(values[:, _RING == 1], 1, beyond=1)
        over = values[:, _RING == 0][:, 0] - second
        height = second - _ranked(values[:, _RING == 2], 0.5)
        is_faulty |= enough & (over > least) & (over > _SHARPER * height)
    return is_faulty


def in_planes(planes: Array, least: float = _STANDS_OUT) -> Places:
    """Return the hot and dead pixels of `planes` (d, h, w)."""
    places = _candidates(planes, least)
    is_faulty = _stands_out(neighbourhoods(planes, places), least)
    return tuple(place[is_faulty] for place in places)


def in_every_plane(planes: Array) -> tuple[Array, Array]:
    """Return the rows and columns of pixels that are off in most planes, too faintly for one."""
    count = len(planes)
    if count < _FEWEST_PLANES:
        return np.empty(0, int), np.empty(0, int)
    known = planes == planes
    with np.errstate(invalid="ignore"):
        mean = np.where(known, planes, 0).sum(axis=0) / known.sum(axis=0, dtype=np.float32)
    least = _STANDS_OUT * _MEDIAN_ERROR / np.sqrt(count)
    _, y, x = _candidates(mean[None], 0.8 * least)
    around = np.stack(
        [neighbourhoods(planes, (np.full(len(y), z), y, x)) for z in range(count)], -1
    )
    is_faulty = _stands_out(_ranked(around.reshape(-1, count), 0.5).reshape(-1, len(_RING)), least)
    return y[is_faulty], x[is_faulty]


def replacements(planes: Array, stable: Array, places: Places) -> Array:
    """For each of the `places`, return its median neighbour's value, as ranked in `stable`."""
    around = neighbourhoods(stable, places)[:, _RING == 1]
    middle = np.argmax(around == _ranked(around, 0.5)[:, None], axis=1)
    (z, y, x), moves = places, ~np.isnan(around).all(axis=1)
    down, across = (moves * shifts[_RING == 1][middle] for shifts in (_ROWS, _COLUMNS))
    return np.asarray(planes[z, y + down, x + across])


def unmistakable(planes: Array, c: int, least: float) -> int:
    """Count the pixels in channel `c` of `planes` (C, h, w) that are hot or dead beyond doubt.

    They stand out by `least` of their own surroundings' deviation, which needs no model that they
    could have bent. And none of their light has spread, as that of a picture's finest glint does.
    """
    plane = planes[c, None].astype(np.float64)
    steps = np.abs(np.diff(plane[0, ::4]))
    if not (steps := steps[steps > 0]).size:
        return 0
    _, y, x = _candidates(plane, least * float(quantile(steps, 0.5)) / 2)

    def sharp(c: int) -> Array:
        around = neighbourhoods(planes, (np.full(len(y), c), y, x)).astype(np.float64)
        others, level = around[:, _RING > 0], _ranked(around[:, _RING == 2], 0.5)
        width = np.maximum(_ranked(others, 0.9) - _ranked(others, 0.1), steps.min())
        height = around[:, _RING == 0][:, 0] - level
        beside = around[:, np.abs(_ROWS) + np.abs(_COLUMNS) == 1].mean(axis=1) - level
        is_sharp = np.abs(beside) < _SPREAD * np.abs(height)
        # A clipped ground hides its noise.
        is_clipped = (level == np.fmax.reduce(planes[c], axis=None)) & (height < 0)
        return np.asarray(np.abs(height) * 2.56 / width * (is_sharp & ~is_clipped))

    is_faulty = sharp(c) > least
    if len(planes) == 3:  # A speck on a scanned photograph is in all its colours.
        is_faulty &= ~((sharp((c + 1) % 3) > least / 3) & (sharp((c + 2) % 3) > least / 3))
    return int(np.count_nonzero(is_faulty))


def repair(planes: Array, channels: Sequence[ChannelModel | None]) -> Array:
    """Repair one channel's `planes` (d, h, w) in place, and return where they were changed.

    `channels` describes the channel in each plane, or is None where that plane has no noise.
    """
    stable = np.full(planes.shape, np.nan, np.float32)
    for z, channel in enumerate(channels):
        if channel:
            stable[z] = channel.with_nan(planes[z])
    hot = np.zeros(planes.shape, bool)
    hot[in_planes(stable)] = True
    hot[:, *in_every_plane(stable)] = True
    hot &= ~np.isnan(stable)
    values, places = np.ma.getdata(planes), np.unravel_index(np.flatnonzero(hot), hot.shape)
    values[places] = replacements(values, stable, places)
    return hot


def repaired(sample: Sample, channels: Models) -> Sample:
    """Return the sample with its hot pixels replaced, if it has enough of them to matter."""
    windows = [each.copy() for each in sample.windows]
    pairs = product(windows, channels)
    count = sum(repair(window[c, None], [channels[c]]).sum() for window, c in pairs)
    has_many = count > MANY * sum(window.size for window in windows)
    return replace(sample, windows=windows) if has_many else sample


def noise_without_hot_pixels(sample: Sample, assumed: str, *, apart: bool = False) -> Measurement:
    def measure() -> Measurement:
        channels = channels_of(sample, estimate(sample, assumed, apart=apart).noise)
        return estimate(repaired(sample, channels), assumed, apart=apart)

    return sample.cached(("noise without hot pixels", assumed, apart), measure)


def _has_many(sample: Sample, c: int, channel: ChannelModel, most_pixels: int) -> bool:
    if channel.fill and 0 in channel.fill.data:
        return False  # Among zeros, single photons look just like hot pixels.
    count, pixels, variances = 0, 0, channel.power.variances
    coarse = 1 if variances is None else max(variances[0, (ORDER > 0) & (ORDER < 4)].mean(), 1)
    for window in sample.measured:
        if pixels < most_pixels:
            part = window[:, : most_pixels // window.shape[2] + 1]
            count += unmistakable(part, c, _CLEARLY * coarse**0.5)
            pixels += part[c].size
    return count >= max(MANY * pixels, _FEWEST)


def _shows_hot_pixels(findings: Findings) -> bool:
    sample, options, channels = findings.sample, findings.options, findings.channels
    # Against the model, the noisiest places seem full of hot pixels.
    varies = any(channel.by_place for channel in findings.noise.channels)
    if varies or estimate(sample, options.assumed_noise, apart=options.channels_apart).is_speckle:
        return False

    def counts_photons(c: int) -> bool:
        """Check that a sparse channel stays so, as hot pixels can make it seem sparse."""
        noise = noise_without_hot_pixels(sample, options.assumed_noise).noise
        repaired = channels_of(sample, noise).get(c)
        return repaired is None or repaired.is_sparse

    return any(
        _has_many(sample, c, channel, _SURVEYED // len(channels))
        and not (channel.is_sparse and counts_photons(c))
        for c, channel in channels.items()
    )


@dataclass(frozen=True, eq=False)
class HotPixels(Stage):
    channels: Models
    is_correction = True

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, options, layout = findings.sample, findings.options, findings.layout
        if not options.remove_hot_pixels:
            if options.sigma is None and _shows_hot_pixels(findings):
                problem = "Many single pixels stand out as hot or dead ones do, and they stay."
                warn(minor(problem, Offer("remove_hot_pixels", True), " to replace them."))
            return None
        # Pixels that are a little off in every plane are sought along the longest axis.
        if layout.has_single_planes and layout.plane_count > 1:
            longest = max(layout.stack_axes, key=layout.shape.__getitem__)
            findings.layout = layout.with_axes(depth=longest)
        channels = findings.channels
        if len(channels) < sample.channels:  # With a sigma of 0, only the corrections are made.
            measured = noise_without_hot_pixels(sample, options.assumed_noise).noise
            channels = channels_of(sample, measured) | channels
        findings.sample = repaired(sample, channels)
        return cls(channels)

    def forward_reads(self, box: Box, image: Box) -> Box:
        planes = reduce(Box.joined, plane_groups(box, image, GROUP))
        return box.grown(REACH + FILL_REACH).replace(t=planes.t, z=planes.z)

    def forward(self, piece: Piece) -> Piece:
        values, hot = piece.values.copy(), np.zeros(piece.values.shape, bool)

        def in_a_group(item: tuple[int, Box]) -> None:
            c, group = item[0], item[1].cut_to(piece.box)
            own = (piece.plane_treatments.get(plane) for plane in product(group.t, group.z))
            channels = [(each.channels if each else self.channels).get(c) for each in own]
            # A group is one frame's planes, or one plane's frames.
            planes, flags = (
                each[c][group.inside(piece.box)].squeeze(int(len(group.t) > 1))
                for each in (values, hot)
            )
            flags[:] = repair(planes, channels)

        groups = plane_groups(piece.box, piece.image, GROUP)
        piece.runner.each(in_a_group, product(range(len(values)), groups))
        count = np.count_nonzero(hot[piece.block.cut_to(piece.box).inside(piece.box)])
        piece.tally.counts["Hot or dead pixels replaced: {}."] += int(count)
        return replace(piece, values=values)
