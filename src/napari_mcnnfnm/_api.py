"""The functions for arrays: `denoise`, `estimate_noise` and `assess`."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from ._base.advice import Advice, Argument, refusal, warn, warnings_to
from ._base.axes import CHANNEL_NAMES, ChannelAxis, Layout, numbered
from ._base.files import local_path
from ._base.values import check_pixels
from ._noise.estimate import estimate
from ._noise.model import NoiseModel
from ._pipeline import mosaic
from ._pipeline.options import Choices, Options
from ._pipeline.plan import make_plan
from ._pipeline.settings import Settings
from ._pipeline.stages.noise import doubts_of
from ._sampling.sample import Sample
from ._tiling.last_axis import guessed_layout
from ._tiling.planes import Planes, is_dask, role_by_name
from ._tiling.runner import Progress

if TYPE_CHECKING:
    from ._assessment.assessment import Assessment


def _is_instance(value: object, module: str, name: str) -> bool:
    """Test a type without importing its module.

    If nobody has imported it, nothing is of that type.
    """
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def as_array(image: Any) -> Any:
    """Return a NumPy, masked, dask or zarr array of real numbers, without copying if possible."""
    if _is_instance(image, "xarray", "DataArray"):
        image = image.data
    if isinstance(image, str | os.PathLike):
        raise TypeError(f"{str(image)!r} is a path, and no array. Give it to denoise_file.")
    if _is_instance(image, "napari.layers", "Layer") or hasattr(image, "shapes"):
        raise TypeError(
            f"A {type(image).__name__} is no single array. "
            "Give the layer to denoise_layer, or give its full-size array."
        )
    if is_dask(image) and any(math.isnan(length) for length in image.shape):
        raise ValueError(
            f"The image's shape {image.shape} is not known. Call compute_chunk_sizes() first."
        )
    if not (is_dask(image) or _is_instance(image, "zarr", "Array") or np.ma.isMaskedArray(image)):
        try:
            image = np.asarray(image)
        except ValueError:
            raise ValueError(
                "The image's rows differ in length. Give a rectangular array."
            ) from None
    check_pixels(np.dtype(image.dtype))
    return image


def _named_layout(data: Any, names: list[str], channel_axis: ChannelAxis, may_turn: bool) -> Layout:
    """Let the names of the axes decide, and guess only what they leave open."""
    channel_axis, shape = numbered(channel_axis, names), tuple(map(int, data.shape))
    if isinstance(channel_axis, str) and len(shape) > 2:
        if named := [k for k, name in enumerate(names) if name in CHANNEL_NAMES]:
            channel_axis = named[0]
        elif names and (names[-1] in ("y", "x") or role_by_name(names[-1])):
            channel_axis = None
    layout = guessed_layout(data, channel_axis, may_turn=may_turn)
    picture = [k for k in layout.other_axes if names and names[k] in ("y", "x")]
    if len(picture) == 2 and picture != layout.other_axes[-2:]:
        return replace(layout, picture=(picture[0], picture[1]))
    return layout


def _planes(image: Any, channel_axis: ChannelAxis, along: object = None) -> Planes:
    data = as_array(image)
    names = tuple(map(str, image.dims)) if _is_instance(image, "xarray", "DataArray") else ()
    layout = _named_layout(data, [e.lower() for e in names], channel_axis, along in (None, "auto"))
    channel_names: tuple[str, ...] = ()
    if names and layout.channel_axis is not None:
        labels = image[image.dims[layout.channel_axis]].to_numpy()
        channel_names = tuple(map(str, labels)) * (labels.dtype.kind in "UO")
    return Planes(data, layout, names, channel_names, tuple(map(role_by_name, names)))


@contextmanager
def _opened(image: Any, channel_axis: ChannelAxis, along: object = None) -> Iterator[Planes]:
    """Yield the planes of an array, or those of a file as the command reads it."""
    if not isinstance(image, str | os.PathLike):
        yield _planes(image, channel_axis, along)
        return
    from ._formats.registry import one_image_at  # The formats' libraries are slow to import.

    with one_image_at(local_path(image)) as source:
        yield source.with_channel_axis(channel_axis).image


def _computed(planes: Planes, options: Options) -> Any:
    if not isinstance(planes.data, np.ndarray):
        from ._tiling.lazy import lazy_result  # dask.array is slow to import.

        for name, value in (("workers", options.workers), ("progress", options.progress)):
            if value is not None:
                raise ValueError(
                    f"{name}={value!r} has no effect on a lazy result. Leave it out, "
                    "and set the scheduler or a progress bar in dask when you compute."
                )
        plan = make_plan(planes, options)
        return lazy_result(plan.task, plan.image, options.tile_size)
    result = make_plan(planes, options).compute().values
    if isinstance(planes.data, np.ma.MaskedArray):
        fill = planes.data.fill_value if result.dtype == planes.dtype else None
        return np.ma.MaskedArray(result, np.ma.getmask(planes.data).copy(), fill_value=fill)
    return result


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: ChannelAxis = "auto",
    preset: str | Settings = "balanced",
    strength: float | Sequence[float] = 1.0,
    noise: str = "auto",
    per_plane: bool | None = None,
    along: int | str | tuple[int | str, int | str] | None = None,
    keep_timing: bool | None = None,
    keep_spots: bool = False,
    channels_apart: bool = False,
    remove_hot_pixels: bool = False,
    remove_stripes: bool = False,
    tile_size: int | None = None,
    dtype: npt.DTypeLike | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove noise from a grey, colour or multi-channel image, or from a stack of them.

    Parameters
    ----------
    image : array
        Integers or floats. It is never changed. NaN, infinite and masked values stay as they are.
    sigma : float, sequence of float, array, NoiseModel or None
        The noise's standard deviation in the image's units, for all channels or for each. Numbers
        mean white noise, and 0 leaves a channel alone. An array with the shape of one plane or of
        the image gives it for each pixel, and may be lazy. None measures the noise, which is best
        for real images.
    channel_axis : int, str, None or "auto"
        A number, or the name of an xarray's dimension. "auto" takes a dimension called c, channel
        or band. Or it takes a last axis of at most 8 behind two others, and 4 as RGBA, whose alpha
        is passed through. The last two remaining axes are y and x, unless others have those names.
    preset : {"fast", "balanced", "best", "paper", "paper-real"} or Settings
        The first three trade time for quality. The others run the paper's far slower algorithm.
    strength : float or sequence of float
        Multiplies the noise level, of all channels or of each. Try 0.7 if detail is lost, and 1.3
        if noise is left. A channel with 0 is returned as it is.
    noise : {"auto", "white", "correlated", "speckle"}
        What the measurement may assume. "auto" errs low where a grain could be noise or a fine
        texture. "speckle" is for noise that is proportional to the signal; values of 0 or less
        then stay as they are.
    per_plane : bool or None
        Measure each plane's noise on its own. None does so where their noise clearly differs.
    along : int, str, a pair of them or None
        The axis whose planes help each other: its index, a name from an xarray's dimensions,
        or "auto" for the one whose neighbours are most alike, if any. None keeps planes apart.
        Of two, as in ``("t", "z")``, time keeps its timing and the other is blended. Names decide
        which is which, and else the first is time. "auto" may take both.
    keep_timing : bool or None
        For the planes of `along`. True takes them as a time-lapse: they share what things look
        like, and never when or where they are. False takes them as a z-stack, whose neighbours may
        be blended. None goes by the axis's name, or else by a sample, and in doubt is True.
    keep_spots : bool
        Clear objects always keep their size. This also keeps crowded and barely visible spots, and
        leaves some noise around them.
    channels_apart : bool
        Let no channel's result depend on another channel. By default, channels help each other if
        they show the same edges or share their noise.
    remove_hot_pixels : bool
        First replace single pixels that no optics could have made.
    remove_stripes : bool
        First take off offsets that whole rows or columns share. It finds which, and how strong.
        Waves over the whole field with a new phase in each frame go too.
    tile_size : int, optional
        The side of the pieces that threads take. It never changes the result.
    dtype : dtype, optional
        Of the result. Values are rounded and clipped, never rescaled. By default it is the image's,
        or float32 if rounding would bias values of only a few counts.
    workers : int, optional
        Threads; all cores by default. They never change the result.
    progress : callable, optional
        Called with ``(done, total)`` on the calling thread. An exception from it stops the run.

    Returns
    -------
    array
        Of the image's shape. A dask or zarr array gives a lazy dask array, for which only a sample
        has been read; `workers` and `progress` are then refused, because dask runs it. An xarray
        gives an xarray with the same dimensions, coordinates and attributes.

    References
    ----------
    Y. Shan, D. Hu, Z. Wang and T. Jia, "Multi-channel Nuclear Norm Minus Frobenius Norm
    Minimization for Color Image Denoising", Signal Processing 207 (2023), 108959.

    Examples
    --------
    >>> clean = np.kron(np.eye(4), np.full((32, 32), 100.0))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> bool(np.std(denoise(noisy) - clean) < 2)
    True
    """
    arguments = locals()  # Each field of the options is an argument of the same name.
    options = Options(**{name: arguments[name] for name in Options.__dataclass_fields__})
    result = _computed(_planes(image, channel_axis, options.along), options)
    if not _is_instance(image, "xarray", "DataArray"):
        return result
    labelled = image.copy(data=result)
    if labelled.dtype != image.dtype:  # The source's encoding would round it when it is saved.
        labelled.encoding = {}
    return labelled


def estimate_noise(
    image: Any, *, channel_axis: ChannelAxis = "auto", noise: str = "auto"
) -> NoiseModel:
    """Measure an image's noise, from a sample of bounded size.

    Parameters
    ----------
    image : array or path
        As for `denoise` or `denoise_file`. The planes of a stack share one model.
    channel_axis : int, str, None or "auto"
        As for `denoise`.
    noise : {"auto", "white", "correlated"}
        As for `denoise`.

    Returns
    -------
    NoiseModel
        ``denoise(image, estimate_noise(image))`` equals ``denoise(image)``, unless planes or parts
        of the image need models of their own. A channel with no noise has a sigma of 0.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(estimate_noise(noisy).sigma[0])
    5
    """
    assumed = Choices(noise=noise).noise
    if assumed == "speckle":
        fix = Argument("noise", "speckle"), " to denoise, with no sigma."
        raise refusal("A NoiseModel cannot hold speckle. Give ", *fix)
    with _opened(image, channel_axis) as planes:
        sample = Sample.of(planes)
        measurement = estimate(mosaic.sample_of_colours(sample, mosaic.cell_of(sample)), assumed)
    for advice in doubts_of(measurement):
        warn(advice)
    return NoiseModel._of(measurement.noise.for_channels(sample.channels))


def assess(image: Any, sigma: Any = None, **options: Any) -> "Assessment":
    """Test what `denoise` would do to this image, on a sample of bounded size.

    Spots of known light are planted in crops of the image, with their own photon noise. The crops
    are denoised just as the whole image would be, and the light that comes back is measured. A
    z-stack also gets spots in depth, related channels changes of their ratio, and a time-lapse
    flashes and dips. What is removed is tested for shapes.

    Parameters
    ----------
    image : array or path
        As for `denoise` or `denoise_file`. Of a file or a lazy array, only the sample is read.
    sigma : float, sequence of float, array, NoiseModel, path or None
        As for `denoise` or `denoise_file`.
    **options
        Those of `denoise`.

    Returns
    -------
    Assessment
        It holds the warnings that `denoise` would issue.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).poisson(20, (256, 256))
    >>> spots = assess(noisy, keep_spots=True, dtype="float32").to_dict()["spots"]
    >>> min(spot["kept"] for spot in spots) > 0.8
    True
    """
    from ._assessment.assessment import Assessment  # A script that only denoises starts sooner.
    from ._assessment.trial import run_trial

    channel_axis, warnings = options.pop("channel_axis", "auto"), list[Advice]()
    if isinstance(sigma, str | os.PathLike):
        from ._jobs.noise_files import opened_sigma  # The formats' libraries are slow to import.

        sigma = opened_sigma(sigma)
    checked = Options.of(options | {"sigma": sigma}, "channel_axis")
    with warnings_to(warnings.append), _opened(image, channel_axis, checked.along) as planes:
        plan = make_plan(planes, checked)
        return Assessment(run_trial(replace(plan, warnings=tuple(warnings)), checked.progress))
