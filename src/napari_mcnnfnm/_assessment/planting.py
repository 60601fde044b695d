"""Plants objects of known light in the crops, and measures how much of it the denoiser returns.

Astronomers test their photometry so, with artificial stars: see Stetson, "DAOPHOT", PASP 99 (1987).
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._base.types import Array
from .._noise.power import WHITE
from .._tiling.filters import gaussian
from .baseline import Baseline
from .kinds import APERTURE, Kind, Spot

_FEWEST = 2  # Fewer spots of a kind would give no error.
_ENOUGH_TO_FIT = 8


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
