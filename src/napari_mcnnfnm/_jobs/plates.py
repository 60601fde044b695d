"""Denoises an OME-Zarr plate into another plate, field by field."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base.advice import warnings_about
from .._formats.source import Entry, Source
from .._formats.targets import ZARR
from .._formats.zarr.reader import well_of
from .._formats.zarr.writer import write_plate
from .experiment import Experiment
from .fingerprints import digest_of, fingerprint
from .storing import store
from .workspace import DIGEST_LENGTH, DISK_FULL, check_apart, check_replaceable, workspace


def _wells(source: Path, fields: list[str]) -> dict[str, dict[str, Any]]:
    """Return the wells' metadata, listing only the `fields` that were done."""
    wells = {}
    for name in dict.fromkeys("/".join(field.split("/")[:2]) for field in fields):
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
                field = replace(opened(entry), name=entry.name)
                mark, state = folder / "done" / str(number), entry.name + fingerprint(field)
                result = folder / "plate" / entry.name
                with warnings_about(entry.name):
                    plan = job.plan(field.image)
                if mark.exists() and mark.read_text("utf-8") == state and result.exists():
                    job.tell("Resuming: this field is finished.")
                else:
                    shutil.rmtree(result, ignore_errors=True)
                    (folder / "done" / "started").touch()
                    store(field, result, job, ZARR, plan)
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
