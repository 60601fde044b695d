"""Finds the shapes that recur in a clip, and how bright each is in each frame.

Small cells find traces that stand above the noise. Large cells merge them, and average the frames
under each trace into its picture, which the passes denoise. Last, each frame is projected on the
pictures. So a trace's value in a frame comes from that frame alone, and is never shrunk. Local
low-rank models of this kind go back to Buchanan et al., "Penalized matrix decomposition for
denoising, compression, and improved demixing of functional imaging data" (2018).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product as pairs
from typing import NamedTuple

import numpy as np

from ...._base.boxes import Array, Box
from ...._core.frames import add_cell, take_cell
from ...._core.memory import round_up
from ...._core.pixels import product, smooth
from ...._core.simd import LANES
from ...._tiling.filters import gaussian
from .frames import Frames
from .traces import eigenpairs, leading, orthonormal, sparsest_turn, traces_above_noise, waves

# These are the sizes of small and of large cells. They were chosen on simulated neurons.
_FLAT_CELLS, _DEEP_CELLS = ((1, 24, 24), (1, 48, 48)), ((4, 12, 12), (8, 24, 24))
_MOST = 48  # A large cell holds at most this many shapes.
_REFILLS = 8  # Gaps are filled in this many rounds.
_SPECTRUM = gaussian(1.2)  # A picture's spectrum is smoothed with this, for its Wiener weights.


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
