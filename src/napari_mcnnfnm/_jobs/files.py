"""From a file to a file, or from a folder to a folder."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.axes import ChannelAxis
from .._base.checks import warn
from .._base.values import result_dtype
from .._formats.photos import png_obstacle
from .._formats.registry import READERS, TARGETS, open_source, suffix_in, target_format
from .._formats.source import Source
from .._formats.zarr.reader import is_zarr
from .._noise.model import NoiseModel
from .._pipeline.options import Options
from . import cluster
from .storing import Job, store
from .workspace import check_apart

PathLike = str | os.PathLike[str]


def _opened(path: Path, channel_axis: ChannelAxis) -> Source:
    source = open_source(path)
    try:
        source = source.with_channel_axis(channel_axis)
    except ValueError as error:
        raise ValueError(str(error) if path.name in str(error) else f"{path}: {error}") from None
    return source


def _result_name(path: Path, source: Source, options: Options, taken: set[str]) -> str:
    """The source's own name where its format can be written, and else the nearest lossless one."""
    if (suffix := suffix_in(TARGETS, path)) and suffix != ".png":
        return path.name
    dtype = result_dtype(options.dtype, np.dtype(source.data.dtype))
    photo = path.suffix.lower() in (".png", ".jpg", ".jpeg")
    if photo and source.colour != "cmyk" and not png_obstacle(source, dtype):
        if suffix:
            return path.name
        suffix = ".png"
    else:
        suffix = ".zarr" if path.is_dir() else ".tif" if photo else ".ome.tif"
    name = path.stem + suffix
    while name.lower() in taken:
        name = f"{path.name}{suffix}" if name == path.stem + suffix else f"_{name}"
    taken.add(name.lower())
    return name


def _images_in(folder: Path) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    images = [entry for entry in entries if entry.suffix.lower() in READERS or is_zarr(entry)]
    if not images:
        raise ValueError(
            f"{folder} holds no image that ends in {', '.join(READERS)}. Check the folder."
        )
    if others := [entry.name for entry in entries if entry not in set(images)]:
        warn(f"Left out, as not images: {', '.join(others[:5])}{' and more' * (len(others) > 5)}.")
    return images


def _each_in_folder(
    folder: Path, target: Path, channel_axis: ChannelAxis, job: Job
) -> Iterator[tuple[Path, Exception]]:
    check_apart(target, [folder], may_hold=True)
    if target.is_file() or is_zarr(target) or (not target.is_dir() and suffix_in(TARGETS, target)):
        raise NotADirectoryError(
            f"{folder} is a folder of images, so {target} must be a folder too."
        )
    paths = _images_in(folder)
    taken, covered = {path.name.lower() for path in paths}, set()
    for path in paths:
        if path.resolve() in covered:  # one of a set of files that is done
            continue
        job.tell(path.name)
        try:
            source = _opened(path, channel_axis)
            covered |= {file.resolve() for file in source.files if len(source.files) > 1}
            result = target / _result_name(path, source, job.options, taken)
            check_apart(result, paths if result.exists() else [])
            store(source, result, job)
        except Exception as error:
            yield path, error


def run(
    source: PathLike,
    target: PathLike,
    options: dict[str, Any],
    *,
    overwrite: bool,
    report: Callable[[str], object] | None = None,
) -> Iterator[tuple[Path, Exception]]:
    """Does the work as it is iterated, and yields the files of a folder that failed."""
    options = dict(options)
    channel_axis, scheduler = options.pop("channel_axis", "auto"), options.pop("scheduler", None)
    if isinstance(options.get("sigma"), str | os.PathLike):
        options["sigma"] = NoiseModel.load(options["sigma"])
    job = Job(
        options=Options.of(options, "channel_axis", "scheduler"),
        overwrite=overwrite,
        report=report,
        advises=report is not None,
    )
    source, target = Path(source).expanduser(), Path(target).expanduser()
    if source.is_dir() and not is_zarr(source) and source.suffix.lower() != ".zarr":
        with cluster.connected(scheduler) as client:
            yield from _each_in_folder(source, target, channel_axis, replace(job, client=client))
        return
    target_format(target)
    opened = _opened(source, channel_axis)
    with cluster.connected(scheduler) as client:
        store(opened, target, replace(job, client=client))


def denoise_file(
    source: PathLike, target: PathLike, *, overwrite: bool = False, **options: Any
) -> Path:
    """Denoise an image file of any size into another, or a folder of them into a folder.

    Parameters
    ----------
    source : path
        TIFF (also OME, ImageJ, BigTIFF and SVS), OME-Zarr, Zarr, PNG, JPEG or .npy. Its metadata
        give the axes. It is never written.
    target : path
        Its suffix picks the format: .zarr, .ome.tif, .tif, .png or .npy. It appears only once it
        is whole. After a crash, the same call resumes a .zarr target.
    overwrite : bool
        Allows replacing an existing image.
    **options
        Those of `denoise`; `sigma` may also be the path of a saved `NoiseModel`. `scheduler` is
        the address of a dask scheduler. Without it, an active ``distributed.Client`` is used.

    Returns
    -------
    pathlib.Path
        The target.

    Raises
    ------
    ExceptionGroup
        For the files of a folder that failed, once the others are done.
    """
    if failed := list(run(source, target, options, overwrite=overwrite)):
        names = ", ".join(path.name for path, _ in failed)
        raise ExceptionGroup(
            f"These files of {source} failed: {names}", [error for _, error in failed]
        )
    return Path(target).expanduser()
