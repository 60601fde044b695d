"""Finds single pixels that no optics could have made, as optics spread light over neighbours.

All values are stabilised, so that the noise has a deviation of 1, and are NaN where unknown. The
limits were chosen on simulated spots and hot pixels, and checked on the specimens.
"""

import numpy as np

from ...._base.boxes import Array
from ...._base.ranks import quantile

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
