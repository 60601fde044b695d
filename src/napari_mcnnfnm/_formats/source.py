"""An opened image, and what is known about it in terms that no format owns."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._base.axes import ChannelAxis, Layout


class DamagedFileError(ValueError):
    """A source that cannot be read as what its name says."""

    @classmethod
    def of(cls, path: Path, kind: str, cause: object) -> "DamagedFileError":
        return cls(
            f"{path} cannot be read as "
            f"{kind}: {str(cause).rstrip('.') or type(cause).__name__}. It "
            "may be cut off, damaged or of another format; copy or export it again."
        )


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Each parser and codec has exceptions of its own. The system's are not the file's fault."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno):
            raise
        raise DamagedFileError.of(path, kind, error) from error


@dataclass(frozen=True)
class Axis:
    """`kind` is T, Z, C, Y or X, or S for the samples of one colour, or Q where nobody said."""

    kind: str
    step: float | None = None
    unit: str | None = None  # spelled as in OME-Zarr
    origin: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Source:
    data: Any  # gives an array for a tuple of slices; can be pickled
    axes: tuple[Axis, ...]
    name: str
    files: tuple[Path, ...] = ()  # all files and folders that hold it
    colour: str | None = None  # "rgb", "cmyk" or "inverted"
    alpha: int = 0
    alpha_is_sure: bool = False
    premultiplied: bool = False  # by alpha
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()  # as RRGGBB
    profile: bytes | None = None  # ICC
    png_chunks: dict[bytes, bytes] = field(default_factory=dict)  # PNG's other colour information

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.data.shape))

    @property
    def kinds(self) -> str:
        return "".join(axis.kind for axis in self.axes)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return tuple(axis.kind.lower().replace("q", "") for axis in self.axes)

    def axis(self, kind: str) -> Axis:
        return next((axis for axis in self.axes if axis.kind == kind), Axis(kind))

    @property
    def layout(self) -> Layout:
        """With both, a colour's samples are denoised together and C counts as planes."""
        found = [self.kinds.index(kind) for kind in "SC" if kind in self.kinds]
        return Layout(self.shape, found[0] if found else None, self.alpha)

    def with_channel_axis(self, channel_axis: ChannelAxis) -> "Source":
        """As the user sees it. "auto" follows the file, and guesses only where that is silent."""
        automatic = isinstance(channel_axis, str) and channel_axis == "auto"
        if automatic and set(self.kinds) - set("QYX"):
            return self._checked()
        layout = Layout.of(self.shape, channel_axis)
        if layout.channel_axis is not None and layout.channel_axis == self.layout.channel_axis:
            return replace(self, alpha=0)._checked()
        if self.kinds[-1] in "SC":
            raise ValueError(
                f"{self.name} has its channels on the last axis, which channel_axis={channel_axis} "
                "would take for x. Leave it out."
            )
        rgb = automatic and layout.channel_axis is not None and layout.all_channels in (3, 4)
        y, x = layout.other_axes[-2:]
        kinds = {layout.channel_axis: "S" if rgb else "C", y: "Y", x: "X"}
        axes = []
        for index, axis in enumerate(self.axes):
            kind = kinds.get(index, axis.kind if axis.kind in "TZ" else "Q")
            axes.append(axis if kind == axis.kind else Axis(kind))
        return replace(
            self,
            axes=tuple(axes),
            colour="rgb" if rgb else None,
            alpha=layout.alpha,
            channel_names=(),
            channel_colours=(),
            profile=None,
        )

    def _checked(self) -> "Source":
        y, x = self.layout.other_axes[-2:]
        if self.kinds[y] + self.kinds[x] not in ("YX", "XY"):
            raise ValueError(
                f"{self.name} has the axes {self.kinds}, and y and x must come last, channels "
                "aside. Save it with its axes in that order."
            )
        return self


def plain_axes(count: int) -> tuple[Axis, ...]:
    return named_axes(("Q" * count + "YX")[-count:] if count else "")


def named_axes(letters: Iterable[str]) -> tuple[Axis, ...]:
    """Axes of unknown meaning, and repeats, become Q."""
    kinds: list[str] = []
    for letter in letters:
        kinds.append(letter if letter in set("TZCYXS") - set(kinds) else "Q")
    return tuple(map(Axis, kinds))
