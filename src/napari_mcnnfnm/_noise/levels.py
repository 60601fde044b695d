"""How one channel's variance depends on its level."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._core.spectra import weighted_energies
from .ranks import median
from .survey import COLUMN, FEWEST_PATCHES, ORDER, ROW, Patches

# Chosen on every other crop of CC15, FMD's confocal BPAE frames and a third of Kodak.
_FLAT_SHARE = 0.15  # of a range's patches are measured, and all others that show no texture
_PLAIN = 1.1  # low frequencies up to this many variances count as no texture
_HALF_WIDTH = 0.25  # of a range, in sigmas: twice the noise of a patch's mean
_STEEPEST = 20  # slope, in the darkest sigmas: a steeper line runs through bright thin structures
_MODEL_ERROR = 0.05  # no real noise follows a line better
_LEAST_SPAN = 1.4  # of the variance over the levels, for a slope to be worth having
_BETTER_FIT = 0.7  # and how far the slope must lower the misfit
_MOST_CLIPPED = 0.03  # of a range's pixels; this many lower its variance by 5%


class Bins(NamedTuple):
    """Per range of levels, measured in its flattest patches."""

    levels: Array
    variances: Array
    errors: Array  # of the variances' logarithms
    clipped: Array

    def only(self, chosen: Array) -> "Bins":
        return Bins(*(column[chosen] for column in self))


class Line(NamedTuple):
    slope: float
    intercept: float
    floor: float

    def __call__(self, levels: Array) -> Array:
        return np.asarray(np.maximum(self.slope * levels + self.intercept, self.floor))


def _ranges(levels: Array, variances: Array, half_width: float = _HALF_WIDTH) -> list[Array]:
    """Indices by level: common levels in many ranges, and rare bright ones in their own.

    A range is wider than the noise of its levels, or one flat background would pass for many
    levels with one variance.
    """
    order = np.argsort(levels)
    low, high = levels[order[[len(order) // 1000, -1 - len(order) // 1000]]]
    even = np.searchsorted(levels[order], np.linspace(low, high, 11))
    cuts = [0]
    for cut in sorted({*even.tolist(), *(k * len(levels) // 12 for k in range(1, 12))}):
        if min(cut - cuts[-1], len(levels) - cut) >= max(3 * FEWEST_PATCHES, len(levels) / 200):
            middle = (cuts[-1] + cut) // 2
            deviation = np.sqrt(variances[order[middle - 5 : middle + 6]].sum() / 11)
            if levels[order[cut]] - levels[order[middle]] > half_width * deviation:
                cuts.append(cut)
    if len(cuts) < 3 and half_width:  # one level only, but few photons still show their slope
        return _ranges(levels, variances, 0)
    return np.split(order, cuts[1:])


def measure(patches: Patches, shape: Array | None = None, band: Array | None = None) -> Bins:
    """For noise with the spectrum `shape` (64,), or white noise, in the frequencies of `band`.

    Patches are chosen by their low frequencies and measured by their high ones. Noise in the two
    is independent, so choosing the flattest does not choose the quietest.
    """
    low = (ORDER > 0) & ((5 if shape is None else 3) >= ORDER)
    high = ((8 if shape is None else 6) <= ORDER) & (np.minimum(ROW, COLUMN) > 0)
    high = high if band is None else band
    shape = np.ones(64) if shape is None else shape
    weights = np.array([each / shape / each.sum() for each in (low, high)])
    texture, noise = weighted_energies(patches.spectra, weights)[:, patches.usable].astype(float)
    levels, clipped, rows = patches.levels[patches.usable], patches.clipped[patches.usable], []
    for members in _ranges(levels, noise):
        ranked = members[np.argsort(texture[members])]
        fewest = max(int(_FLAT_SHARE * len(ranked)), FEWEST_PATCHES)
        plain = np.searchsorted(texture[ranked], _PLAIN * median(noise[ranked[:fewest]]))
        chosen = ranked[: max(int(plain), fewest)]
        count, found, at = len(chosen), noise[chosen], levels[chosen]
        variance = np.minimum(found, 6 * median(found)).sum() / count
        if variance > (3e-7 * np.abs(at).max()) ** 2:  # or it is float32's rounding
            leak = 0.03 * max(texture[chosen[count // 2]] / variance - 0.8, 0)
            error = (4 / (high.sum() * count) + leak**2 + 0.02**2) ** 0.5
            rows.append((at.sum() / count, variance, error, clipped[members].sum() / len(members)))
    return Bins(*np.reshape(rows, (-1, 4)).T)


def _misfit(bins: Bins, predicted: Array) -> Array:
    """Robust, and milder above the line, because texture only ever adds to a variance."""
    gaps = np.minimum(np.log(bins.variances / predicted), 1)
    return np.asarray(
        np.log1p(
            (gaps / np.hypot(bins.errors, _MODEL_ERROR)) ** 2 * np.where(gaps > 0, 0.5, 1)
        ).sum(axis=-1)
    )


def _refined(bins: Bins, line: Line) -> Line:
    """Weighted least squares from a good start; a level line stays level."""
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


def _best_lines(bins: Bins) -> tuple[Line, Line | None]:
    """The best level line, and the best sloped one if the data call for it."""
    x, y, floor = bins.levels, bins.variances, float(bins.variances.min())
    level = _refined(bins, Line(0.0, y[_misfit(bins, y[:, None]).argmin()], floor))
    steepest = _STEEPEST * np.sqrt(floor)
    rises, runs = np.abs(y[:, None] - y), np.abs(x[:, None] - x)
    i, j = np.nonzero(np.triu((rises > 0) & (rises < steepest * runs)))
    if len(x) < 3 or not len(i):
        return level, None
    slopes = (y[j] - y[i]) / (x[j] - x[i])
    intercepts = y[i] - slopes * x[i]
    best = _misfit(bins, np.maximum(slopes[:, None] * x + intercepts[:, None], floor)).argmin()
    sloped = _refined(bins, Line(slopes[best], intercepts[best], floor))
    explains = _misfit(bins, sloped(x)) < _BETTER_FIT * _misfit(bins, level(x))
    return level, sloped if explains and sloped(x).max() > _LEAST_SPAN * sloped.floor else None


def fit(bins: Bins) -> tuple[Line, Bins]:
    """The variance's line, and the bins that it rests on."""
    clear = bins.clipped <= max(_MOST_CLIPPED, 1.5 * np.sort(bins.clipped)[:3].max())
    level, sloped = _best_lines(bins.only(clear))
    # Few photons give many zeros, which look clipped but lie on the line.
    everywhere = None if clear.all() else _best_lines(bins)[1]
    if everywhere and everywhere.slope > 0:
        gaps = np.log(bins.variances / everywhere(bins.levels))
        if (sloped and sloped.slope > 0) or np.quantile(np.abs(gaps), 0.9) < 0.08:
            clear |= (np.abs(gaps) < 0.3) & (bins.levels < bins.levels[clear].max())
            level, sloped = _best_lines(bins.only(clear))
    return sloped or level, bins.only(clear)
