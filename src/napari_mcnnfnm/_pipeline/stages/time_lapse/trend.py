"""Fits how the whole picture brightens and dims from frame to frame, by bleaching or flicker."""

import numpy as np

from ...._base.boxes import Array, Box
from ...._tiling.filters import gaussian
from .frames import Frames
from .risks import PATCH, per_patch
from .shapes import Shapes, add_shapes

_ROUNDS = 8
_EXCEPTIONS = 0.1  # This share of the trend's energy may lie in patches that do not follow it.
_FEWEST_FOR_TRACES = 16  # Fewer frames are repeats, in which nobody correlates traces.
_WORTH = 3.0  # A term must vary this much more than its error. From 2 on, it helps.


def _fitted(changes: Array, weights: Array, picture: Array) -> tuple[Array, Array]:
    """Fit offset + gain * `picture` (n,) to each row of `changes`. Return both and their variances.

    The fit is Huber's robust one (1964), so that one cell's spike does not brighten all the others.
    """
    used = weights
    for _ in range(_ROUNDS):
        total = used.sum(axis=1) + 1e-20
        centre = np.sum(used * picture, axis=1) / total
        centred = picture - centre[:, None]
        # The 1 is a prior: no gain changes by much more.
        spread = np.sum(used * centred**2, axis=1) + 1
        gain = np.sum(used * centred * changes, axis=1) / spread
        offset = np.sum(used * changes, axis=1) / total - gain * centre
        rest = np.abs(changes - offset[:, None] - gain[:, None] * picture) * np.sqrt(weights)
        used = weights / np.maximum(rest, 1)
    return np.array([offset, gain]), np.array([1 / total, 1 / spread])


def _is_everywhere(changes: Array, fitted: Array, weights: Array) -> bool:
    """Tell whether next to all patches follow the trend. The arrays are (t, patches).

    A few active cells also move the fit, and it would pass their activity on to the silent ones.
    """
    if len(changes) < _FEWEST_FOR_TRACES:
        return True
    energies = np.sum(weights * fitted**2, axis=0) + 1e-20
    shares = np.sum(weights * fitted * changes, axis=0) / energies
    do_not_follow = shares + energies**-0.5 < 0.5
    return bool(energies[do_not_follow].sum() < _EXCEPTIONS * energies.sum())


def take_trend(frames: Frames, still: Array) -> list[Shapes]:
    """Subtract the trend from `frames`, if they have one, and return it.

    `still` is their denoised mean.
    """
    levels, mean, shown = per_patch(still), np.nan_to_num(frames.mean[0]), frames.counted
    noise = frames.units.noise.averaged(1 / frames.power.through(gaussian(0.3 * PATCH)))
    weights = 1 / noise.variance(levels).ravel()
    centre = np.average(levels.ravel(), weights=weights)

    patch_changes, patch_weights = np.empty((2, len(shown), levels.size), np.float32)

    def fit(batch: slice) -> tuple[Array, Array]:
        changes = per_patch(frames.minus(batch, mean)).reshape(-1, levels.size)
        known = np.ones(changes.shape) if frames.known is None else per_patch(frames.known[batch])
        known = known.reshape(changes.shape)
        frame_weights = known * weights / frames.relative_sigma[batch, 0] ** 2
        changes = changes / np.maximum(known, 1e-9)
        patch_changes[batch], patch_weights[batch] = changes, frame_weights
        return _fitted(changes, frame_weights, levels.ravel() - centre)

    if frames.count < 2:
        return []
    terms, errors = np.concatenate(frames.runner.each(fit, frames.batches), axis=2)
    terms = (terms - terms[:, shown].mean(axis=1, keepdims=True)) * shown
    kept = terms[:, shown].var(axis=1, ddof=1) > _WORTH * np.median(errors[:, shown], axis=1)
    offsets, gains = (terms * kept[:, None])[..., None]
    fitted = offsets + gains * (levels.ravel() - centre)
    if not kept.any() or not _is_everywhere(patch_changes, fitted, patch_weights):
        return []
    pictures = np.array([np.ones(still.size), still.ravel() - centre], np.float32)[kept]
    trend = [Shapes.of(Box.whole(still.shape), terms[kept].T, pictures)]

    def take(batch: slice) -> None:
        taken = np.zeros(frames.values[batch].shape, np.float32)
        add_shapes(trend, batch, trend[0].box, taken)
        frames.values[batch] = frames.minus(batch, taken)

    frames.runner.each(take, frames.batches)
    return trend
