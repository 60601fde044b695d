"""Says in plain words what an image is taken for, and what a run removed. It needs no Qt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from .._base.advice import no_warnings
from .._base.boxes import Box, span
from .._base.types import Array
from .._noise.model import NoiseModel
from .._noise.parts import Noise, channel_in_name
from .._pipeline.options import Options
from .._pipeline.plan import make_plan
from .._pipeline.stages.along.stage import ChooseAxes
from .._tiling.planes import PLACES, SPACE, TIME, Planes
from .removed import in_deviations
from .selection import Selection

_SIDE, _MOST_CHANNELS = 512, 4  # These limit the part that is examined, in the middle plane.
_EDGES = 0.9  # From this quantile on, the result's slopes count as edges.
_SHAPES = 1.3  # The ratio of what is removed at edges to elsewhere. Plain noise gives under 1.
_PLANES = {TIME: "time points", SPACE: "z-slices", PLACES: "positions"}


def _counted(count: int, what: str) -> str:
    return f"{count} {what}{'s' * (count != 1)}"


def what_it_is(selection: Selection) -> str:
    image, layout = selection.image, selection.image.layout
    colours = "colour" if selection.states[0]["rgb"] else _counted(layout.channels, "channel")
    planes = [
        f"{layout.shape[axis]} "
        + _PLANES.get(image.role(axis), f"planes along axis {image.name(axis)}")
        for axis in layout.stack_axes
        if layout.shape[axis] > 1
    ]
    return ", ".join([f"{layout.size[1]} x {layout.size[0]} pixels", colours, *planes]) + "."


def what_its_planes_are(selection: Selection, options: Options) -> str:
    """Say what each axis of planes is taken for. This reads a sample."""
    with no_warnings():
        plan = make_plan(selection.image, selection.options(options))
    axes = (
        along for stage in plan.stages if isinstance(stage, ChooseAxes) for along in stage.likeliest
    )
    return " ".join(along.describe(plan.image, with_offer=False) for along in axes)


def _noise_of_a_channel(noise: Noise, c: int, unit: str) -> str:
    channel = noise.channels[c]
    if not channel.sigma:
        return "No noise"
    kind = "Photon noise" if channel.slope > 0 else "Noise"
    grain = "" if noise.covariances((c,)) is None else ", shared by neighbouring pixels"
    amount = np.format_float_positional(channel.sigma, 2, fractional=False, trim="-")
    places = ", varying from place to place" if channel.by_place else ""
    return f"{kind}, about {amount}{unit}{grain}{places}"


def what_its_noise_is(noise: Noise, names: Sequence[str], unit: str = "") -> list[str]:
    """Return one line per channel, with no formula."""
    lines = [_noise_of_a_channel(noise, c, unit) for c in range(len(noise.channels))]
    if len(lines) > 1:
        lines = [f"{channel_in_name(names, c)}: {line}" for c, line in enumerate(lines)]
    return lines + ([noise.maps.in_words()] if noise.maps else [])


def _shows_shapes(removed: Array, after: Array) -> bool:
    slopes = ndimage.gaussian_gradient_magnitude(np.nan_to_num(after, posinf=0, neginf=0), 1)
    changed = removed != 0
    if changed.sum() < 1000:
        return False
    edges, squares = slopes > np.quantile(slopes[changed], _EDGES), np.square(removed, dtype=float)
    if not (edges & changed).any():
        return False
    return bool(squares[edges & changed].mean() > _SHAPES * squares[~edges & changed].mean())


def what_was_removed(selection: Selection, results: Sequence[Any], noise: NoiseModel) -> str:
    layout = selection.image.layout
    top, left = (max(length - _SIDE, 0) // 2 for length in layout.size)
    box = Box(span(top, _SIDE), span(left, _SIDE)).cut_to(layout.box)
    plane, layer_layout = tuple(length // 2 for length in layout.stack), selection.layer_layout
    befores = selection.image.read(plane, box)[: layout.channels, 0]
    afters = np.concatenate(
        [Planes(result, layer_layout).read(plane, box)[:, 0] for result in results]
    )
    amounts, has_shapes = [], False
    for c in range(0, len(befores), -(-len(befores) // _MOST_CHANNELS)):
        before, after = (np.ma.getdata(planes[c]).astype(float) for planes in (befores, afters))
        with np.errstate(all="ignore"):
            removed = np.nan_to_num(before - after, posinf=0, neginf=0)
            amounts.append(f"{np.sqrt(np.mean(removed**2)):.3g}")
            has_shapes |= _shows_shapes(in_deviations(before, after, noise, c), after)
    verdict = "It shows no shapes of the picture."
    if has_shapes:
        verdict = "It shows the picture's shapes, so detail may be lost: lower Strength."
    return f"Removed noise of about {', '.join(amounts)} in the image's units. {verdict}"
