"""Adds to a clip's scene what its background would wrongly remove from the frames."""

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._core.pixels import smooth
from ...._tiling.filters import gaussian
from ...changes import changed
from ..background import OWN_NOISE
from ..check.pursuit import Pursuit
from .frames import Frames
from .lasting import give_back, lasting_changes
from .scene import Scene
from .shapes import Shapes, add_shapes

FALSE_ALARMS = 1e-9  # This is per sample and test. For the smallest blob, it is 6.1 errors.
_FEWEST_FRAMES = 3
# A pixel's variance is that of its neighbours, unless its own is higher by this many errors.
_NEIGHBOURS, _VARIANCE_ERRORS = gaussian(1.5), 1.0
# These were chosen on simulated neurons, some of them silent.
_OVER_A_LEAK = 6.6  # The noise that a frame gets back is this many times a leak.
_MOST_OWN_NOISE = 0.4  # A frame gets back at most this share of its noise.
# Where the check found a real variation of this many standard errors, that share is halved.
_REAL = 3.0
_LOOKED_AT = 64  # The background's variation is measured in this many frames.


def _whiten(scene: Scene, frames: Frames, is_lasting: Array) -> tuple[Array, Array]:
    """Overwrite the frames with what the background would remove, scaled to a noise of 1.

    Return each pixel's measured noise, relative to the model's, and the share of the frames in
    which it differs from its background. One such frame does not count, as it may be noise.
    """
    plane, noise = Box.whole(scene.still.shape), frames.units.noise
    untrended, trend = scene.without_trend(), scene.shapes[: scene.trends]

    def convert(batch: slice) -> Array:
        background = untrended.background(batch, plane)
        rest = frames.minus(batch, background) / (scene.pixel_sigmas * scene.frame_sigmas[batch])
        add_shapes(trend, batch, plane, background)
        # What one frame shows by itself is left to that frame's passes.
        changes = changed(rest, background, noise, frames.power) * ~is_lasting
        shares = (1 - changes) * (1 - scene.unshared)
        rest *= shares
        frames.values[batch] = rest = rest / np.sqrt(noise.variance(background))
        return np.array(
            [rest.sum(axis=0), *(np.einsum("tyx,tyx->yx", a, a) for a in (rest, shares, changes))]
        )

    total, squares, counts, changes = frames.runner.sum(convert, frames.batches)
    mean, squares = total / frames.count, squares / np.clip(counts, frames.count / 4, frames.count)
    # Many frames would show any error of the noise model, so each pixel's variance is measured.
    own = squares / (1 + _VARIANCE_ERRORS * np.sqrt(2 / frames.count))
    measured = np.sqrt(np.maximum(np.maximum(own, smooth(squares, _NEIGHBOURS)), 1))

    def centre(batch: slice) -> None:
        frames.values[batch] = frames.minus(batch, mean) / measured

    frames.runner.each(centre, frames.batches)
    return measured * scene.pixel_sigmas, np.maximum(changes - 1, 0) / frames.count


def _variation(shapes: list[Shapes], frames: Frames, deviations: Array) -> Array:
    """Return how much the shapes vary over time at a cell's size, relative to the raw noise."""
    if not shapes:
        return np.zeros_like(deviations)
    some = np.linspace(0, len(frames.values) - 1, _LOOKED_AT).astype(int)
    sums = np.zeros((len(some), *deviations.shape), np.float32)
    sampled = [shape._replace(traces=shape.traces[some]) for shape in shapes]
    add_shapes(sampled, slice(None), Box.whole(deviations.shape), sums)
    variation = smooth(sums / deviations, OWN_NOISE).std(axis=0)
    return smooth(variation, OWN_NOISE) / np.float32(frames.power.through(OWN_NOISE) ** 0.5)


def _own_noise(variation: Array, found: Array, busy: Array, count: int) -> Array:
    """Return how much raw noise to put back at each pixel, so that silent cells do not correlate.

    A shape's picture has errors, through which its trace leaks into the cells around it. So does an
    event that goes through the passes, in the `busy` share of the frames. A silent cell with no
    noise left would follow such a leak perfectly. A leak is about as large as the noise of a mean
    of all frames, and never larger than the result's whole variation.
    """
    error = count**-0.5
    leak = np.minimum(np.sqrt(variation**2 + smooth(busy, OWN_NOISE) / 4), error)
    shares = np.minimum(_OVER_A_LEAK * leak, _MOST_OWN_NOISE)
    return np.asarray(shares * (1 - np.minimum(found / (_REAL * error), 1) / 2))


def checked(scene: Scene, frames: Frames, *, has_neighbours: bool) -> Scene:
    """Return the scene with the shapes that it has missed. This overwrites the frames' values.

    `has_neighbours` says whether other clips come before or after this one.
    """
    if frames.count < _FEWEST_FRAMES or scene.unshared.min() == 1:
        return scene._replace(own_noise=np.zeros_like(scene.still))
    lasting, is_lasting = lasting_changes(frames, scene.still)
    # With the measured noise, a pixel that is noisier than the model says shows no false events.
    pixel_sigmas, busy = _whiten(scene, frames, is_lasting)
    scene = scene._replace(pixel_sigmas=pixel_sigmas)
    deviations = scene.pixel_sigmas * np.sqrt(frames.units.noise.variance(scene.still))
    pursuit, missed = Pursuit(frames.values, frames.power, FALSE_ALARMS, frames.runner), []
    if has_neighbours:  # Without its slope, a clip would end in a step to the next one.
        pursuit.take_drift(frames.counted)
    pursuit.run()
    give_back(lasting, pursuit)
    for box, trace, picture in pursuit.shapes:
        traces = (trace * scene.frame_sigmas.ravel())[frames.originals, None]
        missed.append(Shapes.of(box, traces, picture[None] * deviations[box.slices[1:]]))
    variation = _variation(scene.shapes[scene.trends :] + missed, frames, deviations)
    found = _variation(missed[has_neighbours:], frames, deviations)
    own_noise = _own_noise(variation, found, busy, frames.count)
    return scene._replace(shapes=scene.shapes + missed, own_noise=own_noise * (1 - scene.unshared))
