"""Plants objects of known light in the crops, and measures how much of it the denoiser returns.

Astronomers test their photometry so, with artificial stars: see Stetson, "DAOPHOT", PASP 99 (1987).
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._base.boxes import Array
from .._noise.power import WHITE
from .._pipeline.stage import Findings
from .._tiling.filters import gaussian
from .crops import Baseline

APERTURE = 3  # Light is summed within this many widths.
_MARGIN = 7
_SPACING, _CLOSE_SPACING = 24, 16  # The second is for a time-lapse, whose crop is narrow.
_PLANE_STEP = 3  # In a z-stack, every third plane gets spots, or every sixth gets deep ones.
_LASTING_FRAMES = 16
_FEWEST = 2  # Fewer spots of a kind would give no error.
_ENOUGH_TO_FIT = 8


class Kind(NamedTuple):
    family: str  # This is its key in `Assessment.to_dict`.
    frames: int  # A change lasts this many frames. With 0, it is always there.
    width: float  # This is a Gaussian's standard deviation, in pixels.
    peak: float  # This is in sigmas of the noise at its place.

    @property
    def depth(self) -> float:
        return self.width * (self.family == "spots_in_depth")

    @property
    def errors(self) -> float:
        """Its height in standard errors of white noise, in one frame if it is always there."""
        copies = (self.frames or 1) * (math.pi**0.5 * self.depth or 1)
        return (
            self.peak * self.width * math.sqrt(math.pi * copies * (1 + (self.family == "ratios")))
        )


class Spot(NamedTuple):
    kind: Kind
    signs: dict[int, int]  # Light is added to each of these channels, or taken from it.
    crop: int
    frames: slice
    z: int
    y: float
    x: float


class Batch(NamedTuple):
    """Kinds that are planted together. Clear ones would help faint ones, so they are kept apart."""

    kinds: list[Kind]
    spacing: int
    trials: int = 1


def _kinds(family: str, *sizes: tuple[float, float], frames: int = 0) -> list[Kind]:
    return [Kind(family, frames, *size) for size in sizes]


def batches_for(findings: Findings, frames: int, channels: int) -> list[Batch]:
    """Say what to plant in crops with this many frames, of which this many channels are tested."""
    faint, clear = (_kinds("spots", *product((1.0, 1.3, 2.0), each)) for each in ([3], [5, 10]))
    ratios = _kinds("ratios", (2.0, 1.5), (2.0, 3))
    ratios *= any(each.channels[1:] for each in findings.sets)
    if not findings.is_time_lapse:
        deep = _kinds("spots_in_depth", (1.3, 1.4), (1.3, 2), (1.3, 3))
        batches = [Batch(faint, _SPACING, 2), Batch(clear + ratios, _SPACING, 1 + bool(ratios))]
        return batches + [Batch(deep, _SPACING)] * (findings.stack is not None)
    length, repeats = max(min(_LASTING_FRAMES, frames // 3), 1), min(channels, 3)

    def lasting(family: str, *sizes: tuple[float, float]) -> list[Kind]:
        return _kinds(family, *sizes, frames=length) * (length > 1)

    strong = _kinds("changes", (1.3, 5), (3.0, 3), frames=1) + lasting("dips", (3.0, 1))
    return [
        Batch(faint + clear + ratios, _CLOSE_SPACING, repeats),
        Batch(_kinds("changes", (1.3, 2), (3.0, 1), frames=1), 0),
        Batch(
            lasting("changes", (1.3, 1), (3.0, 0.3)) + lasting("dips", (3.0, 0.5)),
            _SPACING,
            repeats,
        ),
        Batch(strong + lasting("changes", (1.3, 3), (3.0, 1)), _CLOSE_SPACING, repeats),
    ]


def _grid(size: Sequence[int], spacing: int, random: np.random.Generator) -> list[Any]:
    """Return the places of a jittered grid, which keep clear of the edges."""
    jitter, axes = spacing / 8, []
    for length in size:
        if (room := length - 1 - 2 * (_MARGIN + jitter)) < 0:
            return []
        start = _MARGIN + jitter + random.uniform(0, room % spacing)
        axes.append(start + spacing * np.arange(room // spacing + 1))
    places = np.array(list(product(*axes)))
    return list(random.permutation(places + random.uniform(-jitter, jitter, places.shape)))


def _sites(batch: Batch, shape: Sequence[int], random: np.random.Generator) -> Iterator[Any]:
    """Yield a crop, a first frame or None for any, z, y and x. With no spacing, a frame has one."""
    crops, frames, depth, *size = shape
    step = _PLANE_STEP * (1 + bool(batch.kinds[0].depth))
    if not batch.spacing:
        for t in range(frames):
            yield from ((0, t, depth // 2, *at) for at in _grid(size, _CLOSE_SPACING, random)[:1])
        return
    for crop, z in product(range(crops), range(min(step // 2, depth // 2), depth, step)):
        yield from ((crop, None, z, *at) for at in _grid(size, batch.spacing, random))


def _signs(kind: Kind, c: int, findings: Findings) -> dict[int, int]:
    if kind.family != "ratios":
        return {c: -1 if kind.family == "dips" else 1}
    related = next((each.channels for each in findings.sets if c in each.channels), (c,))
    return {c: 1, related[related.index(c) - 1]: -1} if related[1:] else {}


def trials_of(
    findings: Findings, shape: Sequence[int], channels: list[int], random: np.random.Generator
) -> Iterator[list[Spot]]:
    """Yield lists of spots that are denoised together, for crops (n, t, z, y, x)."""
    frames = shape[1]
    for batch in filter(lambda each: each.kinds, batches_for(findings, frames, len(channels))):
        pairs = [(kind, _signs(kind, c, findings)) for c in channels for kind in batch.kinds]
        turns, dealt = cycle(pair for pair in pairs if pair[1]), 0
        # Small crops need more trials, or a kind would have too few spots to give an error.
        for trial in range(12 * batch.trials):
            if trial >= batch.trials and dealt >= 4 * len(pairs):
                break
            spots = []
            for (crop, t, *place), (kind, signs) in zip(
                _sites(batch, shape, random), turns, strict=False
            ):
                length = kind.frames or frames
                start = int(random.integers(frames - length + 1)) if t is None else t
                spots.append(Spot(kind, signs, crop, slice(start, start + length), *place))
            dealt += len(spots)
            yield from [spots] * bool(spots)


class Kept(NamedTuple):
    """The share of one kind's light that came back, with its standard error."""

    channel: int
    kind: Kind
    kept: float
    error: float
    peak: float  # This is the kind's typical peak, in the image's units.
    clarity: float  # It is this many standard errors clear, given the noise's spectrum.


class _Planted(NamedTuple):
    spot: Spot
    box: tuple[Any, ...]  # It cuts the spot's box out of one channel's crops.
    aperture: Array
    sigmas: dict[int, float]


class Planter:
    """Adds up the light that goes into the crops, and that which comes out."""

    def __init__(self, baseline: Baseline, random: np.random.Generator) -> None:
        self._baseline, self._random = baseline, random
        self._raw, self._planted = np.ma.getdata(baseline.crops.raw), list[_Planted]()
        self._rows: dict[tuple[int, Kind], list[tuple[float, ...]]] = defaultdict(list)

    def _as_recorded(self, light: Array, c: int) -> Array:
        """Add the photon noise that more light would bring, and take what less light would lack."""
        baseline, power, random = self._baseline, self._baseline.plan.noise.power(c), self._random
        slope = baseline.plan.noise.channels[c].slope
        if slope <= 0 or baseline.plan.options.noise == "speckle" or light.max() > 1e12 * slope:
            return light
        more, less = light > 0, light < 0
        lost = np.minimum(slope * -light[less] / baseline.sigmas[:, c][less] ** 2, 1)
        light[less] += (np.sqrt(1 - lost) - 1) * baseline.difference(c)[less]
        if power.variances is None:
            light[more] = slope * random.poisson(light[more] / slope)
            return light
        gains = np.sqrt(power.at(*(np.arange(length) / length for length in light.shape[-2:])))
        grain = fft.idctn(random.standard_normal(light.shape) * gains, axes=(-2, -1), norm="ortho")
        light[more] += np.sqrt(slope * light[more]) * grain[more]
        return light

    def _footprint(self, spot: Spot) -> tuple[tuple[Any, ...], Array]:
        """Return the spot's box, and the squared distances from its centre in widths."""
        widths, centre = (spot.kind.depth or 0.1, *[spot.kind.width] * 2), spot[-3:]
        reaches = ((APERTURE + 1) * width for width in widths)
        box = [
            slice(max(math.ceil(at - reach), 0), min(math.floor(at + reach) + 1, length))
            for at, reach, length in zip(centre, reaches, self._raw.shape[-3:], strict=True)
        ]
        axes = zip(np.ogrid[tuple(box)], centre, widths, strict=True)
        z, y, x = (((places - at) / width) ** 2 for places, at, width in axes)
        return (spot.crop, spot.frames, *box), z + y + x

    def plant(self, spots: list[Spot]) -> Array:
        """Return the crops with the spots, wherever there is a measurement to add them to."""
        baseline, light, self._planted = self._baseline, np.zeros(self._raw.shape), []
        darkest = np.where(baseline.known, self._raw, np.inf).min(axis=(0, 2, 3, 4, 5))
        for spot in spots:
            index, squares = self._footprint(spot)
            middle = spot.crop, spot.frames, spot.z, round(spot.y), round(spot.x)
            sigmas = {c: float(baseline.sigmas[:, c][middle].mean()) for c in spot.signs}
            peaks = {c: sign * spot.kind.peak * sigmas[c] for c, sign in spot.signs.items()}
            if all(
                peak
                and baseline.known[:, c][index][:, squares <= 4].mean() > 0.5
                and (peak > 0 or baseline.after[:, c][middle].min() + peak > darkest[c])
                for c, peak in peaks.items()
            ):
                for c, peak in peaks.items():
                    light[:, c][index] += peak * np.exp(-squares / 2)
                self._planted.append(_Planted(spot, index, squares <= APERTURE**2, sigmas))
        values = baseline.crops.raw.copy()
        for c in {c for each in self._planted for c in each.sigmas}:
            np.ma.getdata(values)[:, c] += self._as_recorded(light[:, c] * baseline.known[:, c], c)
        return values

    def measure(self, planted: Array, gained: Array) -> None:
        """Take the crops with the last spots, and how far their result exceeds the baseline's."""
        baseline = self._baseline
        with np.errstate(invalid="ignore"):
            parts = np.ma.getdata(planted) - self._raw, gained, baseline.before - baseline.after
        both = np.where(baseline.known, parts, 0)
        for spot, index, aperture, sigmas in self._planted:
            first, sigma = next(iter(sigmas.items()))
            sums = sum(
                sign * sigma / sigmas[c] * both[:, :, c][:, *index][..., aperture].sum(axis=(1, 2))
                for c, sign in spot.signs.items()
            )
            self._rows[first, spot.kind].append((spot.crop, sigma, *np.ravel(sums)))

    def results(self, unseen: float) -> Iterator[Kept]:
        """Yield each kind's share. `unseen` is the share of the image that lies in no crop."""
        for (c, kind), rows in sorted(self._rows.items()):
            crops, sigmas, *sums = np.transpose(rows)
            if len(rows) < _FEWEST or sums[0].sum() <= 0:
                continue
            put, got, noise = sums / sums[0].sum()
            # A spot that is given back gets its place's noise back too, which would blur the mean.
            if len(rows) >= _ENOUGH_TO_FIT and noise.std():
                got = got - np.clip(np.polyfit(noise, got - got.sum() * put, 1)[0], 0, 1) * noise
            misses = got - got.sum() * put
            variance = np.sum(misses**2) * len(rows) / (len(rows) - 1)
            # Backgrounds differ, so a few crops may not stand for the rest of the image.
            by_crop = np.bincount(crops.astype(int), misses)
            variance += unseen * max(np.sum(by_crop**2) - variance, 0)
            peak = kind.peak * float(np.median(sigmas))
            taps, power = gaussian(kind.width), self._baseline.plan.noise.power(c)
            clarity = kind.errors * (WHITE.through(taps) / power.through(taps)) ** 0.5
            yield Kept(c, kind, float(got.sum()), float(np.sqrt(variance)), peak, clarity)
