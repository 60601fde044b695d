"""Finds the shapes that recur in a clip, and how bright each is in each frame.

A trace counts if its singular value passes the largest that noise gives (Marchenko and Pastur,
1967).

Small cells find traces that stand above the noise. Large cells merge them, and average the frames
under each trace into its picture, which the passes denoise. Last, each frame is projected on the
pictures. So a trace's value in a frame comes from that frame alone, and is never shrunk. Local
low-rank models of this kind go back to Buchanan et al., "Penalized matrix decomposition for
denoising, compression, and improved demixing of functional imaging data" (2018).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product as pairs
from typing import NamedTuple

import numpy as np

from ...._base.boxes import Array, Box
from ...._core.frames import add_cell, take_cell
from ...._core.memory import round_up
from ...._core.pixels import product, smooth
from ...._core.simd import LANES
from ...._core.transforms import cosines
from ...._noise.power import Power
from ...._tiling.filters import gaussian
from .frames import Frames

# The bands were chosen on simulated neurons.
_BANDS = 16, 64  # Traces are sought in this many of the lowest cosines, where noise is less.
_MARGIN = 0.25  # This is added to the noise's largest singular value.
_RING = 64  # This many further cosines show how strong the noise really is.
_FINEST = 32  # Above the model's noise, the ring counts only as far as the finest cosines agree.
_LEAST_NOISE, _MODEL_ERROR = 0.25, 1.1
_TURNS = 12  # Varimax takes this many rounds.
# These are the sizes of small and of large cells. They were chosen on simulated neurons.
_FLAT_CELLS, _DEEP_CELLS = ((1, 24, 24), (1, 48, 48)), ((4, 12, 12), (8, 24, 24))
_MOST = 48  # A large cell holds at most this many shapes.
_REFILLS = 8  # Gaps are filled in this many rounds.
_SPECTRUM = gaussian(1.2)  # A picture's spectrum is smoothed with this, for its Wiener weights.


@lru_cache(8)
def waves(shape: tuple[int, ...], power: Power) -> tuple[Array, Array, Array]:
    """Return a cell's DCT basis as rows, and the noise's power in each cosine.

    The third array holds whitened cosines as columns: the bands, the ring and the finest ones.
    """
    planes, rows, columns = (np.arange(side) / side for side in shape)
    basis = reduce(np.kron, map(cosines, shape)).astype(np.float32)
    powers = np.tile(power.at(rows, columns).ravel(), len(planes)).astype(np.float32)
    # Optics sample z about half as finely as y and x.
    sizes = np.hypot(planes[:, None, None] / 2, np.hypot(rows[:, None], columns))
    order = np.argsort(sizes.ravel(), kind="stable")
    chosen = np.concatenate([order[: _BANDS[-1] + _RING], order[_BANDS[-1] + _RING :][-_FINEST:]])
    return basis, powers, np.ascontiguousarray(basis[chosen].T / np.sqrt(powers[chosen]))


def eigenpairs(gram: Array, least: float) -> tuple[Array, Array]:
    """Return the eigenvalues above `least`, largest first, and their vectors as columns."""
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    kept = np.flatnonzero(values > max(least, 1e-6 * values.max(initial=0)))[::-1]
    return values[kept], vectors[:, kept]


def orthonormal(rows: Array) -> Array:
    lengths = np.sqrt(np.sum(rows * rows, axis=1, keepdims=True))
    rows = rows / np.maximum(lengths, 1e-20)
    values, vectors = eigenpairs(product(rows, rows.T), 1e-3)
    return product((vectors / np.sqrt(values)).T, rows)


def leading(rows: Array, edge: float) -> Array:
    """Return the traces of `rows` (t, n) whose singular values pass `edge`, as unit rows."""
    values, vectors = eigenpairs(product(rows.T, rows), edge**2)
    return product(rows, vectors / np.sqrt(values)).T


def _without(traces: Array, rows: Array) -> Array:
    return np.asarray(rows - product(traces.T, product(traces, rows)))


def _traces_in(low: Array, count: int, variance: float) -> Array:
    """Find the traces in the lowest cosines (t, n) of `count` frames."""
    traces = np.empty((0, len(low)), np.float32)
    dof = max(count - 1, 1)
    # This is two standard errors of the ring's standard deviation.
    error = np.sqrt(np.pi / (_RING * dof))
    for band in _BANDS:
        rest = _without(traces, low[:, :band])
        edge = (np.sqrt(dof) + np.sqrt(rest.shape[1])) * (1 + error) + _MARGIN
        traces = np.vstack([traces, leading(rest, edge * variance**0.5)])
    return traces


def _variance(ring: Array, shares: Array, traces: int, is_white: bool) -> float:
    """Measure the noise in frames from which their mean and this many `traces` were removed.

    `shares` says how much of each frame is known.
    """
    count, whole = np.count_nonzero(shares), shares > 0.5
    if ring.shape[1] < _RING + _FINEST or not whole.any() or count < 2 * (traces + 1):
        return 1.0
    middle, finest = (
        np.median(np.mean(part**2, axis=1) / shares[whole]) / (1 - 2 / (3 * part.shape[1]))
        for part in np.split(ring[whole] * np.sqrt(count / (count - 1 - traces)), [_RING], axis=1)
    )
    return float(np.clip(middle, _LEAST_NOISE, max(finest * is_white, _MODEL_ERROR)))


def traces_above_noise(low: Array, shares: Array, *, is_white: bool) -> tuple[Array, float]:
    """Return the traces and the noise's variance, for frames projected on `waves`' columns."""
    traces, variance = np.empty((0, len(low)), np.float32), 1.0
    for _ in range(2):  # What moves shows in the ring too, until its traces are known.
        variance = _variance(_without(traces, low[:, _BANDS[-1] :]), shares, len(traces), is_white)
        traces = _traces_in(low, int(np.count_nonzero(shares)), variance)
    return traces, variance


def sparsest_turn(pictures: Array) -> Array:
    """Return Kaiser's varimax rotation (1958).

    It separates objects, which are easier to denoise.
    """
    pictures, turn = pictures / np.abs(pictures).max(), np.eye(len(pictures))
    for _ in range(_TURNS):
        turned = product(turn, pictures)
        squares = turned * turned
        pull = product(turned * (squares - squares.mean(axis=1, keepdims=True)), pictures.T)
        left, _, right = np.linalg.svd(pull.astype(np.float64))
        turn = product(left, right)
    return turn


class Shapes(NamedTuple):
    """The shapes of one cell. They add `traces` (t, r) @ `pictures` (r, h, w) to its frames."""

    box: Box
    traces: Array
    pictures: Array  # They are padded with zeros on the right, up to whole vectors.

    @classmethod
    def of(cls, box: Box, traces: Array, pictures: Array) -> "Shapes":
        _, height, width = box.shape
        padded = np.zeros((len(pictures), height, round_up(width, LANES)), np.float32)
        padded[..., :width] = pictures.reshape(-1, height, width)
        return cls(box, np.ascontiguousarray(traces, np.float32), padded)

    @property
    def visible(self) -> Array:
        return self.pictures[..., : len(self.box.x)]


def add_shapes(shapes: list[Shapes], frames: slice, box: Box, out: Array) -> None:
    """Add the shapes to `out` (t, h, w), which covers these frames and `box` of the clip."""
    for cell, traces, pictures in shapes:
        if all(cell.cut_to(box).shape):
            _, top, left = cell.corner_in(box)
            add_cell(traces[frames], pictures, top, left, np.empty(pictures.shape[2], "f4"), out)


def _cells(size: tuple[int, ...], shape: tuple[int, ...]) -> list[tuple[Box, Array]]:
    """Return half-overlapping cells of one shape, each with weights that add up to 1 over all."""
    axes = []
    for length, side in zip(size, shape, strict=True):
        extent = min(side, length)
        starts = (
            np.linspace(0, length - extent, -(-2 * (length - extent) // extent) + 1)
            .round()
            .astype(int)
        )
        taper, total = np.sin(np.pi * (np.arange(extent) + 0.5) / extent), np.zeros(length)
        parts = [slice(start, start + extent) for start in starts.tolist()]
        for part in parts:
            total[part] += taper
        axes.append([(part, (taper / total[part]).astype(np.float32)) for part in parts])
    return [
        (Box.of((z, y, x)), planes[:, None, None] * rows[:, None] * columns)
        for (z, planes), (y, rows), (x, columns) in pairs(*axes)
    ]


@dataclass(frozen=True)
class _Cell:
    """A cell's frames as `rows` (t, pixels), minus a picture, and scaled to a noise of 1."""

    rows: Array
    known: Array | None
    weights: Array  # (t, 1): These even out the noise between frames.

    def traces(self, basis: Array) -> Array:
        """Project each frame on orthonormal pictures. Gaps take the fitted values."""
        traces = product(self.rows, basis.T)
        if self.known is not None:
            partial = np.flatnonzero(self.known.any(axis=1) & ~self.known.all(axis=1))
            first, gaps = traces[partial], ~self.known[partial]
            for _ in range(_REFILLS * bool(len(partial))):
                traces[partial] = first + product(product(traces[partial], basis) * gaps, basis.T)
        return traces


class _SmallCell(NamedTuple):
    box: Box
    traces: Array
    pictures: Array  # (r, d, h, w), tapered
    variance: float  # The noise's variance, relative to the model's.


class FoundShapes(NamedTuple):
    """The shapes that were found in one plane, with maps of the noise and of the fit."""

    shapes: list[Shapes]
    deviations: Array  # The noise's standard deviation according to the model.
    variances: Array  # The measured variance, relative to the model's.
    dof: Array  # The degrees of freedom that were fitted, per pixel.
    leverage: Array  # The share of each pixel's own noise that the shapes follow.


class Search:
    """Looks for shapes in one channel's `planes`, around their denoised means and `trends`."""

    def __init__(
        self, planes: Sequence[Frames], stills: Array, trends: Sequence[list[Shapes]]
    ) -> None:
        self.planes, self.stills, self.trends = planes, stills, trends
        self.count, self.noise = max(1, *(plane.count for plane in planes)), planes[0].units.noise
        levels = smooth(stills, gaussian(0.7))
        modelled = self.count * self.noise.averaged(self.count).variance(levels)
        # Where the model is too low, the noise of a bright spot would pass for a shape.
        self.deviations = np.sqrt(
            np.maximum(modelled, [plane.least_variance() for plane in planes])
        )
        self.means = np.nan_to_num([plane.mean[0] for plane in planes])

    def _flat_cell(self, z: int, box: Box, picture: Array) -> tuple[Array, Array]:
        """Return one plane of a cell as rows (t, pixels), and each row's relative variance."""
        frames, index = self.planes[z], box.slices[1:]
        rows = np.empty((len(frames.values), *box.shape[1:]), "f4")
        deviations = self.deviations[z][index]
        subtracted, scale = (
            np.array(trend, np.float32) for trend in (picture[index], 1 / deviations)
        )
        take_cell(frames.values, box.y.start, box.x.start, subtracted, scale, rows)
        if frames.known is not None:
            rows *= frames.known[:, *index]
        rows, variances = rows.reshape(len(rows), -1), frames.relative_sigma.ravel() ** 2
        if self.noise.slope:  # A dimmer frame has less noise.
            averaged, level = self.noise.averaged(rows.shape[1] / 8), self.stills[z][index].mean()
            levels = level + product(rows, deviations.reshape(-1, 1))[:, 0] / rows.shape[1]
            for trend in self.trends[z]:
                levels += np.sum(trend.traces * trend.visible[:, *index].mean(axis=(1, 2)), axis=1)
            variances = variances * averaged.variance(levels) / averaged.variance(level)
        return rows, variances

    def _cell(self, box: Box, pictures: Array) -> _Cell:
        rows, variances = zip(*(self._flat_cell(z, box, pictures[z]) for z in box.z), strict=True)
        masks, known = [self.planes[z].known for z in box.z], None
        if any(mask is not None for mask in masks):
            known = np.ones((len(rows[0]), *box.shape), bool)
            for z, mask in enumerate(masks):
                known[:, z] = True if mask is None else mask[:, *box.slices[1:]]
            known = known.reshape(len(known), -1)
        weights = (np.mean(variances, axis=0)[:, None] ** -0.5).astype(np.float32)
        return _Cell(rows[0] if len(rows) == 1 else np.hstack(rows), known, weights)

    def _in_small(self, box: Box, taper: Array) -> _SmallCell:
        cell, power = self._cell(box, self.means), self.planes[0].power
        basis, powers, low_cosines = waves(box.shape, power)
        shares = np.ones(len(cell.rows)) if cell.known is None else cell.known.mean(axis=1)
        low = product(cell.rows, low_cosines) * cell.weights
        traces, variance = traces_above_noise(low, shares, is_white=power.variances is None)
        if not len(traces):
            return _SmallCell(box, traces.T, np.empty((0, *box.shape), np.float32), variance)
        spectra = product(basis, product(traces * cell.weights.T, cell.rows).T).T
        energy = smooth((spectra**2 / powers).reshape(-1, *box.shape), _SPECTRUM)
        gains = np.maximum(1 - 1.2 * variance / np.maximum(energy, 1e-20), 0)
        pictures = orthonormal(product(spectra * gains.reshape(spectra.shape), basis))
        return _SmallCell(
            box, cell.traces(pictures), pictures.reshape(-1, *box.shape) * taper, variance
        )

    def _pictures(self, box: Box, small: list[_SmallCell], variance: float) -> Array:
        """Merge the small cells' shapes into the pictures of a large cell, whose noise is 1."""
        parts, traces = [], []
        for source in (source for source in small if len(source.pictures)):
            both = source.box.cut_to(box)
            if min(both.shape) > 0 and 4 * both.volume >= source.box.volume:
                part = np.zeros((len(source.pictures), *box.shape), np.float32)
                part[both.inside(box)] = source.pictures[both.inside(source.box)]
                parts.append(part.reshape(len(part), -1))
                traces.append(source.traces)
        if not parts:
            return np.empty((0, *box.shape), np.float32)
        cell, stacked = self._cell(box, self.means), np.vstack(parts)
        values, vectors = eigenpairs(product(stacked, stacked.T), 0)
        merged = product(np.hstack(traces) * cell.weights, vectors * np.sqrt(values))
        strongest = leading(merged, np.sqrt(self.count * variance))[:_MOST]
        pictures = product(strongest * cell.weights.T, cell.rows) / np.float32(variance**0.5)
        if len(pictures) > 1:
            blurred = smooth(pictures.reshape(-1, *box.shape), gaussian(1.0))
            pictures = product(sparsest_turn(blurred.reshape(pictures.shape)), pictures)
        return pictures.reshape(-1, *box.shape)

    def run(self, removed_from: Callable[[Array], Array]) -> list[FoundShapes]:
        runner, size = self.planes[0].runner, self.stills.shape
        cells, large = (
            _cells(size, cell_shapes)
            for cell_shapes in (_DEEP_CELLS if size[0] > 1 else _FLAT_CELLS)
        )
        small = runner.each(lambda cell: self._in_small(*cell), cells)
        variances, dof, leverage = np.zeros((3, *size), np.float32)
        for (box, taper), stack in zip(cells, small, strict=True):
            variances[box.slices] += stack.variance * taper

        def pictures_in(box: Box) -> Array:
            near = [s for s in small if s.box.y.start < box.y.stop and box.y.start < s.box.y.stop]
            return self._pictures(box, near, float(variances[box.slices].mean()))

        noisy = runner.each(lambda cell: pictures_in(cell[0]), large)
        ends = np.cumsum([len(stack) for stack in noisy])
        removed = np.split(removed_from(np.vstack(noisy)), ends[:-1])

        def finish(k: int) -> tuple[Array, Array, Array]:
            box, taper = large[k]
            basis = orthonormal((noisy[k] - removed[k]).reshape(len(noisy[k]), -1))
            pictures = basis.reshape(-1, *box.shape) * (taper * self.deviations[box.slices])
            shares = np.sum(basis**2, axis=0).reshape(box.shape)
            return self._cell(box, self.stills).traces(basis), pictures, shares

        occupied = [k for k, stack in enumerate(noisy) if len(stack)]
        shapes: list[list[Shapes]] = [[] for _ in self.planes]
        finished = runner.each(finish, occupied)
        for k, (traces, pictures, shares) in zip(occupied, finished, strict=True):
            box, taper = large[k]
            leverage[box.slices] += taper * shares
            kept = np.maximum(1 - np.mean(removed[k] ** 2, axis=(1, 2, 3)), 0).sum()
            dof[box.slices] += taper * (kept + len(noisy[k]) * self.count / box.volume)
            for z, plane_pictures in zip(box.z, pictures.swapaxes(0, 1), strict=True):
                shapes[z].append(Shapes.of(box.replace(z=range(1)), traces, plane_pictures))
        return list(map(FoundShapes, shapes, self.deviations, variances, dof, leverage))
