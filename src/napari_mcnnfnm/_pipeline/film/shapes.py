"""Finds the shapes that recur in a clip, and how bright each is in each frame.

Small cells find traces that stand above the noise. Large cells merge them, and average the frames
under each trace into its picture, which the passes denoise. Last, each frame is projected on the
pictures. So a frame's trace comes from that frame alone, and is never shrunk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
from ..._tiling.filters import gaussian
from .frames import Frames
from .traces import eigenpairs, leading, orthonormal, sparsest_turn, traces_above_noise, waves

# The shapes of small and of large cells, in a plane and in a volume. Chosen on made-up neurons.
_FLAT_CELLS, _DEEP_CELLS = ((1, 24, 24), (1, 48, 48)), ((4, 12, 12), (8, 24, 24))
_MOST = 48  # shapes in a large cell
_REFILLS = 8  # rounds of filling gaps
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


def add_shapes(shapes: list[Shapes], frames: slice, box: Box, out: Array) -> None:
    """To `out` (t, h, w), which covers those frames in the plane `box` of the clip."""
    for (top, bottom, left, right, *_), traces, pictures in shapes:
        if top < box.bottom and box.top < bottom and left < box.right and box.left < right:
            line = np.empty(pictures.shape[2], np.float32)
            add_cell(traces[frames], pictures, top - box.top, left - box.left, line, out)


def _cells(size: tuple[int, ...], shape: tuple[int, ...]) -> list[tuple[Box, Array]]:
    """Of one shape and half overlapping, each with weights that add up to 1 over all."""
    axes = []
    for length, side in zip(size, shape, strict=True):
        own = min(side, length)
        starts = np.linspace(0, length - own, -(-2 * (length - own) // own) + 1).round().astype(int)
        taper, total = np.sin(np.pi * (np.arange(own) + 0.5) / own), np.zeros(length)
        parts = [slice(start, start + own) for start in starts.tolist()]
        for part in parts:
            total[part] += taper
        axes.append([(part, (taper / total[part]).astype(np.float32)) for part in parts])
    return [
        (Box.of((z, y, x)), planes[:, None, None] * rows[:, None] * columns)
        for (z, planes), (y, rows), (x, columns) in pairs(*axes)
    ]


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


class _Small(NamedTuple):
    box: Box
    traces: Array
    pictures: Array  # (r, d, h, w), tapered
    variance: float  # of the noise, against the model's


class Found(NamedTuple):
    """In one plane."""

    shapes: list[Shapes]
    deviations: Array  # of the noise, by the model
    variances: Array  # and what was measured, against that
    freedom: Array  # how many values were fitted, per pixel


class Search:
    """In one channel's `planes`, around their denoised means, the `stills`, and their `trends`."""

    def __init__(
        self, planes: Sequence[Frames], stills: Array, trends: Sequence[list[Shapes]]
    ) -> None:
        self.planes, self.stills, self.trends = planes, stills, trends
        self.count, self.noise = max(1, *(each.count for each in planes)), planes[0].units.noise
        levels = smooth(stills, gaussian(0.7))
        self.deviations = np.sqrt(self.count * self.noise.averaged(self.count).variance(levels))
        self.means = np.nan_to_num([each.mean[0] for each in planes])

    def _flat_cell(self, z: int, box: Box, picture: Array) -> tuple[Array, Array]:
        """Its rows, and each one's variance."""
        frames, index = self.planes[z], box.slices[1:]
        rows, deviations = (
            np.empty((len(frames.values), *box.shape[1:]), "f4"),
            self.deviations[z][index],
        )
        own, scale = (np.array(each, np.float32) for each in (picture[index], 1 / deviations))
        take_cell(frames.values, box.top, box.left, own, scale, rows)
        if frames.known is not None:
            rows *= frames.known[:, *index]
        rows, variances = rows.reshape(len(rows), -1), frames.loudness.ravel() ** 2
        if self.noise.slope:  # a dimmer frame has less noise
            averaged, level = self.noise.averaged(rows.shape[1] / 8), self.stills[z][index].mean()
            levels = level + product(rows, deviations.reshape(-1, 1))[:, 0] / rows.shape[1]
            for each in self.trends[z]:
                levels += np.sum(each.traces * each.visible[:, *index].mean(axis=(1, 2)), axis=1)
            variances = variances * averaged.variance(levels) / averaged.variance(level)
        return rows, variances

    def _cell(self, box: Box, pictures: Array) -> _Cell:
        rows, variances = zip(
            *(self._flat_cell(z, box, pictures[z]) for z in box.planes), strict=True
        )
        masks, known = [self.planes[z].known for z in box.planes], None
        if any(each is not None for each in masks):
            known = np.ones((len(rows[0]), *box.shape), bool)
            for z, each in enumerate(masks):
                known[:, z] = True if each is None else each[:, *box.slices[1:]]
            known = known.reshape(len(known), -1)
        weights = (np.mean(variances, axis=0)[:, None] ** -0.5).astype(np.float32)
        return _Cell(rows[0] if len(rows) == 1 else np.hstack(rows), known, weights)

    def _in_small(self, box: Box, taper: Array) -> _Small:
        cell, power = self._cell(box, self.means), self.planes[0].power
        basis, powers, some = waves(box.shape, power)
        shares = np.ones(len(cell.rows)) if cell.known is None else cell.known.mean(axis=1)
        low = product(cell.rows, some) * cell.weights
        found, variance = traces_above_noise(low, shares, is_white=power.variances is None)
        if not len(found):
            return _Small(box, found.T, np.empty((0, *box.shape), np.float32), variance)
        spectra = product(basis, product(found * cell.weights.T, cell.rows).T).T
        energy = smooth((spectra**2 / powers).reshape(-1, *box.shape), _SPECTRUM)
        gains = np.maximum(1 - 1.2 * variance / np.maximum(energy, 1e-20), 0)
        pictures = orthonormal(product(spectra * gains.reshape(spectra.shape), basis))
        return _Small(
            box, cell.traces(pictures), pictures.reshape(-1, *box.shape) * taper, variance
        )

    def _pictures(self, box: Box, small: list[_Small], variance: float) -> Array:
        """Of a large cell, with a noise of 1."""
        parts, traces = [], []
        for each in (each for each in small if len(each.pictures)):
            both = each.box.cut_to(box)
            if min(both.shape) > 0 and 4 * both.volume >= each.box.volume:
                part = np.zeros((len(each.pictures), *box.shape), np.float32)
                part[both.inside(box)] = each.pictures[both.inside(each.box)]
                parts.append(part.reshape(len(part), -1))
                traces.append(each.traces)
        if not parts:
            return np.empty((0, *box.shape), np.float32)
        cell, given = self._cell(box, self.means), np.vstack(parts)
        values, vectors = eigenpairs(product(given, given.T), 0)
        merged = product(np.hstack(traces) * cell.weights, vectors * np.sqrt(values))
        found = leading(merged, np.sqrt(self.count * variance))[:_MOST]
        pictures = product(found * cell.weights.T, cell.rows) / np.float32(variance**0.5)
        if len(pictures) > 1:
            blurred = smooth(pictures.reshape(-1, *box.shape), gaussian(1.0))
            pictures = product(sparsest_turn(blurred.reshape(pictures.shape)), pictures)
        return pictures.reshape(-1, *box.shape)

    def run(self, removed_from: Callable[[Array], Array]) -> list[Found]:
        runner, size = self.planes[0].runner, self.stills.shape
        cells, large = (
            _cells(size, each) for each in (_DEEP_CELLS if size[0] > 1 else _FLAT_CELLS)
        )
        small = runner.map(lambda cell: self._in_small(*cell), cells)
        variances, freedom = np.zeros((2, *size), np.float32)
        for (box, taper), each in zip(cells, small, strict=True):
            variances[box.slices] += each.variance * taper

        def pictures_in(box: Box) -> Array:
            near = [s for s in small if s.box.top < box.bottom and box.top < s.box.bottom]
            return self._pictures(box, near, float(variances[box.slices].mean()))

        noisy = runner.map(lambda cell: pictures_in(cell[0]), large)
        ends = np.cumsum([len(each) for each in noisy])
        removed = np.split(removed_from(np.vstack(noisy)), ends[:-1])

        def finish(k: int) -> tuple[Array, Array]:
            box, taper = large[k]
            basis = orthonormal((noisy[k] - removed[k]).reshape(len(noisy[k]), -1))
            pictures = basis.reshape(-1, *box.shape) * (taper * self.deviations[box.slices])
            return self._cell(box, self.stills).traces(basis), pictures

        some = [k for k, each in enumerate(noisy) if len(each)]
        shapes: list[list[Shapes]] = [[] for _ in self.planes]
        for k, (traces, pictures) in zip(some, runner.map(finish, some), strict=True):
            box, taper = large[k]
            kept = np.maximum(1 - np.mean(removed[k] ** 2, axis=(1, 2, 3)), 0).sum()
            freedom[box.slices] += taper * (kept + len(noisy[k]) * self.count / box.volume)
            for z, own in zip(box.planes, pictures.swapaxes(0, 1), strict=True):
                shapes[z].append(Shapes.of(box.with_planes(0, 1), traces, own))
        return list(map(Found, shapes, self.deviations, variances, freedom))
