"""Opens OME-Zarr images and plain Zarr arrays."""

import base64
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from ..._base.checks import warn
from ..._pipeline.record import RECORD_KEY
from ..arrays import Opened
from ..source import Axis, DamagedFileError, Source, named_axes, plain_axes
from ..units import step_size, unit_name

_KINDS = {"time": "T", "channel": "C", "channels": "C", "band": "C", "rgb": "S"}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _ome(node: Any) -> dict[str, Any]:
    """Version 0.5 keeps under "ome" what 0.4 keeps at the top."""
    return dict(node.attrs.get("ome", node.attrs))


def is_one_image(path: Path) -> bool:
    try:
        node = zarr.open(path, mode="r") if is_zarr(path) else None
        return node is not None and (isinstance(node, zarr.Array) or "multiscales" in _ome(node))
    except Exception:  # whatever cannot be read is not known to be an image
        return False


def _axes(names: Any, count: int) -> tuple[Axis, ...]:
    axes = named_axes(_KINDS.get(str(name).lower(), str(name).upper()) for name in names or ())
    kinds = [axis.kind for axis in axes]
    if len(axes) != count:
        return plain_axes(count)
    spare = [index for index, kind in enumerate(kinds) if kind not in "CS"][-2:]
    if [kinds[index] for index in spare] == ["Q", "Q"] and not {"Y", "X"} & set(kinds):
        kinds[spare[0]], kinds[spare[1]] = "Y", "X"
    return named_axes(kinds)


def _array(path: Path, root: Path) -> Source:
    array = zarr.open_array(path, mode="r")
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    data = Opened(partial(zarr.open_array, path, mode="r"), root, "Zarr", array)
    files = tuple(dict.fromkeys([root, path.resolve()]))
    return Source(data=data, axes=_axes(names, array.ndim), name=root.name, files=files)


def _placed(axes: tuple[Axis, ...], entries: list[Any], transforms: list[Any]) -> tuple[Axis, ...]:
    placed = []
    for index, (axis, entry) in enumerate(zip(axes, entries, strict=True)):
        step, origin = 1.0, 0.0
        for transform in transforms:
            factor = transform["scale"][index] if "scale" in transform else 1
            shift = transform["translation"][index] if "translation" in transform else 0
            step, origin = step * factor, origin * factor + shift
        unit = unit_name(entry.get("unit"))
        placed.append(Axis(axis.kind, step_size(step) if unit or step != 1 else None, unit, origin))
    return tuple(placed)


def _ome_image(path: Path, root: Path, group: Any) -> Source:
    ome = _ome(group)
    multiscale = ome["multiscales"][0]
    full = multiscale["datasets"][0]
    source = _array(path / full["path"], root)
    entries = [
        {"name": each} if isinstance(each, str) else each
        for each in multiscale.get("axes", "tczyx")
    ]
    axes = _axes(
        [each["type"] if each.get("type") in _KINDS else each["name"] for each in entries],
        len(source.shape),
    )
    transforms = [
        *full.get("coordinateTransformations", ()),
        *multiscale.get("coordinateTransformations", ()),
    ]
    channels = ome.get("omero", {}).get("channels", [])
    names, colours = (
        tuple(str(each.get(key) or "") for each in channels) for key in ("label", "color")
    )
    if (path / "labels").is_dir():
        warn(f"The labels in {root.name} are not copied to the result.")
    source = replace(
        source,
        axes=_placed(axes, entries, transforms),
        channel_names=names if any(names) else (),
        channel_colours=colours
        if all(re.fullmatch("[0-9a-fA-F]{6}", each) for each in colours)
        else (),
    )
    if not (samples := group.attrs.get(RECORD_KEY, {}).get("samples")):
        return source
    return replace(  # a colour image that we stored as channels
        source,
        axes=tuple(replace(axis, kind=axis.kind.replace("C", "S")) for axis in source.axes),
        colour=samples["colour"],
        alpha=samples["alpha"],
        alpha_is_sure=True,
        profile=base64.b64decode(samples["profile"]) or None,
    )


def _images_in(group: Any) -> list[str]:
    if "plate" in _ome(group):
        return [f"{well['path']}/0" for well in _ome(group)["plate"]["wells"]]
    nodes = ((name, node) for name, node in group.members() if name != "OME")
    return sorted(name for name, node in nodes if not isinstance(node, zarr.Array) or node.ndim > 1)


def read(root: Path) -> Source:
    path = root
    try:
        while True:
            node = zarr.open(path, mode="r")
            if isinstance(node, zarr.Array):
                return _array(path, root)
            count, inside = len(_ome(node).get("multiscales", ())), []
            if count == 1:
                return _ome_image(path, root, node)
            if count or len(inside := _images_in(node)) != 1 or "plate" in _ome(node):
                break
            path = path / inside[0]
    except (PermissionError, DamagedFileError):
        raise
    except Exception as error:
        raise DamagedFileError.of(
            root, "Zarr", error if is_zarr(root) else "it holds no Zarr metadata"
        ) from error
    what = "is a plate" if "plate" in _ome(node) else f"holds {count or len(inside)} images"
    example = f", such as {path / inside[0]}" if inside else ""
    raise ValueError(
        f"{root} {what}, and a result holds one image. Give the folder of one{example}."
    )
