"""Estimates a noise model from a sample, within the bounds that its planes give."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.boxes import Array
from .._base.graphs import linked
from .._core.pixels import product
from .._sampling.sample import Sample
from . import places, scans
from .channels import Channels, Found
from .network import SHARED
from .parts import Noise, Shared, correlation_of
from .survey import ORDER

_MAPPED, _MOST_MAPPED = 2**18, 8  # Maps are sought in this many values, of this many channels.
_CLEARLY_LESS = 0.85  # Two measurements of one sigma differ by less than this factor.


@dataclass(frozen=True)
class Measurement:
    noise: Noise
    doubtful: tuple[int, ...] = ()  # In these channels, a grain is left in that may well be noise.
    planes_differ: bool = False
    is_speckle: bool = False  # Whether the grain is strong, and proportional to the level.


def _may_have_a_map(channels: Channels, noise: Noise, c: int) -> bool:
    sample, channel = channels.sample, noise.channels[c]
    # A camera's processing smooths flat places most, so its noise follows the picture.
    spectrum = next((each for each in noise.spectra if c in each.channels), None)
    if not channel.sigma or (spectrum and (spectrum.channels[1:] or channels.jpeg_step)):
        return False
    return not (channel.stabiliser.is_sparse_at(sample.medians[c]) or 0 in sample.fills[c].data)


def _with_maps(channels: Channels, noise: Noise, pairs: list[tuple[Array, Array]]) -> Noise:
    """Find out whether the noise also varies from place to place. Many channels share a map."""
    sample, rules = channels.sample, dict[int, places.NoiseMap]()
    mapped = [c for c in channels.lines if _may_have_a_map(channels, noise, c)]
    groups = [[c] for c in mapped]
    if sample.channels > _MOST_MAPPED:
        groups = [[c for c in mapped if noise.covariances((c,)) is None]]
    values = sum(each[0].size for each in sample.windows) * min(sample.channels, _MOST_MAPPED)
    for group in filter(None, groups):
        planes = [
            noise.channels[c].stabiliser.around(sample.medians[c], window[c])
            for window in sample.measured[:: max(values // _MAPPED, 1)]
            for c in group[:: -(-len(group) // _MOST_MAPPED)]
        ]
        rule = places.map_of(planes, noise.power(group[0]))
        # A grain that other planes show too is the specimen's.
        if rule and not (pairs and scans.finest_detail_is_still(pairs, group[0])):
            rules |= dict.fromkeys(group, rule)
    each = zip(noise.channels, map(rules.get, sample.originals), strict=True)
    return replace(noise, channels=tuple(replace(one, by_place=rule) for one, rule in each))


def _without_texture(
    found: Found, sample: Sample, pairs: list[tuple[Array, Array]], assumed: str
) -> Found:
    """Return what the planes' differences show, if a texture cancels in them."""
    moving = Channels(sample, pairs).read(assumed)
    if moving.flat.keys() != found.flat.keys():
        return found
    middle = (ORDER >= 2) & (ORDER <= 6)
    cancels = (
        moving.flat[c][middle].sum() < 0.75 * found.flat[c][middle].sum() for c in found.flat
    )
    return moving if any(cancels) else found


def _in_planes(sample: Sample, assumed: str) -> Measurement:
    channels = Channels(sample)
    found, pairs = scans.in_the_body(sample, channels.read(assumed)), scans.distant_pairs(sample)
    is_still = bool(pairs) and any(scans.finest_detail_is_still(pairs, c) for c in found.flat)
    is_plain = not found.noise.spectra and all(
        found.noise.channels[c] == channels.lines[c] for c in found.flat
    )
    if pairs and (is_still or found.doubtful or not is_plain):
        found = _without_texture(found, sample, pairs, assumed)
    some = [channels.levelled(c) for c in list(found.flat)[-4:]]
    planes = np.unique([str(plane) for plane, _ in sample.places], return_inverse=True)[1]
    # Planes whose finest detail is the specimen's differ in that, and not in their noise.
    differ = (
        planes.any() and not is_still and any(scans.planes_differ(e, planes) for e in some if e)
    )
    is_speckle = any(each.is_proportional for each in some if each) and not channels.jpeg_step
    return Measurement(
        _with_maps(channels, found.noise, pairs), found.doubtful, bool(differ), is_speckle
    )


def _of_a_mosaic(sample: Sample) -> Noise:
    """Measure all colours together, as one chip has recorded them.

    In a large cell, neighbours have the same colour. They show less picture than a colour's pixels.
    """
    cell, windows = sample.image.layout.cell, sample.windows
    lefts = np.flatnonzero((np.arange(cell**2) + 1) % cell * (cell > 2))
    steps = [sum(np.nansum(np.abs(each[c] - 1.0 * each[c + 1])) for each in windows) for c in lefts]
    alike = lefts[np.argsort(steps, kind="stable")[: 2 * cell - 4]]
    pairs = [(each[c, None], each[c + 1, None]) for each in sample.measured for c in alike]
    colours = replace(sample, windows=[colour[None] for window in windows for colour in window])
    return Channels(colours, pairs).read("white").noise


def _estimate(sample: Sample, assumed: str) -> Measurement:
    """Measure the noise in the image's planes, or across them if that shows clearly less.

    Thick slices make a specimen look like noise in the planes that cut through them.
    """
    if sample.image.layout.cell > 1:
        return Measurement(_of_a_mosaic(sample).for_channels(sample.channels))
    found = _in_planes(sample, assumed)
    if assumed == "correlated" or not (turned := scans.across_slices(sample)):
        return found
    other = _in_planes(turned, assumed)
    pairs = zip(other.noise.channels, found.noise.channels, strict=True)
    is_lower = all(0 < low.sigma < _CLEARLY_LESS * high.sigma for low, high in pairs)
    return replace(other, planes_differ=False) if is_lower and not other.noise.spectra else found


def _each_alone(sample: Sample, assumed: str) -> Measurement:
    parts = [_estimate(sample.of_channel(c), assumed) for c in range(sample.channels)]
    spectra = (
        replace(each, channels=(c,)) for c, part in enumerate(parts) for each in part.noise.spectra
    )
    return Measurement(
        Noise(tuple(part.noise.channels[0] for part in parts), tuple(spectra), shared=()),
        tuple(c for c, part in enumerate(parts) if part.doubtful),
        any(part.planes_differ for part in parts),
        any(part.is_speckle for part in parts),
    )


def estimate(sample: Sample, assumed: str = "auto", *, apart: bool = False) -> Measurement:
    """Measure a sample once. With `apart`, no channel's model depends on another channel."""
    measure = _each_alone if apart and sample.image.layout.cell == 1 else _estimate
    return sample.cached((measure, assumed), lambda: measure(sample, assumed))


def shared_between_channels(sample: Sample) -> tuple[Shared, ...]:
    """Measure what the channels share of a noise that was given. A quick look mostly settles it."""
    if sample.image.layout.cell > 1:
        return ()
    with np.errstate(over="ignore", invalid="ignore"):
        step = max(sum(window[0].size for window in sample.windows) // 8000, 3)
        rows = (
            each[:, :-2:step] - 2.0 * each[:, 1:-1:step] + each[:, 2::step]
            for each in sample.measured
        )
        signs = np.hstack(
            [np.nan_to_num(np.sign(np.diff(e, 2))).reshape(sample.channels, -1) for e in rows]
        )
    # The signs of Gaussian values correlate 2 / pi times as much as they do.
    if np.abs(np.tril(correlation_of(product(signs, signs.T)), -1)).max() < SHARED * 2 / np.pi:
        return ()
    noise, everyone = estimate(sample).noise, range(sample.channels)
    correlation = noise.correlation(everyone)
    groups = (each for each in linked(correlation != 0, len(everyone)) if each[1:])
    return tuple(Shared(tuple(each), correlation[np.ix_(each, each)]) for each in groups)
