"""Shows the removed noise as layers. In units of the local sigma, it should be an even grain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.types import Array
from .._noise.model import NoiseModel
from .._tiling.planes import computed
from .links import LayerData
from .selection import Selection

_LIMIT = 3.0  # The contrast limits are this many sigmas.


def in_deviations(before: Array, after: Array, noise: NoiseModel, c: int) -> Array:
    levels = np.ma.getdata(after).astype(np.result_type(after.dtype, before.dtype, np.float32))
    deviation = noise._noise.channels[c].deviation(levels)
    with np.errstate(all="ignore"):
        removed = (np.ma.getdata(before) - levels) / deviation
    return np.asarray(np.nan_to_num(removed, posinf=0, neginf=0), np.float32)


def removed_layers(
    selection: Selection,
    befores: Sequence[Array],
    afters: Sequence[Array],
    noise: NoiseModel,
    suffix: str,
    corner: Sequence[int] | None = None,
) -> list[LayerData]:
    """Return the layers of removed noise. Several add up in their own tints, so none is hidden."""
    axis, layers = selection.layer_layout.channel_axis, []
    tinted = len({colormap.name for colormap in selection.colormaps} - {"gray"}) == len(befores) > 1
    for k, (before, after) in enumerate(zip(befores, afters, strict=True)):
        if axis is None:
            removed = in_deviations(before, after, noise, k)
        else:
            old, new = np.moveaxis(before, axis, 0), np.moveaxis(after, axis, 0)
            channels = range(selection.layer_layout.channels)
            removed = np.stack([in_deviations(old[c], new[c], noise, c) for c in channels], axis)
        look: dict[str, Any] = {"contrast_limits": (-_LIMIT, _LIMIT), "gamma": 1}
        if tinted:
            look |= {"opacity": 1, "blending": "additive" if k else "translucent"}
        else:  # Each keeps an equal share of the mix.
            look |= {"opacity": 1 / (k + 1), "blending": "translucent_no_depth", "colormap": "gray"}
        layers.append((removed, selection.state(k, suffix, corner) | look))
    return layers


def of_whole_results(
    selection: Selection, afters: Sequence[Array], noise: NoiseModel
) -> list[LayerData]:
    image = selection.image
    whole = computed(image.data[(slice(None),) * len(image.layout.shape)])
    return removed_layers(selection, selection.per_layer(whole), afters, noise, "removed noise")
