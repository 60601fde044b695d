"""Finds the shapes that recur in a clip, and how bright each is in each frame.

Small cells find traces that stand above the noise. Large cells merge them, and average the frames
under each trace into its picture, which the passes denoise. Last, each frame is projected on the
pictures. So a frame's trace comes from that frame alone, and is never shrunk.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product as pairs
from typing import NamedTuple

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.cells import add_cell, take_cell
from ..._core.jit import round_up
from ..._core.pixels import smooth
from ..._core.product import product
from ..._core.simd import LANES
from ..._core.transforms import cosines
from ..._noise.power import Power
from ..._tiling.filters import gaussian
from .frames import Frames

# Sides and bands were chosen on made-up neurons.
_SMALL, _LARGE = 24, 48  # the sides of cells
_BANDS = 16, 64  # traces are sought in so many of the lowest cosines, where noise has less room
_MARGIN = 0.25  # over the largest singular value of pure noise, besides the error of its level
_RING = 64  # further cosines, which show how strong the noise really is
_FINEST = 32  # and the finest. Above the model's noise, the ring counts only as far as they agree.
_LEAST_NOISE, _MODEL_ERROR = 0.25, 1.1
_MOST = 48  # shapes in a large cell
_TURNS, _REFILLS = 12, 8  # rounds of varimax, and of filling gaps
_SPECTRUM = gaussian(1.2)  # over which a picture's spectrum is smoothed, for its Wiener weights


class Shapes(NamedTuple):
    """`traces` (t, r) @ `pictures` (r, h, w) is what they add to a cell."""

    box: Box
    traces: Array
    pictures: Array  # with zeros to their right, up to whole vectors

    @classmethod
    def of(cls, box: Box, traces: Array, pictures: Array) -> "Shapes":
        _, height, width = box.shape
        padded = np.zeros((len(pictures), height, round_up(width, LANES)), np.float32)
        padded[..., :width] = pictures.reshape(-1, height, width)
        return cls(box, np.ascontiguousarray(traces, np.float32), padded)

    @property
    def visible(self) -> Array:
        return self.pictures[..., : self.box.right - self.box.left]


def _cells(size: tuple[int, ...], side: int) -> list[tuple[Box, Array]]:
    """Of one shape and half overlapping, each with weights that add up to 1 over all."""
    axes = []
    for length in size:
        own = min(side, length)
        starts = np.linspace(0, length - own, -(-2 * (length - own) // own) + 1).round().astype(int)
        taper, total = np.sin(np.pi * (np.arange(own) + 0.5) / own), np.zeros(length)
        parts = [slice(start, start + own) for start in starts.tolist()]
        for part in parts:
            total[part] += taper
        axes.append([(part, (taper / total[part]).astype(np.float32)) for part in parts])
    return [(Box.of((y, x)), rows[:, None] * columns) for (y, rows), (x, columns) in pairs(*axes)]


@lru_cache(16)
def _waves(height: int, width: int, power: Power) -> tuple[Array, Array, Array]:
    """A cell's cosines as rows, the noise's power in each, and some as whitened columns."""
    rows, columns = np.arange(height) / height, np.arange(width) / width
    basis = np.kron(cosines(height), cosines(width)).astype(np.float32)
    powers = power.at(rows, columns).ravel().astype(np.float32)
    order = np.argsort(np.hypot(rows[:, None], columns).ravel(), kind="stable")
    some = np.concatenate([order[: _BANDS[-1] + _RING], order[_BANDS[-1] + _RING :][-_FINEST:]])
    return basis, powers, np.ascontiguousarray(basis[some].T / np.sqrt(powers[some]))


def _eigen(gram: Array, least: float) -> tuple[Array, Array]:
    """The values above `least` from the largest down, and their vectors as columns."""
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    kept = np.flatnonzero(values > max(least, 1e-6 * values.max(initial=0)))[::-1]
    return values[kept], vectors[:, kept]


def _orthonormal(rows: Array) -> Array:
    lengths = np.sqrt(np.sum(rows * rows, axis=1, keepdims=True))
    rows = rows / np.maximum(lengths, 1e-20)
    values, vectors = _eigen(product(rows, rows.T), 1e-3)
    return product((vectors / np.sqrt(values)).T, rows)


def _leading(rows: Array, edge: float) -> Array:
    """As rows of length 1: the traces of `rows` (t, n) whose singular values pass `edge`."""
    values, vectors = _eigen(product(rows.T, rows), edge**2)
    return product(rows, vectors / np.sqrt(values)).T


def _without(traces: Array, rows: Array) -> Array:
    return np.asarray(rows - product(traces.T, product(traces, rows)))


def _traces_in(low: Array, count: int, variance: float) -> Array:
    """Of the lowest cosines (t, n) of `count` frames: all that noise cannot have made."""
    found = np.empty((0, len(low)), np.float32)
    freedom = max(count - 1, 1)
    error = np.sqrt(np.pi / (_RING * freedom))  # two standard errors of the ring's deviation
    for band in _BANDS:
        rest = _without(found, low[:, :band])
        edge = (np.sqrt(freedom) + np.sqrt(rest.shape[1])) * (1 + error) + _MARGIN
        found = np.vstack([found, _leading(rest, edge * variance**0.5)])
    return found


def _variance(ring: Array, shares: Array, traces: int, is_white: bool) -> float:
    """Of frames of which these `shares` are known, less their mean and so many traces."""
    count, whole = np.count_nonzero(shares), shares > 0.5
    if ring.shape[1] < _RING + _FINEST or not whole.any() or count < 2 * (traces + 1):
        return 1.0
    middle, finest = (
        np.median(np.mean(part**2, axis=1) / shares[whole]) / (1 - 2 / (3 * part.shape[1]))
        for part in np.split(ring[whole] * np.sqrt(count / (count - 1 - traces)), [_RING], axis=1)
    )
    return float(np.clip(middle, _LEAST_NOISE, max(finest * is_white, _MODEL_ERROR)))


def _sparsest_turn(pictures: Array) -> Array:
    """Kaiser's varimax. It parts objects from each other, whose pictures are easier to denoise."""
    pictures, turn = pictures / np.abs(pictures).max(), np.eye(len(pictures))
    for _ in range(_TURNS):
        turned = product(turn, pictures)
        squares = turned * turned
        pull = product(turned * (squares - squares.mean(axis=1, keepdims=True)), pictures.T)
        left, _, right = np.linalg.svd(pull.astype(np.float64))
        turn = product(left, right)
    return turn


@dataclass(frozen=True)
class _Cell:
    """Its frames as `rows` (t, pixels), less a picture, with each pixel's noise at about 1."""

    rows: Array
    known: Array | None
    weights: Array  # (t, 1), which make that true of each frame

    def traces(self, basis: Array) -> Array:
        """Each frame's own projection on orthonormal pictures. Gaps take the fit's values."""
        traces = product(self.rows, basis.T)
        if self.known is not None:
            some = np.flatnonzero(self.known.any(axis=1) & ~self.known.all(axis=1))
            first, gaps = traces[some], ~self.known[some]
            for _ in range(_REFILLS * bool(len(some))):
                traces[some] = first + product(product(traces[some], basis) * gaps, basis.T)
        return traces


class Search:
    """In one channel's `frames`, around their denoised mean, the `still`, and their `trend`."""

    def __init__(self, frames: Frames, still: Array, trend: list[Shapes]) -> None:
        self.frames, self.still, self.trend = frames, still, trend
        noise, count = frames.units.noise, max(frames.count, 1)
        self.deviations = np.sqrt(
            count * noise.averaged(count).variance(smooth(still, gaussian(0.7)))
        )
        self.mean = np.nan_to_num(frames.mean[0])
        self.size = still.shape

    def _cell(self, box: Box, picture: Array) -> _Cell:
        frames, index = self.frames, box.slices[1:]
        rows, deviations = (
            np.empty((len(frames.values), *box.shape[1:]), "f4"),
            self.deviations[index],
        )
        own, scale = (np.array(each, np.float32) for each in (picture[index], 1 / deviations))
        take_cell(frames.values, box.top, box.left, own, scale, rows)
        known = None if frames.known is None else frames.known[:, *index].reshape(len(rows), -1)
        rows = rows.reshape(len(rows), -1)
        if known is not None:
            rows *= known
        variances = frames.loudness.ravel() ** 2
        if frames.units.noise.slope:  # a dimmer frame has less noise
            averaged, level = (
                frames.units.noise.averaged(rows.shape[1] / 8),
                self.still[index].mean(),
            )
            levels = level + product(rows, deviations.reshape(-1, 1))[:, 0] / rows.shape[1]
            for each in self.trend:
                means = each.visible[:, *index].mean(axis=(1, 2))
                levels += np.sum(each.traces * means, axis=1)
            variances = variances * averaged.variance(levels) / averaged.variance(level)
        return _Cell(rows, known, (variances[:, None] ** -0.5).astype(np.float32))

    def _in_small(self, box: Box) -> tuple[Shapes, float]:
        """And the variance of the noise there, against the model's."""
        cell, (_, height, width) = self._cell(box, self.mean), box.shape
        basis, powers, lowest = _waves(height, width, self.frames.power)
        low = product(cell.rows, lowest) * cell.weights
        shares = np.ones(len(low)) if cell.known is None else cell.known.mean(axis=1)
        found, variance = np.empty((0, len(low)), np.float32), 1.0
        for _ in range(2):  # what moves shows in the ring too, until its traces are known
            variance = _variance(
                _without(found, low[:, _BANDS[-1] :]),
                shares,
                len(found),
                self.frames.power.variances is None,
            )
            found = _traces_in(low, int(np.count_nonzero(shares)), variance)
        spectra = product(product(found * cell.weights.T, cell.rows), basis.T)
        if len(found):
            energy = smooth((spectra**2 / powers).reshape(-1, height, width), _SPECTRUM)
            spectra *= np.maximum(1 - 1.2 * variance / np.maximum(energy, 1e-20), 0).reshape(
                spectra.shape
            )
        pictures = _orthonormal(product(spectra, basis))
        return Shapes.of(box, cell.traces(pictures), pictures), variance

    def _pictures(self, box: Box, small: list[tuple[Shapes, Array]], variance: float) -> Array:
        """Of a large cell, with a noise of 1."""
        parts, cell = [], self._cell(box, self.mean)
        for shapes, taper in small:
            both = shapes.box.cut_to(box)
            part = np.zeros((len(shapes.pictures), *box.shape), np.float32)
            tapered = shapes.visible[:, None] * taper
            part[both.inside(box)] = tapered[both.inside(shapes.box)]
            parts.append(part.reshape(len(part), box.volume))
        pictures: Array = np.vstack(parts)
        traces = np.hstack([shapes.traces for shapes, _ in small]) * cell.weights
        values, vectors = _eigen(product(pictures, pictures.T), 0)
        found = _leading(
            product(traces, vectors * np.sqrt(values)), np.sqrt(self.frames.count * variance)
        )[:_MOST]
        pictures = product(found * cell.weights.T, cell.rows) / np.float32(variance**0.5)
        if len(pictures) > 1:
            blurred = smooth(pictures.reshape(-1, *box.shape[1:]), gaussian(1.0))
            pictures = product(_sparsest_turn(blurred.reshape(pictures.shape)), pictures)
        return pictures.reshape(-1, *box.shape[1:])

    def run(self, removed_from: Callable[[Array], Array]) -> tuple[list[Shapes], Array, Array]:
        """The shapes, and two pictures: the noise's variance, and how many values were fitted."""
        runner = self.frames.runner
        cells, large = _cells(self.size, _SMALL), _cells(self.size, _LARGE)
        small = runner.map(lambda cell: self._in_small(cell[0]), cells)
        variances, freedom = np.zeros((2, *self.size), np.float32)
        for (box, taper), (_, variance) in zip(cells, small, strict=True):
            variances[box.slices[1:]] += variance * taper

        def pictures_in(box: Box) -> Array:
            near = [
                (shapes, taper)
                for (own, taper), (shapes, _) in zip(cells, small, strict=True)
                if min(both := own.cut_to(box).shape) > 0 and 4 * np.prod(both) >= own.volume
            ]
            return self._pictures(box, near, float(variances[box.slices[1:]].mean()))

        noisy = runner.map(lambda cell: pictures_in(cell[0]), large)
        removed = np.split(
            removed_from(np.vstack(noisy)), np.cumsum([len(each) for each in noisy])[:-1]
        )

        def finish(k: int) -> Shapes:
            box, taper = large[k]
            basis = _orthonormal((noisy[k] - removed[k]).reshape(len(noisy[k]), box.volume))
            scale = (taper * self.deviations[box.slices[1:]]).ravel()
            return Shapes.of(box, self._cell(box, self.still).traces(basis), basis * scale)

        some = [k for k, each in enumerate(noisy) if len(each)]
        for k in some:
            box, taper = large[k]
            kept = np.maximum(1 - np.mean(removed[k] ** 2, axis=(1, 2)), 0).sum()
            freedom[box.slices[1:]] += taper * (
                kept + len(noisy[k]) * self.frames.count / box.volume
            )
        return runner.map(finish, some), variances, freedom


def add_shapes(shapes: list[Shapes], frames: slice, box: Box, out: Array) -> None:
    """To `out` (t, h, w), which covers those frames in the plane `box` of the clip."""
    for (top, bottom, left, right, *_), traces, pictures in shapes:
        if top < box.bottom and box.top < bottom and left < box.right and box.left < right:
            line = np.empty(pictures.shape[2], np.float32)
            add_cell(traces[frames], pictures, top - box.top, left - box.left, line, out)
