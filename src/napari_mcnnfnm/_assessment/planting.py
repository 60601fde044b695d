"""Plants spots of known light in the crops, and measures how much of it the denoiser returns.

Astronomers test their photometry so, with artificial stars: see Stetson, "DAOPHOT", PASP 99 (1987).
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._base.types import Array
from .baseline import Baseline

WIDTHS, PEAKS = (1.0, 1.3, 2.0), (3, 5, 10)
SPACING = 24  # Spots stand about this many pixels apart.
_CLOSE_SPACING = 16  # This is for a time-lapse, whose crop is narrow.
_PLANE_STEP = 3  # In a z-stack, every third plane gets spots.
# For a time-lapse: the width and the peak of changes that last one frame, and of longer ones.
# The faint ones are near the limit of what can be kept.
_FAINT_BRIEF, _CLEAR_BRIEF = ((1.3, 2), (3.0, 1)), ((1.3, 5), (3.0, 3))
_FAINT_LASTING, _CLEAR_LASTING = ((1.3, 1), (3.0, 0.3)), ((1.3, 3), (3.0, 1))
_LASTING_FRAMES = 16
_MEASURED = 3  # Light is summed within this many widths.
_FEWEST = 2  # Fewer spots of a kind would give no error.


class SpotKind(NamedTuple):
    width: float  # This is a Gaussian's standard deviation, in pixels.
    peak: float  # This is in sigmas of the noise at its place.
    frames: int = 0  # A change lasts this many frames. A spot, with 0, is always there.


class Spot(NamedTuple):
    kind: SpotKind
    crop: int
    frames: slice
    z: int
    y: float
    x: float


class Kept(NamedTuple):
    """The share of one kind's light that came back, with its standard error."""

    channel: int
    kind: SpotKind
    kept: float
    error: float
    planted: int


SPOT_KINDS = [SpotKind(*pair) for pair in product(WIDTHS, PEAKS)]


def _grid(size: Sequence[int], spacing: int, random: np.random.Generator) -> list[Any]:
    """Return the places of a jittered grid, which keep clear of the edges."""
    margin, jitter = _MEASURED * max(WIDTHS) + 1, spacing / 8
    axes = []
    for length in size:
        if (room := length - 1 - 2 * (margin + jitter)) < 0:
            return []
        start = margin + jitter + random.uniform(0, room % spacing)
        axes.append(start + spacing * np.arange(room // spacing + 1))
    places = np.array(list(product(*axes)))
    return list(random.permutation(places + random.uniform(-jitter, jitter, places.shape)))


def _planes(depth: int) -> range:
    return range(min(1, depth - 1), depth, _PLANE_STEP)


def _in_planes(shape: Sequence[int], random: np.random.Generator) -> list[list[Spot]]:
    """Give each kind a trial of its own, because spots that look alike help each other."""
    crops, _, depth, *size = shape
    return [
        [
            Spot(kind, crop, slice(0, 1), z, y, x)
            for crop, z in product(range(crops), _planes(depth))
            for y, x in _grid(size, SPACING, random)
        ]
        for kind in SPOT_KINDS
    ]


def _in_a_time_lapse(shape: Sequence[int], random: np.random.Generator) -> list[list[Spot]]:
    """Return trials of spots that stay, of faint changes, and of clear ones.

    Clear changes and shared onsets would help the faint ones, so each is kept apart.
    """
    _, frames, depth, *size = shape
    length = max(min(_LASTING_FRAMES, frames // 3), 1)

    def sites(spacing: int) -> list[tuple[int, float, float]]:
        return [(z, y, x) for z in _planes(depth) for y, x in _grid(size, spacing, random)]

    def at_sites(kinds: Iterator[SpotKind], spacing: int) -> list[Spot]:
        spots = []
        for (z, y, x), kind in zip(sites(spacing), kinds, strict=False):
            start = int(random.integers(frames - kind.frames + 1)) if kind.frames else 0
            spots.append(Spot(kind, 0, slice(start, start + (kind.frames or frames)), z, y, x))
        return spots

    def in_turn(kinds: Iterator[SpotKind]) -> list[Spot]:
        places = (place for _ in range(frames) for place in _grid(size, _CLOSE_SPACING, random)[:1])
        trios = zip(kinds, range(frames), places, strict=False)
        return [Spot(kind, 0, slice(t, t + 1), depth // 2, y, x) for kind, t, (y, x) in trios]

    def lasting(pairs: Iterable[tuple[float, float]], frames: int) -> list[SpotKind]:
        return [SpotKind(width, peak, frames) for width, peak in pairs]

    staying = cycle(SPOT_KINDS)
    count = math.ceil(_FEWEST * len(SPOT_KINDS) / max(len(sites(_CLOSE_SPACING)), 4))
    trials = [at_sites(staying, _CLOSE_SPACING) for _ in range(count)]
    trials.append(in_turn(cycle(lasting(_FAINT_BRIEF, 1))))
    clear = lasting(_CLEAR_BRIEF, 1)
    if length > 1:
        trials.append(at_sites(cycle(lasting(_FAINT_LASTING, length)), SPACING))
        clear += lasting(_CLEAR_LASTING, length)
    return [*trials, at_sites(cycle(clear), _CLOSE_SPACING)]


def trials_for(baseline: Baseline, random: np.random.Generator) -> list[list[Spot]]:
    """Return the spots of one channel, in lists that are each planted and denoised together."""
    make = _in_a_time_lapse if baseline.plan.findings.is_time_lapse else _in_planes
    return make(baseline.after[:, 0].shape, random)


class Planter:
    """Plants in one channel, and adds up the light that goes in and comes out."""

    def __init__(self, baseline: Baseline, c: int) -> None:
        self._baseline, self._c, self._sigma = baseline, c, baseline.sigmas[:, c]
        self._planted: list[tuple[Spot, tuple[Any, ...], Array]] = []
        self._sums: dict[SpotKind, list[tuple[int, float, float]]] = defaultdict(list)

    def _as_recorded(self, light: Array, random: np.random.Generator) -> Array:
        """Add the photon noise that this light would bring with it."""
        plan, power = self._baseline.plan, self._baseline.power(self._c)
        slope = plan.noise.channels[self._c].slope
        if slope <= 0 or plan.options.noise == "speckle" or light.max() > 1e12 * slope:
            return light
        if power.variances is None:
            light[light > 0] = slope * random.poisson(light[light > 0] / slope)
            return light
        gains = np.sqrt(power.at(*(np.arange(length) / length for length in light.shape[-2:])))
        grain = fft.idctn(random.standard_normal(light.shape) * gains, axes=(-2, -1), norm="ortho")
        return np.asarray(light + np.sqrt(slope * light) * grain)

    def plant(self, values: Array, spots: list[Spot], random: np.random.Generator) -> None:
        """Add the spots to the crops' `values`, wherever there is a measurement to add them to."""
        light, self._planted = np.zeros(self._sigma.shape), []
        known = self._baseline.known[:, self._c]
        size: tuple[int, ...] = known.shape[-2:]
        for spot in spots:
            reach = (_MEASURED + 1) * spot.kind.width
            rows, columns = (
                slice(max(math.ceil(at - reach), 0), min(math.floor(at + reach) + 1, length))
                for at, length in zip((spot.y, spot.x), size, strict=True)
            )
            y, x = np.ogrid[rows, columns]
            squares = ((y - spot.y) ** 2 + (x - spot.x) ** 2) / spot.kind.width**2
            index, near = (spot.crop, spot.frames, spot.z, rows, columns), squares <= _MEASURED**2
            sigma = self._sigma[*index[:3], round(spot.y), round(spot.x)].mean()
            if sigma > 0 and known[index][:, squares <= 4].mean() > 0.5:
                light[index] += spot.kind.peak * sigma * np.exp(-squares / 2)
                self._planted.append((spot, index, near))
        np.ma.getdata(values)[:, self._c] += self._as_recorded(light * known, random)

    def measure(self, planted: Array, gained: Array) -> None:
        """Take the crops with the last spots, and how far their result exceeds the baseline's."""
        c, known = self._c, self._baseline.known[:, self._c]
        with np.errstate(invalid="ignore"):
            added = np.ma.getdata(planted)[:, c] - np.ma.getdata(self._baseline.crops.raw)[:, c]
        for spot, index, near in self._planted:
            put, got = (each[index][known[index] & near].sum() for each in (added, gained[:, c]))
            self._sums[spot.kind].append((spot.crop, float(put), float(got)))

    def results(self, unseen: float) -> Iterator[Kept]:
        """Yield each kind's share. `unseen` is the share of the image that lies in no crop."""
        for kind, rows in sorted(self._sums.items()):
            crops, put, got = np.transpose(rows)
            if len(rows) >= _FEWEST and put.sum() > 0:
                kept = got.sum() / put.sum()
                misses = (got - kept * put) / put.sum()
                variance = np.sum(misses**2) * len(rows) / (len(rows) - 1)
                # Backgrounds differ, so a few crops may not stand for the rest of the image.
                by_crop = np.bincount(crops.astype(int), misses)
                variance += unseen * max(np.sum(by_crop**2) - variance, 0)
                yield Kept(self._c, kind, float(kept), float(np.sqrt(variance)), len(rows))
