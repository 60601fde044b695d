"""Files that are not whole: their error, and what is left of a stopped acquisition."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._base.advice import warn
from .._base.types import Array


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


def whole_time_points(name: str, present: Array, axis: int | None, planned: int = 0) -> int:
    """How many to keep, given which planes are `present`. Only the last may have been cut short."""
    times = present.reshape(1, -1) if axis is None else np.moveaxis(present, axis, 0)
    times = times.reshape(len(times), -1)
    whole = int(np.argmin(np.append(times.all(axis=1), False)))
    if not whole or times[whole + 1 :].any():
        raise ValueError(f"{(~present).sum()} of its {present.size} planes are missing")
    if whole < (planned := max(planned, len(times))):
        warn(f"{name} holds {whole} whole time points of the {planned} that were planned.")
    return whole
