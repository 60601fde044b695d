"""The errors of files that are not whole, or that hold what we cannot take."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class DamagedFileError(ValueError):
    """A source that cannot be read as what its name says."""

    @classmethod
    def of(cls, path: Path, kind: str, cause: object) -> "DamagedFileError":
        words = " ".join(str(cause).split()).rstrip(".") or type(cause).__name__
        return cls(
            f"{path} cannot be read as {kind}: {words}. "
            "It may be cut off, damaged or of another format; copy or export it again."
        )


class RefusedError(ValueError):
    """A sound file that holds what we cannot take."""


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Each parser and codec has exceptions of its own. The system's are not the file's fault."""
    try:
        yield
    except (DamagedFileError, RefusedError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):  # 22: a seek to nowhere
            raise
        raise DamagedFileError.of(path, kind, error) from error


def check_holds(path: Path, end: int) -> None:
    if path.stat().st_size < end:
        raise ValueError(f"{path.name} ends before its pixels do")
