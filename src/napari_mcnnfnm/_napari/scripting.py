"""The function and manifest command for scripts."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._pipeline.options import Options


def denoise_layer(
    layer_or_layers: Any, *, target: str | os.PathLike[str] | None = None, **options: Any
) -> Any:
    """Denoise a napari Image layer, or several that are the channels of one image.

    Parameters
    ----------
    layer_or_layers : Image layer or sequence of them
        Several are always channels, and must line up. A multiscale one is denoised at full size.
    target : path, optional
        A new OME-Zarr for a result that is too large for memory. It opens as a multiscale layer.
    **options
        Those of `denoise`; the channels follow the layer, or its file, unless `channel_axis` is
        given. `along` takes the index or the label of a layer's axis. `plane`, one index for each
        axis of a stack, denoises that plane alone. `sigma` may also be a path, as for
        `denoise_file`, or an Image layer that is a map.

    Returns
    -------
    Image layer, or a list for a sequence
        New layers that are in no viewer. They keep their source's place and look, and record
        their making in ``metadata["napari-mcnnfnm"]``. Other keys there may change.
    """
    from .._jobs.noise_files import opened_sigma
    from .layers.selection import Selection, check_kind, full_size
    from .work.denoising import Order, carry_out  # Only a call loads napari.

    several = isinstance(layer_or_layers, Sequence | set) or hasattr(layer_or_layers, "active")
    channel_axis, plane = options.pop("channel_axis", "auto"), options.pop("plane", None)
    sigma = opened_sigma(options.get("sigma"))
    if hasattr(sigma, "as_layer_data_tuple"):
        check_kind(sigma)
        sigma = full_size(sigma)
    options["sigma"] = sigma
    checked = Options.of(options, "channel_axis", "plane")
    layers = list(layer_or_layers) if several else [layer_or_layers]
    path = None if target is None else Path(target).expanduser()
    results = carry_out(Order(Selection(layers, channel_axis, plane), checked, path)).layers
    return results if several else results[0]
