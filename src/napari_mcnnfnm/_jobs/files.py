"""Denoises a file into a file, or a folder into a folder."""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._assessment.report import Row, write_report
from .._base.advice import Advice, Argument, message_of, refusal, warnings_about
from .._base.files import check_name, local_path
from .._base.values import switch
from .._formats.arrays import close_files
from .._formats.registry import images_at, images_in, is_a_folder_of_images, real, several_images
from .._formats.source import Entry, Source
from .._formats.targets import TARGETS, ZARR, target_format, target_suffix
from .._formats.zarr.reader import is_zarr, plate_of
from .._pipeline.options import Options
from .._pipeline.plan import Plan
from .._tiling.runner import CancelledError
from . import cluster
from .experiment import Experiment, check_report, store_plate
from .finished import Receipt, files_to_treat
from .naming import may_become_png, plain_name, result_name, stem_of, unused
from .noise_files import opened_sigma
from .storing import Job, store
from .workspace import Sources, check_apart

PathLike = str | os.PathLike[str]
Failures = Iterator[tuple[str, Exception]]  # Each error comes with the name of its image.
# These options are not those of `denoise`.
_OWN_OPTIONS = "channel_axis", "scheduler", "shared_noise", "report", "suffix", "recursive"


def _is_folder(target: Path) -> bool:
    if target.is_dir():
        return not is_zarr(target) and target.suffix.lower() != ".zarr"
    return not target.suffix and not target.exists()


def _is_one_image(target: Path) -> bool:
    return bool(target_suffix(target)) and (not target.is_dir() or is_zarr(target))


@dataclass(kw_only=True)
class _Run(Experiment):
    """One call of `denoise_file`, which may cover many images."""

    suffix: str | None
    recursive: bool
    covered: set[Path] = field(default_factory=set)  # The files of multi-file images that are done.

    def _store(
        self, name: str, source: Source, target: Path, job: Job, plan: Plan | None = None
    ) -> None:
        self.finished(name, store(source, target, job, plan=plan).plan, target.name)
        close_files(source.files)

    def _resume(self, name: str, source: Source, target: Path, plan: Plan | None = None) -> None:
        """Store a result in a folder, unless an earlier run has finished that very result."""
        receipt = Receipt.of(source, self.job.settings, target)
        if not receipt.holds:
            self._store(name, source, target, replace(self.job, finishing=receipt.write), plan)
            return
        self.job.tell(f"{target.name} is finished already, and is kept.")
        if self.is_assessed:
            self.finished(name, plan or self.job.plan(source.image), target.name)
        close_files(source.files)

    def _opened(self, path: Path, entry: Entry) -> Source:
        source = entry.open()
        self.covered |= {file.resolve() for file in source.files if len(source.files) > 1}
        try:
            return source.with_channel_axis(self.channel_axis)
        except ValueError as error:
            raise refusal(f"{path}: " * (path.name not in str(error)), message_of(error)) from None

    def _into_folder(self, path: Path, entries: list[Entry], folder: Path, title: str) -> Failures:
        check_apart(folder, [path], may_hold=True)
        suffix, taken = self.suffix or (".zarr" if path.is_dir() else ".ome.tif"), set[str]()
        for number, entry in enumerate(entries):
            stem = (
                stem_of(path)
                if len(entries) == 1
                else plain_name(entry.name) or f"{stem_of(path)}_{number}"
            )
            name = unused(stem, suffix, taken)
            self.job.tell(name)
            label = f"{title}, image {entry.name or number!r}"
            try:
                source = self._opened(path, entry)
                with warnings_about(entry.name or name):
                    source = replace(source, name=entry.name or source.name)
                    self._resume(label if len(entries) > 1 else title, source, folder / name)
            except Exception as error:
                yield label, error

    def _images(self, path: Path, entries: list[Entry], target: Path) -> Failures:
        if (plate := plate_of(path)) is not None and target_format(target) is ZARR:
            opened = partial(self._opened, path)
            yield from store_plate(path, plate, entries, target, self, opened)
        elif len(entries) > 1:
            raise several_images(path, entries)
        else:
            self._store(path.name, self._opened(path, entries[0]), target, self.job)

    def file(self, path: Path, target: Path) -> Failures:
        entries = images_in(path)
        if _is_folder(target):
            return self._into_folder(path, entries, target, path.name)
        if len(entries) > 1 and not target_suffix(target):
            raise several_images(path, entries)
        return self._images(path, entries, target)

    def _one_of_a_folder(
        self, path: Path, title: str, sources: Sources, target: Path, taken: set[str]
    ) -> Failures:
        entries = images_in(path)
        if plate_of(path) is not None and self.suffix in (None, ".zarr"):
            name = path.name if target_suffix(path) else unused(path.name, ".zarr", taken)
            yield from self._images(path, entries, target / name)
        elif len(entries) > 1:
            folder = target / unused(stem_of(path), "", taken)
            yield from self._into_folder(path, entries, folder, title)
        else:
            source = self._opened(path, entries[0])
            # A photograph's format depends on the result's type, and so on its plan.
            plan = (
                self.job.plan(source.image) if may_become_png(path, source, self.suffix) else None
            )
            result = target / result_name(path, source, plan, taken, self.suffix)
            sources.check_apart(result)
            self._resume(title, source, result, plan)

    def folder(self, folder: Path, target: Path) -> Failures:
        check_apart(target, [folder], may_hold=True)
        if _is_one_image(target):
            yield from self._images(folder, images_at(folder), target)
            return
        if target.is_file() or is_zarr(target):
            raise NotADirectoryError(
                f"{folder} is a folder of images, and {target} is neither a folder nor an image. "
                "Choose another target."
            )
        paths = files_to_treat(folder, self.recursive)
        sources, taken = Sources(paths), defaultdict[Path, set[str]](set)
        for path in paths:
            # A subfolder keeps its name, and so does a source whose result has the same format.
            own = [path] * (self.suffix in (None, target_suffix(path)))
            for each in (*own, *path.parents):
                taken[each.parent].add(each.name.casefold())
        for path in paths:
            if real(path) not in self.covered:
                within = path.relative_to(folder)
                self.job.tell(title := within.as_posix())
                try:
                    check_apart(into := target / within.parent, [folder], may_hold=True)
                    with warnings_about(title):
                        names = taken[path.parent]
                        failures = list(self._one_of_a_folder(path, title, sources, into, names))
                    yield from failures
                except Exception as error:
                    yield title, error


def _suffix_of(suffix: object, target: Path) -> str | None:
    """Check the format that is wanted for the results in a folder."""
    if suffix is None:
        return None
    spelled = f".{str(suffix).lower().removeprefix('.')}"
    if spelled not in TARGETS:
        fix = f" cannot be written. Give one of {', '.join(TARGETS)}."
        raise refusal(Argument("suffix", suffix), fix)
    if target_suffix(target) not in (None, spelled) and not _is_folder(target):
        fix = f" is for results in a folder, but {target} is one image. Leave it out."
        raise refusal(Argument("suffix", suffix), fix)
    return spelled


@dataclass(frozen=True)
class Listeners:
    """How the command and the widget follow a run."""

    tell: Callable[[str], object] | None = None  # It is told what was found and done.
    added: Callable[[Row], object] = lambda row: None  # It gets each row of the report.
    cancel: threading.Event | None = None
    spell: Callable[[Advice], str] = str  # It names the options in the report.


def run(source: PathLike, target: PathLike, listeners: Listeners, /, **options: Any) -> Failures:
    """Do the work as this is iterated. Yield the failures if there are several images."""
    own = {name: options.pop(name) for name in (*_OWN_OPTIONS, "overwrite") if name in options}
    overwrite, channel_axis = own.get("overwrite", False), own.get("channel_axis", "auto")
    options["sigma"] = opened_sigma(options.get("sigma"))
    checked = Options.of(options, *_OWN_OPTIONS)
    source, target = local_path(source), local_path(target)
    check_name(target)
    suffix = _suffix_of(own.get("suffix"), target)
    is_shared, recursive = (switch(k, own.get(k, False)) for k in ("shared_noise", "recursive"))
    if report := own.get("report") is not None and local_path(own["report"]):
        check_report(report, [source, *checked.input_files], target, overwrite)
    is_folder = is_a_folder_of_images(source)
    if recursive and is_folder and _is_one_image(target):
        fix = f" makes a tree of results, but {target} is one image. Give a folder as the target."
        raise refusal(Argument("recursive", True), fix)
    with cluster.connected(own.get("scheduler")) as client, ExitStack() as stack:
        stack.callback(close_files, [source, *checked.input_files])
        job = Job(checked, overwrite, client, listeners.cancel, listeners.tell)
        work = _Run(
            job, channel_axis, bool(report), listeners.added, suffix=suffix, recursive=recursive
        )
        # A folder that becomes one stack has one model anyway.
        if is_shared and not (is_folder and _is_one_image(target)):
            check_apart(target, [source], may_hold=True)
            work.share_noise(source, recursive)
        for name, error in (work.folder if is_folder else work.file)(source, target):
            if isinstance(error, CancelledError):
                raise error
            work.failed(name, error)
            yield name, error
        if report:
            name, is_a_batch = source.resolve().name, is_folder and not _is_one_image(target)
            write_report(report, work.rows, name, listeners.spell, is_a_batch=is_a_batch)
            job.tell(f"Wrote {report}.")


def denoise_file(
    source: PathLike,
    target: PathLike,
    *,
    overwrite: bool = False,
    shared_noise: bool = False,
    report: PathLike | None = None,
    suffix: str | None = None,
    recursive: bool = False,
    **options: Any,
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
        Its suffix picks the format: .zarr, .ome.tif, .tif, .mrc, .nii, .nii.gz, .fits, .png or
        .npy. It appears only once it is whole. After a crash, the same call resumes a .zarr target.
        With no suffix it is a folder, which gets one result for each of the source's images.
        Results there that were finished with the same source and settings are kept.
    overwrite : bool
        Allows replacing an existing image or report.
    shared_noise : bool
        Measure one noise model across all the source's images, and use it for each. An image whose
        noise does not fit it gets a warning.
    report : path, optional
        An HTML page with what `assess` finds. For several images it has a row for each, and a CSV
        of those rows is written beside it.
    suffix : str, optional
        The format of the results in a folder, such as ".mrc". By default each keeps its source's,
        or gets the nearest that loses nothing.
    recursive : bool
        Treat subfolders too, and give the results the same tree. Earlier results are left out.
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
    own = {name: value for name, value in locals().items() if name in (*_OWN_OPTIONS, "overwrite")}
    if failed := list(run(source, target, Listeners(), **own, **options)):
        names = ", ".join(name for name, _ in failed)
        raise ExceptionGroup(
            f"These images of {source} failed: {names}", [error for _, error in failed]
        )
    return Path(target).expanduser()
