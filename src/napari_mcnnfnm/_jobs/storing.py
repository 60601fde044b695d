"""Writes one opened image to one target, level by level. Nothing is lost if the run stops."""

import json
import math
import threading
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.advice import Offer, message_of, refusal
from .._base.boxes import Array, Box, DType, Record
from .._base.files import check_name
from .._base.values import cast, result_dtype
from .._formats.registry import open_source
from .._formats.source import Source
from .._formats.targets import TargetFormat, target_format
from .._formats.zarr import writer as zarr_writer
from .._noise.model import dumps
from .._pipeline.first_run import COMPILING, must_compile
from .._pipeline.options import Options
from .._pipeline.plan import Plan, make_plan
from .._sampling.sample import Sample
from .._tiling.blocks import (
    Block,
    BlockReader,
    BlockTask,
    Stats,
    Tally,
    checksum_of,
    grouped_by_stats,
    stored_blocks,
)
from .._tiling.compute import Output, announced, compute_block, compute_blocks
from .._tiling.filters import halve
from .._tiling.planes import Pixels, Place, Planes
from .._tiling.runner import CancelledError, ProgressMeter, Runner
from . import cluster
from .finished import check_unchanged, code_fingerprint, digest_of, fingerprint
from .shared_model import SharedModel
from .workspace import DIGEST_LENGTH, check_apart, check_replaceable, workspace

_MOST_IN_MEMORY = 2**27  # A result of more bytes waits for its file on disk, not in memory.
_HALVING_COST = 0.05  # The time for a pixel of a smaller copy, relative to one that is denoised.
_QUIET_NPY = replace(target_format(Path("a.npy")), fit=lambda source, dtype, _: (source, dtype, []))


@dataclass(frozen=True)
class Copier(BlockTask):
    """Copies the source's values as `dtype`. If it `halves`, it makes a pyramid's next level."""

    halves: bool = False

    def reads(self, target: Box) -> Box:
        return target.doubled().cut_to(self.image) if self.halves else target

    def __call__(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Block:
        runner.checkpoint()
        runner.advance(1)
        values = np.ma.getdata(data.values)
        return Block(halved_values(values) if self.halves else cast(values, self.dtype))


def halved_values(planes: Array) -> Array:
    """Halve the last two axes in the values' own type. One plane at a time bounds the memory."""
    exact, (*others, height, width) = np.result_type(planes.dtype, np.float32), planes.shape
    half = np.empty((*others, -(-height // 2), -(-width // 2)), planes.dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        for index in np.ndindex(*others):
            half[index] = cast(halve(planes[index].astype(exact)), planes.dtype)
    return half


@dataclass(frozen=True)
class MarkedOutput(Output):
    """Leaves a small file, a mark, for each finished block, so that a run can be resumed.

    A mark holds checksums of the block's input and of its result, because a source can change and
    keep its date, and a power cut can keep a mark and lose its block.
    """

    stem: Path  # Each mark's name begins with this.
    is_resumable = True

    def mark(self, place: Place) -> Path:
        plane, box = place
        return self.stem.with_name("-".join(map(str, (self.stem.name, *plane, *box.corner))))

    def finished(self, place: Place, input_checksum: str) -> Tally | None:
        try:
            *checksums, counts = json.loads(self.mark(place).read_text())
            is_valid = checksums == [input_checksum, checksum_of(self.image.pixels(*place).values)]
        except Exception:  # The mark is missing or damaged, or a codec rejects the stored chunk.
            return None
        return Tally(Counter(counts)) if is_valid else None

    def write(self, place: Place, block: Block, input_checksum: str = "") -> None:
        super().write(place, block)
        result_checksum = checksum_of(np.ma.getdata(block.values))
        self.mark(place).write_text(
            json.dumps([input_checksum, result_checksum, block.tally.counts])
        )


@dataclass(frozen=True)
class Level:
    reader: BlockReader
    output: Output

    @cached_property
    def places(self) -> list[Place]:
        return stored_blocks(self.output.image.layout)


def _on_worker(
    reader: BlockReader, output: MarkedOutput | None, tile_size: int | None, places: list[Place]
) -> dict[Place, Block]:
    """Compute some blocks. Those that are written to `output` come back without their values."""
    if output and not (folder := output.stem.parent).is_dir():
        raise RuntimeError(f"A worker cannot see {folder}. Put the target where all workers can.")
    runner = Runner(1, tile_size)
    if output:
        return {at: Block(np.empty(0), compute_block(reader, at, output, runner)) for at in places}
    return {at: reader.block(at, runner) for at in places}


def run_level(level: Level, runner: Runner, client: Any) -> Tally:
    """Compute a level, on the cluster if there is a `client`. The runner advances by pixels."""
    reader, output = level.reader, level.output
    if client is None:  # Blocks with a depth are large, so all workers share one.
        are_flat = output.image.layout.depth_axis is None
        return compute_blocks(reader, level.places, output, runner, whole=are_flat)
    shared_output, all_tallies = output if isinstance(output, MarkedOutput) else None, []
    groups = grouped_by_stats(reader.task, level.places)
    if not shared_output:  # Each block then travels, and so is a task of its own.
        groups = [[place] for group in groups for place in group]
    work = partial(_on_worker, reader, shared_output, runner.tile_size)
    for blocks in cluster.results(client, work, groups, runner.checkpoint):
        for place, block in blocks.items():
            if not shared_output:
                output.write(place, block)
            all_tallies.append(block.tally)
            runner.advance(place[1].volume)
    return announced(all_tallies)


@dataclass(frozen=True)
class Job:
    options: Options
    overwrite: bool = False
    client: Any = None
    cancel: threading.Event | None = None
    report: Callable[[str], object] | None = None  # It is told what was found and done.
    shared: SharedModel | None = None
    finishing: Callable[[Path], object] | None = None  # It sees a result just before it is moved.

    @cached_property
    def settings(self) -> str:
        """All that decides a result, besides its source."""
        options = self.options
        noise = self.shared.noise if self.shared else options.given_noise()
        plain = replace(options, sigma=None, progress=None, workers=None, tile_size=None)
        model = noise and dumps(replace(noise, maps=None))
        return json.dumps([repr(plain), model, options.maps_record(), code_fingerprint()])

    def plan(self, image: Planes) -> Plan:
        if must_compile(self.options):
            self.tell(COMPILING)
        if self.shared:
            return self.shared.plan(Sample.of(image), self.options)
        return make_plan(image, self.options)

    def tell(self, text: str) -> None:
        if self.report and text:
            self.report(text)


class Stored(NamedTuple):
    plan: Plan
    tally: Tally


def _levels(source: Source, reader: BlockReader, kind: TargetFormat, folder: Path) -> list[Level]:
    layout, dtype = reader.image.layout, reader.task.dtype
    order = zarr_writer.ome_order(source) if kind.is_zarr else list(range(len(layout.shape)))
    on_disk = kind.is_zarr or math.prod(layout.shape) * dtype.itemsize > _MOST_IN_MEMORY
    levels: list[Level] = []
    for halvings, size in enumerate(kind.sizes(source)):
        shaped, path = layout.with_size(size), folder / "levels" / str(halvings)
        if on_disk and not ((folder / "done").exists() and (path / "zarr.json").exists()):
            zarr_writer.create_level(path, source, shaped.shape, order, dtype)
        data = zarr_writer.open_level(path, order) if on_disk else np.empty(shaped.shape, dtype)
        stored, marks = Planes(data, shaped), folder / "done" / str(halvings)
        output = MarkedOutput(stored, marks) if _can_resume(source, kind) else Output(stored)
        levels.append(Level(reader, output))
        reader = BlockReader(Copier(shaped.box, dtype, halves=True), stored)
    (folder / "done").mkdir(exist_ok=True)
    return levels


def _can_resume(source: Source, kind: TargetFormat) -> bool:
    return kind.is_zarr and bool(source.files)


def _run(levels: list[Level], job: Job) -> tuple[Tally, ProgressMeter]:
    """Compute all levels. The meter is left for the caller to finish, once the file is whole."""
    first, *smaller = levels
    work = first.output.image.layout.pixel_count
    work += 0 if job.client else first.reader.pixels_to_measure(first.places)
    halving = sum(level.output.image.layout.pixel_count for level in smaller)
    marks = map(first.output.mark, first.places) if isinstance(first.output, MarkedOutput) else ()
    if marked := sum(map(Path.exists, marks)):
        job.tell(f"Resuming: {marked} of {len(first.places)} blocks are finished.")
    meter = ProgressMeter(job.options.progress, work + _HALVING_COST * halving)
    with Runner(job.options.workers, job.options.tile_size, job.cancel) as runner:
        runner.advance = meter.advance
        tally = run_level(first, runner, job.client)
        for level in smaller:
            client = job.client if level.output.is_resumable else None
            run_level(level, runner.share(_HALVING_COST), client)
        runner.checkpoint()
    return tally, meter


def _write(
    source: Source,
    state: str,
    reader: BlockReader,
    record: Record,
    target: Path,
    kind: TargetFormat,
    job: Job,
) -> Tally:
    """Write what `reader`'s task computes. `state` is the source's fingerprint before any read."""
    resumable = _can_resume(source, kind)
    with workspace(target, resumable=resumable) as space:
        check_replaceable(target, job.overwrite)
        # An image that is in no file may have changed, so it is never taken for the same.
        origin = record, source.shape, source.kinds, state if source.files else uuid.uuid4()
        folder = space.folder(digest_of(*origin, code_fingerprint())[:DIGEST_LENGTH])
        levels = _levels(source, reader, kind, folder)
        tally, meter = _run(levels, job)
        check_unchanged(source, state)
        job.options.check_inputs()
        result = folder / ("levels" if kind.is_zarr else "result")
        kind.finish(result, source, [level.output.image.data for level in levels], record)
        if job.cancel and job.cancel.is_set():  # Writing the file can take long.
            raise CancelledError
        if job.finishing:
            job.finishing(result)
        space.publish(result, job.overwrite)
    meter.finish()
    return tally


def _checked(source: Source, target: Path, kind: TargetFormat, job: Job) -> Source:
    """Refuse a bad target before any work, and return the source as its format can hold it."""
    check_name(target)
    check_apart(target, [*source.files, *job.options.input_files])
    check_replaceable(target, job.overwrite)
    return kind.fit(source, result_dtype(job.options.dtype, np.dtype(source.data.dtype)), target)[0]


def save(
    source: Source, record: Record, target: Path, job: Job, kind: TargetFormat | None = None
) -> None:
    """Write a finished result as it is, with the record of how it was made."""
    kind = kind or target_format(target)
    _checked(source, target, kind, job)
    source, dtype = kind.prepare(source, np.dtype(source.data.dtype), target)
    reader = BlockReader(Copier(source.layout.box, dtype), source.image)
    _write(source, fingerprint(source), reader, record, target, kind, job)


def _through_a_copy(source: Source, target: Path, job: Job, kind: TargetFormat) -> Stored:
    """Denoise along the source's own axes first, for a target that folds two axes into one."""
    with workspace(target.with_name(f"{target.name}.copy"), resumable=False) as space:
        path = space.folder("copy") / "a.npy"
        first = replace(job, finishing=None)
        stored = store(replace(source, left_behind=()), path, first, _QUIET_NPY)
        result = replace(source, data=open_source(path).data, files=(), watched=())
        options = Options(workers=job.options.workers)
        saving = replace(job, options=options, client=None, report=None)
        save(result, stored.plan.record(), target, saving, kind)
    return stored


def _prepared(source: Source, plan: Plan, target: Path, kind: TargetFormat) -> tuple[Source, DType]:
    try:
        return kind.prepare(source, plan.pipeline.dtype, target)
    except ValueError as error:  # The source's own type was found to fit.
        why = " Rounding would bias values of so few counts. To round anyway, give "
        offer = Offer("dtype", plan.image.dtype.name)
        raise refusal(message_of(error), why, offer, ".") from None


def store(
    source: Source,
    target: Path,
    job: Job,
    kind: TargetFormat | None = None,
    plan: Plan | None = None,
) -> Stored:
    """Denoise `source` into `target`, with its `plan` if that has been made already."""
    kind = kind or target_format(target)
    fitted = _checked(source, target, kind, job)
    if len(fitted.axes) != len(source.axes):
        return _through_a_copy(source, target, job, kind)
    state = fingerprint(fitted)
    if plan is None or fitted.data is not source.data:
        # The axes keep the names by which the user knows them, whatever the target calls them.
        plan = job.plan(replace(fitted.image, names=source.image.names, roles=source.image.roles))
    fitted, dtype = _prepared(source, plan, target, kind)
    if job.report:
        job.tell(plan.describe_noise())
        job.tell(plan.describe_axes())
        job.tell(plan.describe_choices())
    if dtype != plan.pipeline.dtype:
        plan = plan.with_dtype(dtype)
    tally = _write(
        fitted, state, BlockReader(plan.task, plan.image), plan.record(), target, kind, job
    )
    for sentence in tally.in_words():
        job.tell(sentence)
    return Stored(plan, tally)
