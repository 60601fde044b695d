"""Treats the images of one run alike, a plate's fields too, and keeps a table of how each went."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._assessment.report import Row, check_suffix, table_path
from .._assessment.trial import Trial
from .._base.advice import message_of, no_warnings, warnings_about
from .._base.axes import ChannelAxis
from .._base.files import check_name
from .._formats.registry import images_in, is_a_folder_of_images, real
from .._formats.source import Entry, Source
from .._formats.targets import ZARR, target_suffix
from .._formats.zarr.reader import well_of
from .._formats.zarr.writer import write_plate
from .._noise.parts import describe
from .._pipeline.plan import Plan
from .finished import digest_of, files_to_treat, fingerprint
from .shared_model import SharedModel
from .storing import Job, store
from .workspace import DIGEST_LENGTH, DISK_FULL, check_apart, check_replaceable, workspace

_MOST_TESTED = 50  # Crops of this many images are tested, and of as many more that are flagged.


def sources_in(path: Path, channel_axis: ChannelAxis, recursive: bool = False) -> Iterator[Source]:
    """Open a file's or a folder's images, one at a time. Those that fail are left to the run."""
    covered = set[Path]()
    with no_warnings():
        paths = files_to_treat(path, recursive) if is_a_folder_of_images(path) else [path]
    for file in (file for file in paths if real(file) not in covered):
        entries = []
        with suppress(Exception), no_warnings():
            entries = images_in(file)
        for entry in entries:
            source = None
            with suppress(Exception), no_warnings():
                source = entry.open().with_channel_axis(channel_axis)
            if source:
                covered |= {each.resolve() for each in source.files if len(source.files) > 1}
                yield source


def check_report(report: Path, inputs: list[Path], target: Path, overwrite: bool) -> None:
    """Refuse a bad path before any work is done."""
    check_suffix(report)
    check_name(report)
    if target_suffix(target) and report.resolve().is_relative_to(target.resolve()):
        raise ValueError(f"The report {report} would lie inside {target}. Put it beside it.")
    for path in (report, table_path(report)):
        check_apart(path, inputs)
        check_replaceable(path, overwrite)
    if not next(folder for folder in report.absolute().parents if folder.exists()).is_dir():
        raise NotADirectoryError(f"The report {report} would lie inside a file. Choose a folder.")


@dataclass
class Experiment:
    """Holds the run's job, and tests each result if somebody wants a table."""

    job: Job
    channel_axis: ChannelAxis
    is_assessed: bool
    added: Callable[[Row], object] = lambda row: None
    rows: list[Row] = field(default_factory=list)
    _later_ones: int = 0  # This many flagged images were tested after the first ones.

    def share_noise(self, path: Path, recursive: bool) -> None:
        sources = sources_in(path, self.channel_axis, recursive)
        self.job.tell("Measuring the noise of all images.")
        if (shared := SharedModel(sources, self.job.options, self.job.cancel)).images:
            self.job = replace(self.job, shared=shared)
            model = describe(shared.noise)
            self.job.tell(f"One noise model for {shared.images} image(s):\n{model}")

    def finished(self, name: str, plan: Plan, result: str) -> None:
        """Take note of a stored result."""
        if not self.is_assessed:
            return
        shared = self.job.shared
        own = shared.own(plan.sample)[0] if shared else None
        row = Row(name, Trial.of(plan, own), result)
        if len(self.rows) < _MOST_TESTED or (row.flags and self._later_ones < _MOST_TESTED):
            self._later_ones += len(self.rows) >= _MOST_TESTED
            row = Row.tested(name, result, plan, self.job.cancel, own)
        if shared:
            has_its_own = plan.options.sigma is None
            row = replace(row, model_of=shared.images, has_its_own_model=has_its_own)
        self._add(row)

    def failed(self, name: str, error: Exception) -> None:
        self._add(Row(name, None, error=message_of(error)))

    def _add(self, row: Row) -> None:
        self.rows.append(row)
        self.added(row)


def _wells(source: Path, fields: list[str]) -> dict[str, dict[str, Any]]:
    """Return the wells' metadata, listing only the `fields` that were done."""
    wells = {}
    for name in dict.fromkeys("/".join(each.split("/")[:2]) for each in fields):
        well = well_of(source / name)
        wells[name] = well | {
            "images": [image for image in well["images"] if f"{name}/{image['path']}" in fields]
        }
    return wells


def store_plate(
    source: Path,
    plate: dict[str, Any],
    entries: list[Entry],
    target: Path,
    experiment: Experiment,
    opened: Callable[[Entry], Source],
) -> Iterator[tuple[str, Exception]]:
    """Write the plate, and yield the fields that failed, which the result then lacks."""
    job = experiment.job
    check_apart(target, [source, *job.options.input_files])
    check_replaceable(target, job.overwrite)
    with workspace(target, resumable=True) as space:
        origin = digest_of(source.resolve(), job.settings, experiment.channel_axis)
        folder, done = space.folder(origin[:DIGEST_LENGTH]), []
        (folder / "done").mkdir(exist_ok=True)
        for number, entry in enumerate(entries):
            job.tell(entry.name)
            try:
                image = replace(opened(entry), name=entry.name)
                mark, state = folder / "done" / str(number), entry.name + fingerprint(image)
                result = folder / "plate" / entry.name
                with warnings_about(entry.name):
                    plan = job.plan(image.image)
                if mark.exists() and mark.read_text("utf-8") == state and result.exists():
                    job.tell("Resuming: this field is finished.")
                else:
                    shutil.rmtree(result, ignore_errors=True)
                    (folder / "done" / "started").touch()
                    store(image, result, job, ZARR, plan)
                    mark.write_text(state, "utf-8")
                done.append(entry.name)
                experiment.finished(f"{source.name}/{entry.name}", plan, entry.name)
            except (ValueError, TypeError, OSError) as error:
                if getattr(error, "errno", None) in DISK_FULL:
                    raise
                yield f"{source.name}/{entry.name}", error
        if done:
            write_plate(folder / "plate", plate, _wells(source, done))
            space.publish(folder / "plate", job.overwrite)
