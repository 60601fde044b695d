"""The parts of a source's description, so that a target can say which it cannot hold."""

from enum import Enum

from .._base.advice import with_and
from .exif import CAPTION
from .source import Source


class Part(Enum):
    STEPS = "its pixel size"
    OTHER_STEPS = "its steps in z or time"
    ODD_UNITS = "its units"
    FLIP = "the direction of an axis that runs backwards"
    ORIGIN = "its origin"
    POSITION = "its stage position"
    START = "its start in time"
    AXIS_NAMES = "its axes' own names"
    NAMES = "its channels' names"
    COLOURS = "its channels' colours"
    TABLES = "its display table"
    WINDOWS = "its display windows"
    WAVELENGTHS = "its wavelengths"
    CALIBRATION = ""
    INVERSION = "that 0 shows as white"
    PREMULTIPLIED = "that its colours are multiplied by alpha"
    PROFILE = "its colour profile"
    EXIF = "its EXIF tags, such as camera, date and copyright"
    CAPTION = "its caption"
    GEO = "its GeoTIFF tags"
    EXTENDED = "its extended MRC header"
    PLANE_LABELS = "its planes' labels"
    PLANE_DETAILS = "its planes' times and places"
    ROWS_GO_UP = "that its first row is the bottom one"
    HYPERSTACK = "its axes in a way that ImageJ reads, which opens a flat stack"


def parts_of(source: Source) -> list[Part]:
    axes, channels = source.axes, source.channels
    is_present = {
        Part.STEPS: any(axis.step for axis in axes if axis.kind in "YX"),
        Part.OTHER_STEPS: any(axis.step for axis in axes if axis.kind not in "YX"),
        Part.FLIP: any((axis.step or 0) < 0 for axis in axes),
        Part.ORIGIN: any(a.origin and (a.step or not a.unit) and a.kind != "T" for a in axes),
        Part.POSITION: any(a.origin and a.unit and not a.step for a in axes),
        Part.START: source.axis("T").origin,
        Part.AXIS_NAMES: any(axis.name for axis in axes),
        Part.NAMES: any(channel.name for channel in channels),
        Part.COLOURS: any(channel.colour not in ("", "FFFFFF") for channel in channels),
        Part.TABLES: any(channel.table for channel in channels),
        Part.WINDOWS: any(channel.window for channel in channels),
        Part.WAVELENGTHS: any(channel.emission or channel.excitation for channel in channels),
        Part.CALIBRATION: source.calibration,
        Part.INVERSION: source.colour == "inverted",
        Part.PREMULTIPLIED: "assocalpha" in source.extra_samples,
        Part.PROFILE: source.profile,
        Part.EXIF: source.exif,
        Part.CAPTION: CAPTION in source.exif,
        Part.GEO: source.geo_tags,
        Part.EXTENDED: len(source.mrc_header) > 1024,
        Part.PLANE_LABELS: source.plane_labels,
        Part.PLANE_DETAILS: source.plane_details or source.tile_places,
    }
    return [part for part, present in is_present.items() if present]


def in_words(source: Source, lost: list[Part], target: str) -> str:
    """Return one warning that lists all that is lost, or an empty string."""
    words = [str(source.calibration) if part is Part.CALIBRATION else part.value for part in lost]
    if not (words := [*words, *source.left_behind]):
        return ""
    better = " Write .ome.tif for Fiji." * (Part.HYPERSTACK in lost)
    if Part.ROWS_GO_UP in lost:
        better += (
            " The rows keep their order, while RELION, IMOD and SerialEM flip y between MRC and "
            "TIFF. Write .mrc for those."
        )
    return f"{target} cannot hold all that {source.name} says: not {with_and(words)}.{better}"
