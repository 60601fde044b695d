"""The hidden folder beside a target in which its result is built until it is complete."""

import ctypes
import errno
import hashlib
import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import filelock

from .._base.advice import Advice, Offer, warn
from .._base.files import LONGEST_ON_WINDOWS, is_windows, probe
from .._formats.arrays import close_files
from .._formats.damage import DamagedFileError
from .._formats.targets import target_suffix
from .._formats.zarr.reader import own_parts
from .naming import unused

_OF_ZARR = re.compile(r"\..*|zarr\.json|OME|Thumbs\.db|desktop\.ini|c|(c\.)?[0-9.]+")
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # These are the seconds between attempts to rename.
DISK_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_IN_USE = "is open in another program, or read-only."
# The workspace's names are short, because Windows limits the length of a path.
DIGEST_LENGTH, _LONGEST_STEM = 8, 32


def _identities(path: Path) -> list[tuple[int, int]]:
    """Return the device and inode numbers of a path and of the folders that hold it.

    Paths are compared by these, so that neither links nor the case of names can hide a match.
    """
    places = filter(Path.exists, (path.resolve(), *path.resolve().parents))
    return [(status.st_dev, status.st_ino) for status in map(Path.stat, places)]


class Sources:
    """An index of sources, with which each of many results is compared quickly."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._being: dict[tuple[int, int], Path] = {}
        self._within: dict[tuple[int, int], Path] = {}
        for path in filter(Path.exists, paths):
            identity, *folders = _identities(path)
            self._being[identity] = path
            self._within |= dict.fromkeys(folders, path)

    def check_apart(self, target: Path, *, may_hold: bool = False) -> None:
        """Refuse a target that is a source or lies in one, or unless `may_hold`, holds one."""
        places = _identities(target)
        held = self._within.get(places[0]) if target.exists() and not may_hold else None
        if source := next(filter(None, map(self._being.get, places)), held):
            raise ValueError(
                f"{target} is the source {source}, lies inside it or holds it, "
                "and a source is never written. Choose a target elsewhere."
            )


def check_apart(target: Path, sources: Sequence[Path], *, may_hold: bool = False) -> None:
    Sources(sources).check_apart(target, may_hold=may_hold)


def _stranger_in(folder: Path) -> Path | None:
    """Find anything in a Zarr that its metadata do not list, such as labels that a user added."""
    parts = own_parts(folder)
    if parts is None:
        return folder
    listed = {folder / part for part in parts}
    rows = {path.parent for path in listed} - {folder}  # These are the rows of a plate.
    for entry in (
        entry for parent in (folder, *rows) if parent.is_dir() for entry in parent.iterdir()
    ):
        if entry in listed:
            if stranger := _stranger_in(entry):
                return stranger
        elif (entry not in rows and not _OF_ZARR.fullmatch(entry.name)) or (
            parts and entry not in rows and entry.is_dir() and entry.name != "OME"
        ):
            return entry
    return None


def _check_not_in_use(target: Path) -> None:
    """Windows replaces no file that is open or read-only, and no folder that holds an open one."""
    close_files([target])  # This process may have read it.
    try:
        if target.is_file():
            target.open("r+b").close()
        _patiently(lambda: target.rename(target))
    except PermissionError:
        raise PermissionError(
            f"{target} {_IN_USE} Close it there, or choose another target."
        ) from None


def check_replaceable(target: Path, overwrite: bool) -> None:
    if target.is_dir():
        stranger = _stranger_in(target) if target.suffix.lower() == ".zarr" else target
        if stranger is not None:
            what = "something other than one Zarr image" if stranger == target else f"{stranger}"
            raise IsADirectoryError(
                f"{target} is a folder that holds {what}, and so is never replaced. "
                f"{'Choose' if stranger == target else 'Move that away, or choose'} another target."
            )
    if target.exists() and not overwrite:
        raise FileExistsError(
            Advice(
                f"{target} exists. Choose another target, or give ", Offer("overwrite", True), "."
            )
        )
    if target.exists() and is_windows():
        _check_not_in_use(target)


def _patiently(move: Callable[[], object]) -> None:
    """Retry a move. On Windows, a virus scanner that has a file open blocks it for a while."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            move()
            return
        time.sleep(pause)
    move()


@dataclass
class Workspace:
    target: Path
    root: Path
    holds_a_result: bool = False  # If so, it is never deleted by this run.

    def folder(self, job: str) -> Path:
        """Return the folder for the job with this digest, and drop what any other job has left."""
        stale = [entry for entry in self.root.iterdir() if entry.name != job]
        if any(any(entry.glob("done/*")) for entry in stale):
            warn(
                f"The unfinished run on {self.target.name} had other settings, "
                "another version or another source. Starting again."
            )
        for entry in stale:
            _remove(entry)
        (self.root / job).mkdir(exist_ok=True)
        return self.root / job

    def publish(self, result: Path, overwrite: bool) -> None:
        """Move the finished result to the target's place. If that fails, it is put beside it."""
        if result.is_file():
            with result.open("r+b") as file:
                os.fsync(file.fileno())
        try:
            check_replaceable(self.target, overwrite)
            # A folder cannot replace another in one step.
            if result.is_dir() and self.target.exists():
                _patiently(lambda: self.target.rename(self.root / "replaced"))
            _patiently(lambda: result.replace(self.target))
        except (FileExistsError, IsADirectoryError, PermissionError) as error:
            problem = _IN_USE if isinstance(error, PermissionError) else "has appeared meanwhile."
            kept = self._set_aside(result)
            raise type(error)(
                f"{self.target} {problem} The finished result is kept as {kept}."
            ) from error

    def _set_aside(self, result: Path) -> Path:
        """Give the result a free name beside the target, or else keep the whole workspace."""
        suffix = target_suffix(self.target) or ""
        taken = {entry.name.casefold() for entry in self.target.parent.iterdir()}
        stem = self.target.name[: len(self.target.name) - len(suffix)]
        try:
            return result.rename(self.target.with_name(unused(f"{stem} (new)", suffix, taken)))
        except OSError:
            self.holds_a_result = True
            return result

    def restore(self) -> None:
        """Put the old result back, if a run was stopped between the two steps of `publish`."""
        if (self.root / "replaced").exists() and not self.target.exists():
            _patiently(lambda: (self.root / "replaced").rename(self.target))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _release(lock: filelock.BaseFileLock) -> None:
    """Delete the lock's file and then release it, so that the next run locks a new file.

    Windows allows only the reverse order.
    """
    try:
        Path(lock.lock_file).unlink(missing_ok=True)
    except OSError:
        lock.release()
        with suppress(OSError):  # The next run has it open.
            Path(lock.lock_file).unlink()
    else:
        lock.release()


@contextmanager
def workspace(target: Path, *, resumable: bool) -> Iterator[Workspace]:
    """Lock the target and yield its workspace, which outlasts a failure only if `resumable`."""
    try:
        with _locked(target.resolve(), resumable) as space:
            yield space
    except OSError as error:
        length = len(str(error.filename or ""))
        # Windows reports a long path as missing. A folder must leave room for 12 more characters.
        is_long = error.errno == errno.ENOENT and length > LONGEST_ON_WINDOWS - 12
        if is_long or error.errno == errno.ENAMETOOLONG:
            raise ValueError(
                f"The path {target} is too long: writing it needs one of {length} characters. "
                "Choose a shorter name or folder, or turn on long paths in Windows."
            ) from error
        # NumPy, through which tifffile writes, reports a short write with no error number.
        if error.errno not in DISK_FULL and not re.search("requested and .* written", str(error)):
            raise
        problem = f"The disk is full, or allows no larger file, at {target}."
        full = OSError(error.errno or errno.ENOSPC, f"{problem} Free some space and run again.")
        full.__notes__ = getattr(error, "__notes__", [])
        raise full from error


@contextmanager
def _locked(target: Path, resumable: bool) -> Iterator[Workspace]:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        probe(target.parent)  # Otherwise a refusal would pass for another run's lock.
    except PermissionError:
        raise PermissionError(
            f"{target.parent} may not be written. Choose another folder."
        ) from None
    digest = hashlib.sha256(name := os.fsencode(target.name)).hexdigest()[:DIGEST_LENGTH]
    stem = target.name if len(name) <= _LONGEST_STEM else f"{target.name[:16]}~{digest}"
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
        if sys.platform == "win32":  # Elsewhere, the dot in its name hides it.
            ctypes.windll.kernel32.SetFileAttributesW(str(space.root), stat.FILE_ATTRIBUTE_HIDDEN)
        yield space
    except BaseException as error:
        keep = space.holds_a_result or (
            resumable
            and not isinstance(error, DamagedFileError)
            and any(space.root.glob("*/done/*"))
        )
        if keep and not space.holds_a_result and not hasattr(error, "__notes__"):
            error.add_note(
                f"The finished blocks are kept in {space.root}, and the same command resumes."
            )
        raise
    finally:
        space.restore()
        if not keep:
            _remove(space.root)
        _release(lock)
