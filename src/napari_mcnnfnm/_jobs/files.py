"""Denoises a file into a file, or a folder into a folder."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._base.advice import Advice, message_of, warn, warnings_about
from .._base.axes import ChannelAxis
from .._formats.numbered import as_stack
from .._formats.registry import READERS, images_in, several_images, source_suffix
from .._formats.source import Entry, Source
from .._formats.targets import ZARR, target_format, target_suffix
from .._formats.tiff.ndtiff import NDTIFF_INDEX
from .._formats.zarr.reader import is_zarr, plate_of
from .._pipeline.options import Options
from . import cluster
from .naming import plain_name, result_name, stem_of, unused
from .noise_files import opened_sigma
from .plates import store_plate
from .storing import Job, store
from .workspace import Sources, check_apart

PathLike = str | os.PathLike[str]
Failures = Iterator[tuple[str, Exception]]  # Each error comes with the name of its image.


def _files_in(folder: Path) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    images = [entry for entry in entries if source_suffix(entry) or is_zarr(entry)]
    if not images:
        raise ValueError(
            f"{folder} holds no image that ends in {', '.join(READERS)}. Check the folder."
        )
    if others := sorted({entry.name for entry in set(entries) - set(images)} - {NDTIFF_INDEX}):
        warn(f"Left out, as not images: {', '.join(others[:5])}{' and more' * (len(others) > 5)}.")
    return images


def _is_folder(target: Path) -> bool:
    if target.is_dir():
        return not is_zarr(target) and target.suffix.lower() != ".zarr"
    return not target.suffix and not target.exists()


@dataclass
class _Run:
    """One call of `denoise_file`, which may cover many images."""

    channel_axis: ChannelAxis
    job: Job
    covered: set[Path] = field(default_factory=set)  # The files of multi-file images that are done.

    def _opened(self, path: Path, entry: Entry) -> Source:
        source = entry.open()
        self.covered |= {file.resolve() for file in source.files if len(source.files) > 1}
        try:
            return source.with_channel_axis(self.channel_axis)
        except ValueError as error:
            message = message_of(error)
            raise ValueError(
                message if path.name in message else Advice(f"{path}: ", message)
            ) from None

    def _into_folder(self, path: Path, entries: list[Entry], folder: Path) -> Failures:
        check_apart(folder, [path], may_hold=True)
        suffix, taken = ".zarr" if path.is_dir() else ".ome.tif", set[str]()
        for number, entry in enumerate(entries):
            stem = (
                stem_of(path)
                if len(entries) == 1
                else plain_name(entry.name) or f"{stem_of(path)}_{number}"
            )
            name = unused(stem, suffix, taken)
            self.job.tell(name)
            try:
                source = self._opened(path, entry)
                with warnings_about(entry.name or name):
                    store(replace(source, name=entry.name or source.name), folder / name, self.job)
            except Exception as error:
                yield f"{path.name}, image {entry.name or number!r}", error

    def _images(self, path: Path, entries: list[Entry], target: Path) -> Failures:
        if (plate := plate_of(path)) is not None and target_format(target) is ZARR:
            opened = partial(self._opened, path)
            yield from store_plate(
                path, plate, entries, target, self.job, self.channel_axis, opened
            )
        elif len(entries) > 1:
            raise several_images(path, entries)
        else:
            store(self._opened(path, entries[0]), target, self.job)

    def file(self, path: Path, target: Path) -> Failures:
        entries = images_in(path)
        if _is_folder(target):
            return self._into_folder(path, entries, target)
        if len(entries) > 1 and not target_suffix(target):
            raise several_images(path, entries)
        return self._images(path, entries, target)

    def _one_of_a_folder(
        self, path: Path, sources: Sources, target: Path, taken: set[str]
    ) -> Failures:
        entries = images_in(path)
        if plate_of(path) is not None:
            name = path.name if target_suffix(path) else unused(path.name, ".zarr", taken)
            yield from self._images(path, entries, target / name)
        elif len(entries) > 1:
            yield from self._into_folder(path, entries, target / unused(stem_of(path), "", taken))
        else:
            source = self._opened(path, entries[0])
            result = target / result_name(path, source, self.job.options, taken)
            sources.check_apart(result)
            store(source, result, self.job)

    def folder(self, folder: Path, target: Path) -> Failures:
        check_apart(target, [folder], may_hold=True)
        if target_suffix(target) and (not target.is_dir() or is_zarr(target)):
            if (folder / NDTIFF_INDEX).is_file():  # Any of its files stands for all.
                yield from self.file(_files_in(folder)[0], target)
                return
            stack = as_stack(folder, _files_in(folder))
            store(self._opened(folder, Entry("", lambda: stack)), target, self.job)
            return
        if target.is_file() or is_zarr(target):
            raise NotADirectoryError(
                f"{folder} is a folder of images, and {target} is neither a folder nor an image. "
                "Choose another target."
            )
        paths = _files_in(folder)
        sources = Sources(paths)
        taken = {path.name.casefold() for path in paths}
        for path in paths:
            if path.resolve() not in self.covered:
                self.job.tell(path.name)
                try:
                    with warnings_about(path.name):
                        failures = list(self._one_of_a_folder(path, sources, target, taken))
                    yield from failures
                except Exception as error:
                    yield path.name, error


def run(
    source: PathLike,
    target: PathLike,
    options: dict[str, Any],
    *,
    overwrite: bool,
    report: Callable[[str], object] | None = None,
) -> Failures:
    """Do the work as this is iterated. Yield the failures if there are several images."""
    options = dict(options)
    channel_axis, scheduler = options.pop("channel_axis", "auto"), options.pop("scheduler", None)
    options["sigma"] = opened_sigma(options.get("sigma"))
    checked = Options.of(options, "channel_axis", "scheduler")
    for path in map(str, (source, target)):
        if re.match(r"[a-zA-Z][\w+.-]+://", path):
            raise ValueError(
                f"{path} is a URL, and only files on this machine are read and written. Download "
                "it or mount its storage, and give that path; or open it as a dask array, and "
                "give that to denoise."
            )
    source, target = Path(source).expanduser(), Path(target).expanduser()
    with cluster.connected(scheduler) as client:
        job = Job(options=checked, overwrite=overwrite, client=client, report=report)
        if source.is_dir() and not is_zarr(source) and source.suffix.lower() != ".zarr":
            yield from _Run(channel_axis, job).folder(source, target)
        else:
            yield from _Run(channel_axis, job).file(source, target)


def denoise_file(
    source: PathLike, target: PathLike, *, overwrite: bool = False, **options: Any
) -> Path:
    """Denoise an image file of any size into another, or a folder of them into a folder.

    Parameters
    ----------
    source : path
        TIFF (also OME, ImageJ, Micro-Manager, LSM, STK), OME-Zarr, Zarr, PNG, JPEG, .npy, and with
        the extra ``formats`` CZI, ND2, LIF, MRC, Gatan's, Olympus's, Imaris, HDF5, NIfTI or FITS.
        Its metadata give the axes. It is never written.
        A folder with a file as its target is one stack of numbered planes.
    target : path
        Its suffix picks the format: .zarr, .ome.tif, .tif, .mrc, .png or .npy. It appears only
        once it is whole. After a crash, the same call resumes a .zarr target. With no suffix it is
        a folder, which gets one result for each of the source's images.
    overwrite : bool
        Allows replacing an existing image.
    **options
        Those of `denoise`; `sigma` may also be the path of a saved `NoiseModel`, or of an image
        that is a map. `scheduler` is the address of a dask scheduler. Without it, an active
        ``distributed.Client`` is used.

    Returns
    -------
    pathlib.Path
        The target.

    Raises
    ------
    ExceptionGroup
        For those of several images that failed, once the others are done.
    """
    if failed := list(run(source, target, options, overwrite=overwrite)):
        names = ", ".join(name for name, _ in failed)
        raise ExceptionGroup(
            f"These images of {source} failed: {names}", [error for _, error in failed]
        )
    return Path(target).expanduser()
