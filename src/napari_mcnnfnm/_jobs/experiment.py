"""Treats the images of one run alike, and keeps a table of how each went."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._assessment import page
from .._assessment.reports import table_path
from .._assessment.rows import Row
from .._base.advice import Advice, Argument, message_of, no_warnings, warn, warnings_to
from .._base.axes import ChannelAxis
from .._base.paths import check_name
from .._formats.folders import files_in, is_a_folder_of_images
from .._formats.registry import images_in
from .._formats.source import Source
from .._formats.targets import target_suffix
from .._noise.agreement import disagreements, shared_model
from .._noise.model import NoiseModel
from .._noise.parts import Noise, describe
from .._pipeline.options import Options
from .._pipeline.plan import make_plan
from .._tiling.runner import CancelledError
from .storing import Job
from .workspace import check_apart, check_replaceable

_MOST_PICTURED = 50  # A report pictures this many images, and as many more that are flagged.


def sources_in(path: Path, channel_axis: ChannelAxis) -> Iterator[Source]:
    """Open a file's or a folder's images, one at a time. Those that fail are left to the run."""
    covered = set[Path]()
    with no_warnings():
        paths = files_in(path) if is_a_folder_of_images(path) else [path]
    for file in (file for file in paths if file.resolve() not in covered):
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


def _check_sharing(options: Options) -> None:
    given = {"sigma": options.sigma is not None, "per_plane": options.per_plane}
    others = [Argument(name, True if name == "per_plane" else ...) for name in given if given[name]]
    if others := others + [Argument("noise", "speckle")] * (options.noise == "speckle"):
        problem = " measures one model for all images, which rules out "
        fix = ". Leave out one of the two."
        raise ValueError(Advice(Argument("shared_noise", True), problem, others[0], fix))


@dataclass(frozen=True)
class SharedNoise:
    noise: Noise
    images: int  # It was measured on this many images.

    @classmethod
    def of(cls, sources: Iterable[Source], job: Job) -> "SharedNoise | None":
        """Measure the images that have the commonest number of channels, if any can be read."""
        _check_sharing(job.options)
        noises, options = [], replace(job.options, along=None, keep_timing=None)
        for source in sources:
            if job.cancel and job.cancel.is_set():
                raise CancelledError
            with suppress(OSError, TypeError, ValueError), no_warnings():
                noises.append(make_plan(source.image, options).findings.noise)
        if not noises:
            return None
        ((channels, count),) = Counter(len(noise.channels) for noise in noises).most_common(1)
        return cls(shared_model([each for each in noises if len(each.channels) == channels]), count)

    def suits(self, source: Source) -> bool:
        return source.layout.channels == len(self.noise.channels)

    def options_for(self, source: Source, options: Options) -> Options:
        if not self.suits(source):
            return options
        model = NoiseModel._of(self.noise)
        return replace(
            options, sigma=model.sigma if options.paper_settings else model, noise="auto"
        )


def check_report(report: Path, source: Path, target: Path, overwrite: bool) -> None:
    """Refuse a bad path before any work is done."""
    page.check_suffix(report)
    check_name(report)
    if target_suffix(target) and report.resolve().is_relative_to(target.resolve()):
        raise ValueError(f"The report {report} would lie inside {target}. Put it beside it.")
    for path in (report, table_path(report)):
        check_apart(path, [source])
        check_replaceable(path, overwrite)
    if not next(folder for folder in report.absolute().parents if folder.exists()).is_dir():
        raise NotADirectoryError(f"The report {report} would lie inside a file. Choose a folder.")


@dataclass
class Experiment:
    """Gives each image its options, and tests it afterwards if somebody wants a table."""

    job: Job
    is_assessed: bool = False
    added: Callable[[Row], object] = lambda row: None
    shared: SharedNoise | None = None
    rows: list[Row] = field(default_factory=list)

    def share_noise(self, sources: Iterable[Source]) -> None:
        self.job.tell("Measuring the noise of all images.")
        if shared := SharedNoise.of(sources, self.job):
            self.shared = shared
            self.job.tell(
                f"One noise model for {shared.images} image(s):\n{describe(shared.noise)}"
            )

    def job_for(self, source: Source) -> Job:
        if self.shared is None:
            return self.job
        return replace(self.job, options=self.shared.options_for(source, self.job.options))

    def _misfits(self, source: Source) -> tuple[Noise | None, list[Advice]]:
        """Return the image's own noise, and the warnings that a given model would have hidden."""
        if self.shared is None:
            return None, []
        if not self.shared.suits(source):
            text = f"It has {source.layout.channels} channel(s), unlike most of the images, "
            return None, [Advice(text, "so the shared noise model does not fit. It got its own.")]
        warnings = list[Advice]()
        with warnings_to(warnings.append):
            own = make_plan(source.image, self.job.options).findings.noise
        return own, [*disagreements(self.shared.noise, own, source.image.channel_names), *warnings]

    def finished(self, name: str, source: Source, result: str, warned: Iterable[Advice]) -> None:
        """Take note of a stored result. Its run has `warned` of some things already."""
        own, misfits = self._misfits(source)
        for advice in (advice for advice in misfits if advice not in warned):
            warn(advice)
        if not self.is_assessed:
            return
        row = Row.tested(name, result, source.image, self.job_for(source).options, self.job.cancel)
        if outcome := row.outcome:
            outcome = replace(outcome, measured=own or outcome.measured).with_warnings(misfits)
            count = self.shared.images if self.shared else 0
            row = replace(
                row, outcome=outcome, model_of=count, lacks_the_model=bool(count and not own)
            )
            flagged = sum(bool(each.flags) for each in self.rows)
            if (flagged if row.flags else len(self.rows)) >= _MOST_PICTURED:
                row = replace(row, outcome=replace(outcome, pictures=None))
        self._add(row)

    def failed(self, name: str, error: Exception) -> None:
        self._add(Row(name, None, error=message_of(error)))

    def _add(self, row: Row) -> None:
        self.rows.append(row)
        self.added(row)
