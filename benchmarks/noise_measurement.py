"""Judges the noise measurement on the corpus, against each case's true model."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import corpus
import numpy as np
from datasets import gain
from report import publish, table
from scipy import fft, ndimage
from skimage import data as samples

from napari_mcnnfnm import NoiseModel, denoise
from napari_mcnnfnm._noise.parts import ChannelNoise, Noise, Spectrum

KINDS = [*(kind for kind in corpus.KINDS if kind not in ("speckle", "clean")), *corpus.REAL]
CASES, WORSE = 80, -1.0
# The estimator's trust was chosen with the first pictures in view, and the others were left aside.
LOOKED_AT = (
    *("astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("immunohistochemistry", "rocket"),
)
UNUSED = "clock", "hubble_deep_field", "moon", "page", "retina", "stereo_motorcycle", "text", "logo"


def _true_line(errors: np.ndarray, levels: np.ndarray) -> ChannelNoise:
    parts = np.array_split(np.argsort(levels[errors != 0]), 10)
    x, y = (
        np.array([each[errors != 0][part].mean() for part in parts]) for each in (levels, errors**2)
    )
    if y.max() < 1.3 * y.min():
        return ChannelNoise(float(y.mean() ** 0.5))
    slope, intercept = np.polyfit(x, y, 1, w=1 / y)
    return ChannelNoise(float(y.mean() ** 0.5), float(slope), float(intercept), float(y.min()))


def true_model(noisy: np.ndarray, clean: np.ndarray) -> NoiseModel:
    """Measure the level and the spectrum in the noise alone."""
    channels = tuple(map(_true_line, noisy - clean, clean))
    errors = (noisy - clean) / [
        one.deviation(plane) for one, plane in zip(channels, clean, strict=True)
    ]
    errors, by_scale = errors - errors.mean(axis=(1, 2), keepdims=True), []
    while not by_scale or (len(by_scale) < 3 and min(errors.shape[1:]) >= 24):
        patches = np.lib.stride_tricks.sliding_window_view(errors, (8, 8), (1, 2))[:, ::3, ::3]
        spectra = fft.dctn(patches, axes=(3, 4), norm="ortho").reshape(len(errors), -1, 64)
        covariances = np.einsum("inf,jnf->fij", spectra, spectra) / spectra.shape[1]
        covariances[0] = covariances[[1, 8]].mean(axis=0)
        by_scale.append(covariances + 1e-5 * np.eye(len(errors)))
        count, height, width = np.array(errors.shape) // [1, 2, 2]
        errors = (
            errors[:, : 2 * height, : 2 * width].reshape(count, height, 2, width, 2).mean((2, 4))
        )
    rings = np.einsum("fkk->f", by_scale[0]).reshape(2, 4, 2, 4).mean(axis=(1, 3))
    is_white, spectrum = (
        rings.max() < 1.2 * rings.min(),
        Spectrum(tuple(range(len(errors))), np.array(by_scale)),
    )
    return NoiseModel._of(Noise(channels, () if is_white else (spectrum,)))


def cases(data: Path, kind: str, *, held_out: bool) -> Iterator[corpus.Pair]:
    pool = corpus.pictures(data, held_out=held_out)
    for number in range(CASES):
        random = np.random.default_rng([1, held_out, KINDS.index(kind), number])
        yield corpus.case(random, pool, kind, 256)


def gains(data: Path, kind: str, *, held_out: bool) -> np.ndarray:
    """Return each case's gain with the measured model and with the true one."""
    run = partial(denoise, channel_axis=0, dtype=float, workers=1)
    return np.array(
        [
            [gain(run(noisy, model), noisy, clean) for model in (None, true_model(noisy, clean))]
            for noisy, clean in cases(data, kind, held_out=held_out)
        ]
    )


def measure(data: Path) -> None:
    with ProcessPoolExecutor(2) as pool:
        seen, unseen = (
            list(pool.map(partial(gains, data, held_out=e), KINDS)) for e in (False, True)
        )
    rows = []
    for kind, first, second in zip(
        [*KINDS, "**All**"], [*seen, np.vstack(seen)], [*unseen, np.vstack(unseen)], strict=True
    ):
        losses = (np.mean(each[:, 1] - each[:, 0]) for each in (first, second))
        worse = (f"{np.sum(each[:, 0] < WORSE)} of {len(each)}" for each in (first, second))
        rows.append((kind, second[:, 0].mean(), *losses, *worse))
    header = (
        "Kind of noise",
        "gain in dB, held out",
        "loss against the true model",
        "the same, held out",
    )
    publish("corpus", table([*header, "over 1 dB worse", "the same, held out"], rows))


def _gain_on(names: tuple[str, ...], number: int) -> float:
    """One of scikit-image's pictures, of which the corpus has none, under one of seven noises."""
    random, picture = np.random.default_rng(number), getattr(samples, names[number % len(names)])()
    picture = picture[0] if isinstance(picture, tuple) else picture
    (clean,) = corpus.cut(
        random, 192, np.atleast_3d(picture)[None, ..., number % 3 * (picture.ndim > 2)]
    )
    clean = 100.0 * (clean - clean.min()) / max(int(np.ptp(clean)), 1)
    noises = [(0.45, 8), (0.6, 8), (0.8, 8), (1, 8), (0.7, 2), (0, 1), (0, 2)]
    width, sigma = noises[number % 7]
    noise = ndimage.gaussian_filter(random.standard_normal(clean.shape), (0, width, width))
    noisy = clean + sigma * noise / noise.std()
    if (width, sigma) == (0, 2):  # These are registered.
        noisy, clean = (
            ndimage.shift(e, (0, 0.3, 0.4), order=1, mode="reflect") for e in (noisy, clean)
        )
    return gain(denoise(noisy[0], workers=1), noisy[0], clean[0])


def unused(data: Path) -> None:
    rows = []
    for title, names in (("11 that were looked at", LOOKED_AT), ("8 that were not", UNUSED)):
        with ProcessPoolExecutor(2) as pool:
            found = np.array(list(pool.map(partial(_gain_on, names), range(700))))
        worse = Counter(names[k % len(names)] for k in np.flatnonzero(found < WORSE))
        listed = ", ".join(f"{count} of `{name}`" for name, count in worse.items())
        rows.append((title, found.mean(), found.min(), listed or "none"))
    header = "700 crops of scikit-image's pictures", "mean gain in dB", "least", "over 1 dB worse"
    publish("unused", table(header, rows))
