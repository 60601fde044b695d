"""One opened image to one target, in flat memory, with nothing lost if the run stops."""

import errno
import hashlib
import json
import math
import tempfile
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import Advice, Offer, warnings_to
from .._base.values import result_dtype
from .._formats.damage import DamagedFileError
from .._formats.registry import open_source
from .._formats.source import Source
from .._formats.targets import TargetFormat, target_format
from .._formats.zarr import writer as zarr_writer
from .._pipeline.advice import replaced_in_words
from .._pipeline.first_run import COMPILING, must_compile
from .._pipeline.options import Options
from .._pipeline.plan import Plan, make_plan
from .._tiling.blocks import pixels_of_notes, stored_blocks
from .._tiling.planes import Planes
from .._tiling.runner import CancelledError, Runner
from .fingerprints import code_fingerprint, fingerprint
from .levels import Halver, Level, level_layout, run_level
from .workspace import check_apart, check_replaceable, workspace

_MOST_IN_MEMORY = 2**27  # bytes of a result that wait for their file in memory, not on disk
_HALVING_COST = 0.05  # per pixel of a smaller copy, against one that is denoised
_QUIET_NPY = replace(target_format(Path("a.npy")), fit=lambda source, dtype, _: (source, dtype, []))


@dataclass(frozen=True, kw_only=True)
class Job:
    options: Options
    overwrite: bool = False
    client: Any = None
    cancel: threading.Event | None = None
    report: Callable[[str], object] | None = None  # is told what was found and done
    advises: bool = False  # whether to look for options that would help
    record: dict[str, Any] | None = None  # of a result that is only being saved

    def tell(self, text: str) -> None:
        if self.report and text:
            self.report(text)


def _levels(
    source: Source, plan: Plan, kind: TargetFormat, folder: Path, resumable: bool
) -> list[Level]:
    layout, dtype = plan.image.layout, plan.denoiser.dtype
    order = zarr_writer.ome_order(source) if kind.is_zarr else list(range(len(layout.shape)))
    on_disk = kind.is_zarr or math.prod(layout.shape) * dtype.itemsize > _MOST_IN_MEMORY
    levels: list[Level] = []
    for halvings, size in enumerate(kind.sizes(source)):
        shaped, path = level_layout(layout, size), folder / "levels" / str(halvings)
        if on_disk and not ((folder / "done").exists() and (path / "zarr.json").exists()):
            zarr_writer.create_level(path, source, shaped.shape, order, dtype)
        stored = Planes(
            zarr_writer.open_level(path, order) if on_disk else np.empty(shaped.shape, dtype),
            shaped,
        )
        marks = folder / "done" / str(halvings) if resumable else None
        if levels:
            last = levels[-1].target
            levels.append(Level(Halver(last.layout.box, dtype), last, stored, marks, None))
        else:
            levels.append(Level(plan.denoiser, plan.image, stored, marks, plan.options.tile_size))
    (folder / "done").mkdir(exist_ok=True)
    return levels


def _run(levels: list[Level], job: Job) -> Callable[[], None]:
    """Returns the call that reports the end."""
    layouts, progress = [level.target.layout for level in levels], job.options.progress
    costs = [1.0] + [_HALVING_COST] * (len(levels) - 1)
    pixels = (layout.plane_count * math.prod(layout.size) for layout in layouts)
    places = stored_blocks(layouts[0])
    noted = 0 if job.client else pixels_of_notes(levels[0].task, places)
    total, done = math.ceil(np.dot(costs, list(pixels))) + noted + 1, 0.0

    def tell(count: float) -> None:
        if progress:
            progress(int(count), total)

    if marked := sum(map(levels[0].is_marked, places)):
        job.tell(f"Resuming: {marked} of {len(places)} blocks are finished.")
    tell(0)
    with Runner(job.options.workers, job.options.tile_size, job.cancel) as runner:
        for level, cost in zip(levels, costs, strict=True):

            def advance(pixels: float, cost: float = cost) -> None:
                nonlocal done
                done += pixels * cost
                tell(min(done, total - 1))

            local = level is not levels[0] and level.marks is None
            replaced = run_level(level, runner, None if local else job.client, advance)
            if level is levels[0] and job.options.remove_hot_pixels:
                job.tell(replaced_in_words(replaced))
        runner.checkpoint()
    return lambda: tell(total)


def _digest(source: Source, plan: Plan, state: str) -> str:
    """Of all that decides a block's bits. An image in no file is never recognised again."""
    described = json.dumps([plan.record, source.shape, source.kinds, state, code_fingerprint()])
    return (
        hashlib.sha256(described.encode()).hexdigest()[:16]
        if source.files
        else uuid.uuid4().hex[:16]
    )


def _through_a_copy(source: Source, target: Path, job: Job, kind: TargetFormat) -> Plan:
    """Where the target folds two axes into one, the source's own axes are denoised first."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
        plan = store(
            replace(source, left_behind=()), path := Path(folder, "result.npy"), job, _QUIET_NPY
        )
        copying = Options(sigma=0, strength=0, workers=job.options.workers)
        job = Job(options=copying, overwrite=job.overwrite, cancel=job.cancel, record=plan.record)
        with warnings_to(lambda advice: None):  # what the target loses has been said
            store(
                replace(source, data=open_source(path).data, files=(), watched=()),
                target,
                job,
                kind,
            )
    return plan


def store(source: Source, target: Path, job: Job, kind: TargetFormat | None = None) -> Plan:
    kind = kind or target_format(target)
    check_apart(target, source.files)
    check_replaceable(target, job.overwrite)
    given = source.image  # its axes as the user knows them, before the target names any
    unfitted = source
    source, dtype = kind.prepare(
        source, result_dtype(job.options.dtype, np.dtype(source.data.dtype)), target
    )
    if len(source.axes) != len(unfitted.axes) and job.record is None:
        return _through_a_copy(
            unfitted, target, replace(job, options=replace(job.options, dtype=dtype)), kind
        )
    state, resumable = fingerprint(source), kind.is_zarr and bool(source.files)
    image = source.image
    if len(given.names) == len(source.axes):
        image = replace(image, names=given.names, roles=given.roles)
    job.tell(COMPILING * must_compile(job.options))
    plan = make_plan(
        image,
        replace(job.options, dtype=dtype),
        alpha_is_sure=source.alpha_is_sure,
        look_along=job.advises,
    )
    job.tell(plan.noise_in_words)
    job.tell(plan.choices_in_words)
    if job.options.along is None and (axes := [a.spelled(image) for a in plan.alongs if a.helps]):
        offer = Offer("along", tuple(axes) if len(axes) > 1 else axes[0])
        job.tell(Advice("Neighbouring planes are alike: ", offer, " lets them help each other."))
    try:
        with workspace(target, resumable=resumable) as space:
            check_replaceable(target, job.overwrite)
            folder = space.folder(_digest(source, plan, state))
            levels = _levels(source, plan, kind, folder, resumable)
            finished = _run(levels, job)
            if fingerprint(source) != state:
                raise DamagedFileError(
                    f"{source.name} changed during the run. Run again once it is whole."
                )
            result = folder / ("levels" if kind.is_zarr else "result")
            for leftover in list(folder.glob("levels/**/*.partial")):  # of a run that was killed
                leftover.unlink()
            arrays = [level.target.data for level in levels]
            kind.finish(result, source, arrays, job.record or plan.record)
            if job.cancel and job.cancel.is_set():  # writing the file can take long
                raise CancelledError
            space.publish(result, job.overwrite)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        full = OSError(
            error.errno,
            f"The disk is full, or allows no larger file, at {target}. "
            "Free some space and run again.",
        )
        for note in getattr(error, "__notes__", ()):
            full.add_note(note)
        raise full from error
    finished()
    return plan
