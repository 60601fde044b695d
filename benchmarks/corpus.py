"""The corpus on which the noise measurement is fitted and judged: pictures times kinds of noise.

Every third picture of each source is held out, and is never used for fitting or for choosing.
"""

import io
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import datasets
import numpy as np
import tifffile
from PIL import Image
from scipy import fft, ndimage, signal

Random = np.random.Generator
Pair = tuple[np.ndarray, np.ndarray]  # The noisy image and its truth, as (channels, y, x).


class Picture(NamedTuple):
    source: str
    values: np.ndarray  # (channels or planes, y, x)
    noisy: np.ndarray | None = None  # A real frame of it.


def _first(image: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.atleast_3d(image), -1, 0).astype("f4")


@cache
def pictures(data: Path, *, held_out: bool) -> dict[str, list[Picture]]:
    fields: dict[str, list[Picture]] = {}
    for name, noisy, clean in datasets.fmd(data):  # The repeats of one field stay together.
        fields.setdefault(name[:-2], []).append(Picture("FMD", _first(clean), _first(noisy)))
    stacks = [tifffile.imread(path) for path in sorted((data / "stacks").glob("*.tif"))]
    kodak = [datasets.read(path) for path in sorted((data / "kodak").glob("*.png"))]
    slide = _first(tifffile.imread(data / "formats" / "slides" / "cmu-1-small-region.svs"))
    sources = {
        "slide": [
            [Picture("slide", slide[:, y : y + 400, 700:1500])] for y in range(400, 2800, 400)
        ],
        "specimens": [[Picture("specimens", _first(each))] for _, each in datasets.specimens(data)],
        "native": [[Picture("native", _first(each))] for each in datasets.native(data, "planes")],
        "stacks": [[Picture("stacks", each.astype("f4"))] for each in stacks],
        "Kodak": [[Picture("Kodak", _first(each))] for each in kodak],
        # Each microscope has three fields of BPAE, and holds out another colour of them.
        "FMD": [fields[name] for name in np.roll(sorted(fields), 1)],
        "CC15": [[Picture("CC15", _first(b), _first(a))] for _, a, b in datasets.cc15(data)],
        "PolyU": [[Picture("PolyU", _first(b), _first(a))] for _, a, b in datasets.polyu(data)],
    }
    return {
        name: [each for k, group in enumerate(groups) if (k % 3 == 2) == held_out for each in group]
        for name, groups in sources.items()
    }


def spread(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def blurred(planes: np.ndarray, width: float | tuple[float, float]) -> np.ndarray:
    return ndimage.gaussian_filter(planes, width, axes=(-2, -1))


def field(random: Random, shape: tuple[int, ...], width: float) -> np.ndarray:
    values = blurred(random.standard_normal(shape, "f4"), width)
    return (values - values.mean()) / values.std()


def cut(random: Random, side: int, *images: np.ndarray) -> list[np.ndarray]:
    """Return the same random square of each, turned at random."""
    corner = [random.integers(max(length - side, 0) + 1) for length in images[0].shape[1:]]
    turns, flip = random.integers(4), random.choice([1, -1])
    parts = (each[:, corner[0] : corner[0] + side, corner[1] : corner[1] + side] for each in images)
    return [np.rot90(each, turns, (1, 2))[..., ::flip] for each in parts]


def made_up(random: Random, side: int) -> np.ndarray:
    """Return a plane of grains, fibres, cells, patches, gratings, lattices and crowded nuclei."""
    shape, (y, x) = (side, side), np.ogrid[:side, :side]
    plane = random.uniform(0, 1) * field(random, shape, spread(random, 3, 12))
    for kind in random.choice(
        9, random.choice([1, 1, 1, 2, 3]), p=np.divide([4, 3, 3, 2, 2, 2, 3, 2, 3], 24)
    ):
        size = spread(random, 1, 8)
        if kind == 0:
            part = (random.random(shape) < spread(random, 1e-3, 0.1)) * random.gamma(2, size=shape)
        elif kind == 1:
            part = np.exp(-np.square(field(random, shape, 1.5 * size) * spread(random, 2, 12)))
        elif kind == 2:
            part = 1.0 * (field(random, shape, size) > random.uniform(-1, 1))
        elif kind == 3:
            part = np.exp(field(random, shape, size / 2) * random.uniform(0.1, 1))
        elif kind == 4:
            waves = random.uniform(-1, 1, (random.integers(1, 3), 2)) * spread(random, 0.6, 3.1)
            part, plane = sum(np.cos(a * y + b * x) for a, b in waves), plane * random.random() ** 3
        elif kind == 8:
            part = field(random, shape, spread(random, 0.8, 3)) * np.exp(
                field(random, shape, 14) * random.choice([0, random.uniform(0.3, 1.5)])
            )
            plane *= random.random() ** 3
        elif kind == 5:
            part = np.floor(field(random, shape, 2 * size) * 2) % 3
        elif kind == 7:
            turn, pitch = random.choice([0, random.uniform(0, 1.5)]), random.integers(4, 20)
            turned = (y + 1j * x) * np.exp(1j * turn)
            rows, columns = (
                e % pitch < random.uniform(0.2, 0.8) * pitch for e in (turned.real, turned.imag)
            )
            part, plane = (
                1.0 * (rows & (columns | (random.random() < 0.2))),
                plane * random.random() ** 3,
            )
        else:
            ranks, room = random.random(shape), random.choice([3, 3, 5, 7])
            is_centre = ranks == ndimage.maximum_filter(ranks, room)
            part = blurred(
                is_centre * random.gamma(8, size=shape), room * random.uniform(0.05, 0.25)
            )
            plane *= 0.3
        part = blurred(part, spread(random, 0.2 if kind == 7 else 0.4, 1 if kind > 5 else 2))
        part *= field(random, shape, 12) > 0 if random.random() < 0.3 else 1
        plane = plane + part / (part.std() + 1e-9) * spread(random, 0.2, 2)
    return plane[None]


def stains(random: Random, pool: dict[str, list[Picture]], side: int) -> np.ndarray:
    """Return unrelated pictures: each in its own channel, or as dyes that glow or absorb."""
    planes = [scene(random, pool, side, False)[0] for _ in range(random.integers(1, 4))]
    height, width = np.min([each.shape for each in planes], axis=0)
    dyes = np.array([each[:height, :width] for each in planes])
    if len(dyes) == 3 and random.random() < 0.7:
        return dyes
    mixed = np.einsum("ij,jyx->iyx", random.random((3, len(dyes))) ** 2 + 0.02, dyes)
    return np.exp(-2 * mixed) if random.random() < 0.4 else mixed / (mixed.max() + 1e-9)


def scene(random: Random, pool: dict[str, list[Picture]], side: int, colour: bool) -> np.ndarray:
    """Return a picture from 0 to about 1. Binning shrinks the noise that it has of its own."""
    if colour and random.random() < 0.4:
        return stains(random, pool, side).astype("f4")
    names = ["specimens", "Kodak", "CC15", "PolyU", "slide", "made up", "native", "stacks", "FMD"]
    in_grey = [6, 3, 0.3, 0, 0.7, 6, 1.5, 1.5, 1]
    shares = np.array([2.5, 5, 1, 0.5, 1.5, 0, 0, 0, 0] if colour else in_grey)
    name = random.choice(names, p=shares / shares.sum())
    if name == "made up":
        planes, binning = made_up(random, side), 1
    else:
        usable = [each.values for each in pool[name] if len(each.values) == 3 or not colour]
        planes = usable[random.integers(len(usable))]
        planes = planes if colour else planes[None, random.integers(len(planes))]
        is_raw = name in ("native", "stacks", "FMD", "CC15", "PolyU")
        binning = random.choice([1, 2, 3], p=[0.15, 0.6, 0.25] if is_raw else [0.7, 0.25, 0.05])
        (planes,) = cut(random, side * binning, planes)
        count, height, width = np.array(planes.shape) // [1, binning, binning]
        planes = planes[:, : height * binning, : width * binning]
        planes = planes.reshape(count, height, binning, width, binning).mean((2, 4))
        if is_raw and binning == 1:
            planes = blurred(planes, random.uniform(0.6, 1.2))
    if random.random() < 0.2:
        planes = ndimage.zoom(planes, (1, *[spread(random, 1.1, 2.5)] * 2), order=2)[
            :, :side, :side
        ]
    low, high = np.quantile(planes[:, ::3, ::3], [0.001, 0.995])
    planes = ((planes - low) / (high - low + 1e-9)).clip(0, 3)
    planes = planes ** (random.choice([1, 2.2]) if name == "Kodak" else spread(random, 0.8, 1.3))
    return (planes.max() - planes if random.random() < 0.1 else planes).astype("f4")


def _white(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    sigmas = sigma * np.exp(random.normal(0, 0.3, (len(clean), 1, 1)) * (len(clean) > 1))
    return clean + sigmas * random.standard_normal(clean.shape, "f4"), clean


def _photons(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    light = clean + spread(random, 0.003, 0.5) * clean.mean() + 1e-4
    gain = sigma**2 / light.mean()
    read = random.choice([0, 0.3, 1.5, 4], p=[0.15, 0.15, 0.55, 0.15])
    return gain * (random.poisson(light / gain) + random.normal(0, read, light.shape)), light


def _plain(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    return (_white if random.random() < 0.5 else _photons)(random, clean, sigma)


def _filtered(respond: Callable[[Random, np.ndarray], np.ndarray]) -> Callable[..., Pair]:
    def make(random: Random, clean: np.ndarray, sigma: float) -> Pair:
        noisy, clean = _plain(random, clean, sigma)
        noise = respond(random, noisy - clean)
        return clean + noise * sigma / (noise.std() + 1e-20), clean

    return make


def _blur(random: Random, noise: np.ndarray) -> np.ndarray:
    width = spread(random, 0.33, 1.25)
    return blurred(
        noise, (width, width * random.choice([1, spread(random, 0.5, 1.3)], p=[0.8, 0.2]))
    )


def _trail(random: Random, noise: np.ndarray) -> np.ndarray:
    trail = signal.lfilter([1], [1, -random.uniform(0.1, 0.92)], noise, random.choice([1, 2]))
    return trail + random.uniform(0, 0.5) * trail.std() * random.standard_normal(noise.shape)


def _back_project(random: Random, noise: np.ndarray) -> np.ndarray:
    """Filter as in tomography: a ramp, a window, and more noise along some rays than others."""
    y, x = np.ix_(*map(fft.fftfreq, noise.shape[1:]))
    radius, angle = np.hypot(y, x), np.arctan2(y, x) - random.choice([0, np.pi / 2])
    rays = np.exp(random.uniform(0, 1.2) * np.cos(2 * angle))
    ramp = radius if random.random() < 0.6 else np.hypot(radius * np.cos(angle), 0.1)
    response = np.sqrt(ramp * rays) * np.exp(-((radius / spread(random, 0.25, 0.9)) ** 2))
    if random.random() < 0.4:
        return fft.ifft2(fft.fft2(noise) * response).real
    # In a body, each direction's rays are noisiest where they cross most of it.
    sectors = (np.floor(angle * 4 / np.pi + 0.5) % 4 == k for k in range(4))
    unevenness = random.uniform(0.1, 0.5) * (
        field(random, (4, *radius.shape), 40) + field(random, radius.shape, 40)
    )
    streaks = (fft.ifft2(fft.fft2(noise) * response * each).real for each in sectors)
    return sum(part * np.exp(gain / 1.5) for part, gain in zip(streaks, unevenness, strict=True))


def _interpolated(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    is_a_scan = random.random() < 0.15  # Its tissue has a fine texture all over, and little noise.
    if is_a_scan:
        texture = field(random, clean.shape, spread(random, 0.42, 0.8)) * (clean.std() + 1e-3)
        clean = blurred(clean, spread(random, 0.3, 4)) + (
            texture := texture * spread(random, 0.4, 3)
        )
        clean, sigma = clean - clean.min(), texture.std() * spread(random, 0.08, 0.7)
    both, order = np.array(_plain(random, clean, sigma)), random.choice([1, 3], p=[0.7, 0.3])
    kind, matrix = random.choice(4, p=[0.5, 0.2, 0.18, 0.12]), np.eye(2)
    if kind == 3:  # A scanner pads its spectrum with zeros, and takes the magnitude.
        kept = [np.abs(fft.fftfreq(n)) < random.choice([0.25, 0.33, 0.4]) for n in clean.shape[1:]]
        both = both * (field(random, clean.shape, 25) > -0.7 if random.random() < 0.7 else 1)
        both = both[1] + np.multiply.outer(
            [sigma, 0], random.normal(size=(*clean.shape, 2)) @ [1, 1j]
        )
        return tuple(np.abs(fft.ifft2(fft.fft2(both) * np.outer(*kept))))
    if kind:
        cos, sin = np.cos(angle := random.uniform(0, 0.8) * (kind == 1)), np.sin(angle)
        matrix = np.array([[cos, sin], [-sin, cos]]) / (
            spread(random, 1.1, 2.2) if kind == 2 else 1
        )
    shift = random.uniform(0, 1, 2)
    moved = [
        ndimage.affine_transform(plane, matrix, shift, order=order, mode="reflect")
        for plane in both.reshape(-1, *clean.shape[1:])
    ]
    is_masked = is_a_scan and random.random() < 0.92
    return tuple(
        np.reshape(moved, both.shape) * (field(random, clean.shape, 25) > -0.3 if is_masked else 1)
    )


def _as_jpeg(random: Random, levels: np.ndarray, qualities: tuple[int, int]) -> np.ndarray:
    file, pixels = io.BytesIO(), np.moveaxis(np.rint(levels).clip(0, 255).astype("u1"), 0, -1)
    how = {"quality": int(random.integers(*qualities)), "subsampling": int(random.integers(3))}
    Image.fromarray(pixels.squeeze()).save(file, "JPEG", **how)
    return _first(np.asarray(Image.open(file)))


def _compressed(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    noisy, clean = (15 + each * 200 / max(clean.max(), 1) for each in _plain(random, clean, sigma))
    # What the compression takes from the picture is no noise, so the truth is compressed alike.
    seed = random.integers(2**32)
    return tuple(_as_jpeg(np.random.default_rng(seed), each, (70, 99)) for each in (noisy, clean))


def _clean(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    """A JPEG with no noise but its rounding."""
    levels = clean * spread(random, 80, 255) / max(np.quantile(clean, 0.999), 1e-3)
    levels = blurred(levels, spread(random, 0.2, 1.2))
    noisy = _as_jpeg(random, levels, (30, 97)) if random.random() < 0.8 else levels.round()
    return noisy, noisy + random.uniform(-0.5, 0.5, noisy.shape)


def _camera(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    """A colour mosaic that is interpolated, mixed, bent, smoothed and often compressed."""
    y, x = np.indices(clean.shape[1:]) % 2
    masks = np.array([(y + x) == c for c in range(3)])
    mixing = np.eye(3) + random.uniform(0.2, 0.8) * (np.eye(3) - 1 / 3)
    balance = np.array([2, 1, 1.6])[:, None, None]
    light = np.einsum("ij,jyx->iyx", np.linalg.inv(mixing), clean / max(clean.max(), 1)) / balance
    taps, smoothing = np.array([0.5, 1, 0.5]), spread(random, 0.3, 3)
    sharpening, gamma = random.uniform(-1, 0.8), random.uniform(0.45, 0.8)

    def filled(planes: np.ndarray) -> np.ndarray:
        sums, counts = (
            ndimage.correlate(e, np.outer(taps, taps)[None]) for e in (planes * masks, 1.0 * masks)
        )
        return np.where(masks, planes, sums / counts)

    def developed(raw: np.ndarray) -> np.ndarray:
        mosaic = np.sum(raw * balance * masks, axis=0, keepdims=True)
        green = filled(mosaic)[1]
        colours = np.einsum("ij,jyx->iyx", mixing, green + filled(mosaic - green))
        colours = 240 * (colours + 0.01).clip(0) ** gamma
        grey = colours.mean(axis=0)
        return grey + sharpening * (grey - blurred(grey, 0.8)) + blurred(colours - grey, smoothing)

    noisy, clean = map(developed, _photons(random, light.clip(0), min(sigma / 3, 0.06)))
    is_jpeg = random.random() < 0.5
    return _as_jpeg(random, noisy, (85, 100)) if is_jpeg else noisy.round().clip(0, 255), clean


def _speckle(random: Random, clean: np.ndarray, sigma: float) -> Pair:
    """The logarithms of speckle, as the measurement sees them."""
    shape = random.integers(1, 6), 2, *clean.shape
    grain = np.square(blurred(random.standard_normal(shape), spread(random, 0.2, 1.2))).sum((0, 1))
    clean = np.log(clean + spread(random, 0.02, 0.5))
    return clean + np.log(grain) - np.log(grain).mean(), clean


KINDS: dict[str, Callable[[Random, np.ndarray, float], Pair]] = {
    "white": _white,
    "photon": _photons,
    "blurred": _filtered(_blur),
    "interpolated": _interpolated,
    "trailing": _filtered(_trail),
    "compressed": _compressed,
    "clean": _clean,
    "back-projected": _filtered(_back_project),
    "speckle": _speckle,
    "camera": _camera,
}
REAL = "FMD", "CC15", "PolyU"


def real(random: Random, pool: dict[str, list[Picture]], side: int, source: str) -> Pair:
    """Return a real frame, or half the time its noise on another picture."""
    picture = pool[source][random.integers(len(pool[source]))]
    noisy, clean = cut(random, side, picture.noisy, picture.values)
    if random.random() < 0.55:
        return noisy, clean
    other = scene(random, pool, side, len(clean) == 3) * spread(random, 0.2, 1) * 200
    _, height, width = other.shape
    # FMD's frames differ in brightness, which is no noise.
    noise = noisy - clean * (noisy.mean() / clean.mean())
    truth = clean[:, :height, :width] + other * random.uniform(0.1, 0.6)
    noisy = truth + noise[:, :height, :width]
    return _as_jpeg(random, noisy, (96, 100)) if source == "PolyU" else noisy.round(), truth


def case(random: Random, pool: dict[str, list[Picture]], kind: str, side: int) -> Pair:
    """Return a picture under one kind of noise, at a level from faint to overwhelming."""
    if kind in REAL:
        return real(random, pool, side, kind)
    in_colour = {"camera": 1, "speckle": 0, "compressed": 0.4, "clean": 0.6}.get(kind, 0.2)
    clean = scene(random, pool, side, colour := random.random() < in_colour)
    faintest, overwhelming = (
        (0.008, 0.5) if kind in ("white", "photon", "compressed") else (0.04, 0.25)
    )
    sigma = (clean.std() + 1e-3) * spread(
        random, faintest, 6 if random.random() < overwhelming else 1
    )
    noisy, clean = KINDS[kind](random, clean, sigma)
    if kind in ("compressed", "clean", "camera"):
        return noisy, clean
    if random.random() < 0.06:  # The noise varies from place to place.
        uneven = np.exp(field(random, clean.shape[1:], 25) * random.uniform(0.1, 0.6))
        noisy = clean + (noisy - clean) * uneven
    if colour and random.random() < 0.35:  # The channels were mixed or unmixed.
        matrix = np.eye(3) + random.normal(0, 0.4, (3, 3))
        noisy, clean = (np.einsum("ij,jyx->iyx", matrix, each) for each in (noisy, clean))
    if random.random() < 0.3:
        step = np.std(noisy - clean) / spread(random, 0.7, 30)
        noisy = np.rint(noisy / step) * step
    if random.random() < 0.06:
        noisy, clean = (each.clip(*np.quantile(noisy, [0.03, 0.98])) for each in (noisy, clean))
    if random.random() < 0.08:
        inside = field(random, clean.shape[1:], 25) > -0.5
        noisy, clean = noisy * inside, clean * inside
    return noisy, clean
