"""Measures how one channel's noise variance depends on its level.

The model is a line, as for photon noise plus read noise (Foi, Trimeche, Katkovnik and Egiazarian,
IEEE TIP 17, 2008).
"""

from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .._base.ranks import median, sorting_order
from .._core.spectra import weighted_energies
from .survey import COLUMN, FEWEST_PATCHES, ORDER, ROW, Patches

# These were chosen on every other crop of CC15, FMD's confocal BPAE frames and a third of Kodak.
_FLAT_SHARE = 0.15  # This share of a range's patches is measured, and all others with no texture.
_PLAIN = 1.1  # Low frequencies of up to this many variances count as no texture.
# Half a range's least width, in sigmas. It is twice the noise of a patch's mean.
_HALF_WIDTH = 0.25
_MODEL_ERROR = 0.05  # No real noise follows a line better than this.
_LEAST_SPAN = 1.4  # A slope is kept only if the variance changes by this factor.
# If no range has this much texture, none can feign a slope, and so this smaller factor is enough.
_DIM, _LEAST_DIM_SPAN = 1.3, 1.1
# Such a slope must pass this many standard errors. Of 200 small fields of plain noise none passed
# 3.7, and of 16 real planes at 1 photon none stayed below 4.3.
_SURE = 4.0
_BETTER_FIT = 0.7  # A slope must also lower the misfit to this share.
_COUNTS = 0.2  # The slope of counted photons is measured to this share.
_MOST_CLIPPED = 0.03  # If this share of a range's pixels is clipped, its variance is 5% too low.


class Bins(NamedTuple):
    """The noise in each range of levels, measured in that range's flattest patches."""

    levels: Array
    variances: Array
    errors: Array  # The standard errors of the variances' logarithms.
    clipped: Array
    textures: Array  # The low frequencies of all the range's patches, in variances.

    def only(self, chosen: Array) -> "Bins":
        return Bins(*(column[chosen] for column in self))


class Line(NamedTuple):
    slope: float
    intercept: float
    floor: float

    def __call__(self, levels: Array) -> Array:
        return np.asarray(np.maximum(self.slope * levels + self.intercept, self.floor))


def _ranges(levels: Array, variances: Array, half_width: float = _HALF_WIDTH) -> list[Array]:
    """Split the patches by level. Common levels get many ranges, and rare bright ones their own.

    A range is wider than the noise of its levels, or one flat background would pass for many
    levels with one variance.
    """
    order = sorting_order(levels)
    low, high = levels[order[[len(order) // 1000, -1 - len(order) // 1000]]]
    even = np.searchsorted(levels[order], np.linspace(low, high, 11))
    cuts = [0]
    for cut in sorted({*even.tolist(), *(k * len(levels) // 12 for k in range(1, 12))}):
        if min(cut - cuts[-1], len(levels) - cut) >= max(3 * FEWEST_PATCHES, len(levels) / 200):
            middle = (cuts[-1] + cut) // 2
            deviation = np.sqrt(variances[order[middle - 5 : middle + 6]].sum() / 11)
            if levels[order[cut]] - levels[order[middle]] > half_width * deviation:
                cuts.append(cut)
    if len(cuts) < 3 and half_width:  # There is one level only, but few photons still show a slope.
        return _ranges(levels, variances, 0)
    return np.split(order, cuts[1:])


def measure(patches: Patches, shape: Array | None = None, band: Array | None = None) -> Bins:
    """Measure noise with the spectrum `shape` (64,), or white noise, in the frequencies of `band`.

    Patches are chosen by their low frequencies and measured by their high ones. Noise in the two
    is independent, so choosing the flattest does not choose the quietest.
    """
    low = (ORDER > 0) & ((5 if shape is None else 3) >= ORDER)
    high = ((8 if shape is None else 6) <= ORDER) & (np.minimum(ROW, COLUMN) > 0)
    high = high if band is None else band
    shape = np.ones(64) if shape is None else shape
    weights = np.array([used / shape / used.sum() for used in (low, high)])
    texture, noise = weighted_energies(patches.spectra, weights)[:, patches.usable].astype(float)
    levels, clipped, rows = patches.levels[patches.usable], patches.clipped[patches.usable], []
    for members in _ranges(levels, noise):
        ranked = members[sorting_order(texture[members])]
        fewest = max(int(_FLAT_SHARE * len(ranked)), FEWEST_PATCHES)
        plain = np.searchsorted(texture[ranked], _PLAIN * median(noise[ranked[:fewest]]))
        chosen = ranked[: max(int(plain), fewest)]
        count, energies, at = len(chosen), noise[chosen], levels[chosen]
        variance = np.minimum(energies, 6 * median(energies)).sum() / count
        if variance > (3e-7 * np.abs(at).max()) ** 2:  # Anything less is float32's rounding.
            leak = 0.03 * max(texture[chosen[count // 2]] / variance - 0.8, 0)
            error = (4 / (high.sum() * count) + leak**2 + 0.02**2) ** 0.5
            means = (each[members].sum() / len(members) for each in (clipped, texture / variance))
            rows.append((at.sum() / count, variance, error, *means))
    return Bins(*np.reshape(rows, (-1, 5)).T)


def _misfit(bins: Bins, predicted: Array) -> Array:
    """Return a robust misfit. It is milder above the line, because texture only adds variance."""
    gaps = np.minimum(np.log(bins.variances / predicted), 1)
    return np.asarray(
        np.log1p(
            (gaps / np.hypot(bins.errors, _MODEL_ERROR)) ** 2 * np.where(gaps > 0, 0.5, 1)
        ).sum(axis=-1)
    )


def _refined(bins: Bins, line: Line) -> Line:
    """Refine a line by weighted least squares. A level line stays level."""
    x, y = bins.levels, bins.variances
    for _ in range(6):
        predicted = line(x)
        ratios = y / predicted
        gaps = np.where(ratios > 1, ratios - 1, np.log(ratios) / 2)
        weights = 1 / (predicted**2 * (bins.errors**2 + gaps**2))
        weights /= weights.sum()
        middle, mean = (weights * x).sum(), (weights * y).sum()
        levers = weights * (x - middle)
        slope = line.slope and (levers * y).sum() / (levers * (x - middle)).sum()
        line = Line(slope, mean - slope * middle, line.floor)
    return line._replace(floor=float(line(x).min()))


def _rises(bins: Bins) -> bool:
    """Tell whether the variance rises with the level by more than chance."""
    weights = bins.errors**-2
    levers = bins.levels - np.average(bins.levels, weights=weights)
    rise = np.sum(weights * levers * np.log(bins.variances))
    return bool(rise > _SURE * np.sqrt(np.sum(weights * levers**2)))


def _best_lines(bins: Bins) -> tuple[Line, Line | None]:
    """Return the best level line, and the best sloped one if the data call for it."""
    x, y, floor = bins.levels, bins.variances, float(bins.variances.min())
    level = _refined(bins, Line(0.0, y[_misfit(bins, y[:, None]).argmin()], floor))
    i, j = np.nonzero(np.triu((y[:, None] != y) & (x[:, None] != x)))
    if len(x) < 3 or not len(i):
        return level, None
    slopes = (y[j] - y[i]) / (x[j] - x[i])
    intercepts = y[i] - slopes * x[i]
    best = _misfit(bins, np.maximum(slopes[:, None] * x + intercepts[:, None], floor)).argmin()
    sloped = _refined(bins, Line(slopes[best], intercepts[best], floor))
    explains = _misfit(bins, sloped(x)) < _BETTER_FIT * _misfit(bins, level(x))
    least_span = _LEAST_DIM_SPAN if bins.textures.max() < _DIM and _rises(bins) else _LEAST_SPAN
    return level, sloped if explains and sloped(x).max() > least_span * sloped.floor else None


def fit(bins: Bins, step: float = 0.0) -> tuple[Line, Bins]:
    """Return the line of variance against level, and the bins that it rests on.

    `step` is the spacing of the values. If they are counted photons, it equals the slope.
    """
    clear = bins.clipped <= max(_MOST_CLIPPED, 1.5 * np.sort(bins.clipped)[:3].max())
    level, sloped = _best_lines(bins.only(clear))
    # Few photons give many zeros, which look clipped but lie on the line.
    everywhere = None if clear.all() else _best_lines(bins)[1]
    if everywhere and everywhere.slope > 0:
        gaps = np.log(bins.variances / everywhere(bins.levels))
        are_counts = abs(everywhere.slope - step) < _COUNTS * step
        are_counts &= np.median(np.abs(gaps) - 2 * bins.errors) < _COUNTS
        if are_counts or (sloped and sloped.slope > 0) or np.quantile(np.abs(gaps), 0.9) < 0.08:
            clear |= (np.abs(gaps) < 0.3) & (bins.levels < bins.levels[clear].max())
            level, sloped = _best_lines(bins.only(clear))
    return sloped or level, bins.only(clear)
