"""Previews or denoises a folder for its widget, with the same code as the command."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..._assessment.report import Row
from ..._base.advice import Advice, no_warnings, warn, warnings_to
from ..._base.axes import ChannelAxis
from ..._formats.registry import files_in, images_in, is_a_folder_of_images
from ..._formats.targets import target_suffix
from ..._jobs.experiment import Experiment
from ..._jobs.files import Listeners, run
from ..._jobs.naming import unused
from ..._jobs.storing import Job
from ..._jobs.workspace import check_apart
from ..._pipeline.options import Options
from ..messages import in_plain_words
from .run import Task

_STEPS = 1000  # Each file's progress is counted in this many steps.


def image_files(folder: Path, recursive: bool) -> list[Path]:
    if not is_a_folder_of_images(folder):
        raise ValueError(f"{folder} is no folder of images. Choose the folder that holds them.")
    with no_warnings():
        return files_in(folder, recursive=recursive)


def default_target(source: Path) -> Path:
    source = source.resolve()
    return source.parent / f"{source.name} denoised"


@dataclass(frozen=True)
class FolderRun:
    source: Path
    target: Path
    options: Options
    channel_axis: ChannelAxis
    shared_noise: bool
    suffix: str | None
    overwrite: bool
    recursive: bool

    @cached_property
    def report(self) -> Path:
        """A later run gets a report of its own, unless it replaces the results too."""
        taken = (
            set() if self.overwrite else {path.stem.casefold() for path in self.target.glob("*")}
        )
        return self.target / f"{unused('report', '', taken)}.html"

    def preview(self, file: Path, task: Task) -> Row:
        """Test a file's first image with the noise model that the run would give it."""
        experiment = Experiment(Job(self.options, cancel=task.cancelled), self.channel_axis, True)
        if self.shared_noise:
            experiment.share_noise(self.source, self.recursive)
        with no_warnings():  # The row holds them.
            source = images_in(file)[0].open().with_channel_axis(self.channel_axis)
            experiment.finished(file.name, experiment.job.plan(source.image), "")
        return experiment.rows[0]

    def carry_out(self, task: Task, added: Callable[[Row], object]) -> "FolderRun":
        """Denoise all images. `added` gets each one's row on the GUI thread."""
        if target_suffix(self.target):
            raise ValueError(f"{self.target.name} is the name of an image. Choose a folder.")
        check_apart(self.target, [self.source], may_hold=True)
        self.target.mkdir(parents=True, exist_ok=True)  # Its name may hold a dot.
        rows, warnings = list[Row](), list[Advice]()
        files = len(image_files(self.source, self.recursive))

        def progress(done: int, total: int) -> None:
            # A file with several images counts for more than one, so the total may grow.
            steps = _STEPS * max(files, len(rows) + 1)
            task.progress(_STEPS * len(rows) + _STEPS * done // total, steps)

        def note(row: Row) -> None:
            rows.append(row)
            task.post(added, row)
            progress(0, 1)  # A result that is kept reports no progress of its own.

        own = "channel_axis", "shared_noise", "suffix", "report", "recursive", "overwrite"
        options = vars(self.options) | {name: getattr(self, name) for name in own}
        listeners = Listeners(added=note, cancel=task.cancelled, spell=in_plain_words)
        with warnings_to(warnings.append):
            options["progress"] = progress
            list(run(self.source, self.target, listeners, **options))
        in_rows = tuple({each for row in rows if row.outcome for each in row.outcome.warnings})
        for advice in [each for each in warnings if not each.endswith(in_rows)][:5]:
            warn(advice)
        return self
