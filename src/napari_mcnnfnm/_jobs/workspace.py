"""The hidden folder beside a target in which its result grows, until it is whole."""

import functools
import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import filelock

from .._base.checks import warn
from .._formats.source import DamagedFileError
from .._formats.zarr.reader import is_one_image, is_zarr


def _lies_in(path: Path, folder: Path) -> bool:
    """By identity, so that links and a file system that ignores case cannot hide it."""
    places = (path.resolve(), *path.resolve().parents)
    return folder.exists() and any(place.exists() and place.samefile(folder) for place in places)


def check_apart(target: Path, sources: Sequence[Path], *, may_hold: bool = False) -> None:
    for source in sources:
        if _lies_in(target, source) or (not may_hold and _lies_in(source, target)):
            raise ValueError(
                f"{target} is the source {source}, lies inside it or holds it, and a source is "
                "never written. Choose a target elsewhere."
            )


def check_replaceable(target: Path, overwrite: bool) -> None:
    if target.is_dir() and not (
        is_one_image(target) and target.suffix.lower() == ".zarr" and _only_zarr_in(target)
    ):
        raise IsADirectoryError(
            f"{target} is a folder that holds something other than one Zarr image, and is never "
            "replaced. Choose another target."
        )
    if target.exists() and not overwrite:
        raise FileExistsError(
            f"{target} exists. Choose another target, or allow overwrite (--overwrite)."
        )


def _only_zarr_in(folder: Path) -> bool:
    """Whether nothing else was put into it. Chunks have numbers for names, or lie under "c"."""
    return all(
        entry.name.startswith(".")
        or entry.name in ("zarr.json", "c", "OME", "Thumbs.db")
        or is_zarr(entry)
        or entry.name.removeprefix("c.").replace(".", "").isdigit()
        for entry in folder.iterdir()
    )


def fingerprint(paths: Sequence[Path]) -> str:
    """Changes whenever a file does, even if its size and its date of change are put back."""
    digest = hashlib.sha256()
    for path in paths:
        files = [path]
        if path.is_dir():
            files = sorted(
                Path(folder, name) for folder, _, names in os.walk(path) for name in names
            )
        for file in files:
            status = file.stat()
            digest.update(
                ascii(
                    (str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
                ).encode()
            )
    return digest.hexdigest()


@functools.cache
def code_fingerprint() -> str:
    """Of this package, whose results can change while its version number stays."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@dataclass(frozen=True)
class Workspace:
    target: Path
    root: Path

    def folder(self, job: str) -> Path:
        """Where the job with this digest keeps its work. What any other job left is dropped."""
        stale = [entry for entry in self.root.iterdir() if entry.name != job]
        if any(any(entry.glob("done/*")) for entry in stale):
            warn(
                f"The unfinished run on {self.target.name} had other settings, another version or "
                "another source. Starting again."
            )
        for entry in stale:
            _remove(entry)
        (self.root / job).mkdir(exist_ok=True)
        return self.root / job

    def publish(self, result: Path, overwrite: bool) -> None:
        check_replaceable(self.target, overwrite)
        if result.is_file():
            _flush(result)
        elif self.target.exists():  # a folder cannot replace anything in one step
            self.target.rename(self.root / "replaced")
        result.replace(self.target)

    def restore(self) -> None:
        """Put the old result back, if a run was stopped between the two steps of `publish`."""
        if (self.root / "replaced").exists() and not self.target.exists():
            (self.root / "replaced").rename(self.target)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def workspace(target: Path, *, resumable: bool) -> Iterator[Workspace]:
    """Locks the target. Finished blocks outlive a failure only if they can be used again."""
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    stem = (
        target.name
        if len(os.fsencode(target.name)) < 200
        else hashlib.sha256(os.fsencode(target.name)).hexdigest()
    )
    space = Workspace(target, target.with_name(f".{stem}.partial"))
    lock = filelock.FileLock(target.with_name(f".{stem}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise RuntimeError(
            f"Another run is writing {target}. Wait for it, or choose another target."
        ) from None
    keep = False
    try:
        space.restore()
        space.root.mkdir(exist_ok=True)
        yield space
    except BaseException as error:
        keep = (
            resumable
            and not isinstance(error, DamagedFileError)
            and any(space.root.glob("*/done/*"))
        )
        if keep:
            error.add_note(
                f"The finished blocks are kept in {space.root}, and the same command resumes."
            )
        raise
    finally:
        space.restore()
        if not keep:
            _remove(space.root)
        with suppress(OSError):  # before the release, so that the next run makes a file of its own
            Path(lock.lock_file).unlink()
        lock.release()
