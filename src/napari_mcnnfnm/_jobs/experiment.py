"""Treats the images of one run alike, and keeps a table of how each went."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._assessment import page
from .._assessment.page import table_path
from .._assessment.rows import Row
from .._assessment.trial import Trial
from .._base.advice import message_of, no_warnings
from .._base.axes import ChannelAxis
from .._base.files import check_name
from .._formats.folders import is_a_folder_of_images, real
from .._formats.registry import images_in
from .._formats.source import Source
from .._formats.targets import target_suffix
from .._noise.parts import describe
from .._pipeline.plan import Plan
from .finished import files_to_treat
from .shared_model import SharedModel
from .storing import Job
from .workspace import check_apart, check_replaceable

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
    page.check_suffix(report)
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
