"""A small fitted regression from a grain's features to its noise. It never produces a pixel.

Noise is even, Gaussian, and blind to the picture. A specimen's grain varies from patch to patch, is
skewed, has directions, and is strongest where the coarser structure is.

`benchmarks/fit_network.py` fits its weights, and says on which data.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from .._base.boxes import Array
from .._base.graphs import linked
from .._base.ranks import quantile
from .._core.pixels import product
from .._core.spectra import weighted_energies
from .grain import SCALES, Grain, components, flat_covariance
from .parts import correlation_of
from .survey import COLUMN, COSINES, FEWEST_PATCHES, ORDER, ROW

_RINGS = (
    np.digitize(np.hypot(ROW, COLUMN), [0.5, 2, 3.2, 4.6, 6.2, 7.8]) == np.arange(1, 7)[:, None]
)
_MEANS = _RINGS / _RINGS.sum(axis=1, keepdims=True)
_BANDS = _RINGS.reshape(3, 2, 64).any(axis=1)
# Whatever its spectrum, noise is uncorrelated between frequencies of different symmetry.
_SYMMETRIES = np.arange(4)[:, None] == ROW % 2 * 2 + COLUMN % 2
_TEXTURE = (ORDER > 0) / np.maximum(ORDER, 1) ** 1.5  # Pictures have their energy here.
_DIRECTIONS = np.array([band & side for band in _BANDS for side in (ROW > COLUMN, ROW < COLUMN)])
_CENTRES = _BANDS * np.kron(COSINES[:, 3], COSINES[:, 3])  # These give a patch's middle pixel.
# If these parts of the spectrum are this close to 1, the network has nothing to add. They leave out
# the lowest frequencies, which a slope fills.
_PARTS, _PLAIN = np.vstack([_BANDS[0] & (ORDER > 1), _DIRECTIONS[2:]]), 0.3
_TINY = 1e-5
# The trust in a reading, by the share of the patches' power that it takes for noise. It was chosen
# on the corpus's fitting part and on scikit-image's grass. A very low white reading costs nothing.
LEAST_TRUST = 0.1
_TRUST, _WHITE_TRUST = ((0.15, 0.68), (LEAST_TRUST, 1)), ((0.24, 0.47, 0.66), (1, 0.3, 1))
# These are in logarithms of a variance. They were chosen on the real frames and on the specimens.
_BIAS, _AGREED = 0.05, 0.35
SHARED = 0.12  # Below this correlation, channels count as independent.


def _flat_spectra(spectra: Array) -> Array:
    """Return the variances (2, 64) in the flattest tenth and in the flatter half of the patches.

    Each frequency is measured in patches that the other symmetries chose, so that choosing the
    flattest does not choose the quietest.
    """
    count, squares = spectra.shape[1], np.square(spectra)
    typical = quantile(squares[:, :: max(count // 200, 1) | 1], 0.3)
    scores = weighted_energies(
        spectra, _SYMMETRIES * _TEXTURE / (typical + _TINY * typical[1:].mean() + 1e-20)
    )
    ranks = [max(count // 10, count // 4 if count < 240 else 60), count * 45 // 100]
    flat = np.empty((2, 64))
    for s, kind in enumerate(_SYMMETRIES):
        others = scores[s - 1] + scores[s - 2] + scores[s - 3]
        chosen = others <= np.partition(others, ranks)[ranks, None]
        flat[:, kind] = (
            np.einsum("cn,fn->cf", chosen.astype("f4"), squares[kind]) / chosen.sum(1)[:, None]
        )
    flat[:, 0] = flat[:, [1, 8]].mean(axis=1)
    return flat


def plainly_white(grain: Grain) -> Array | None:
    """Return the flattest patches' variances (64,) if they are all 1, and so hold no picture."""
    if not grain.is_enough:
        return None
    flat = _flat_spectra(np.compress(grain.usable[0], grain.spectra[0], axis=1))[0]
    means = np.einsum("rf,f->r", _PARTS / _PARTS.sum(axis=1, keepdims=True), flat)
    return flat if np.abs(np.log(means + _TINY)).max() < _PLAIN else None


def _correlations(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True)
    covariance = np.einsum("in,jn->ij", centred, centred)
    lengths = np.sqrt(np.diag(covariance)) + 1e-6
    return np.asarray((covariance / np.outer(lengths, lengths))[np.triu_indices(len(rows), 1)])


def _shapes(values: Array) -> Array:
    """Return each row's skew and kurtosis, compressed."""
    values = values / np.sqrt(np.square(values).mean(axis=1, keepdims=True) + 1e-20)
    cubes = values * values * values
    return np.arcsinh([cubes.mean(axis=1), (cubes * values).mean(axis=1) - 3]).ravel()


def _statistics(spectra: Array, unit: float) -> Array:
    """Describe how the patches' energies are spread, and what they follow."""
    energies = weighted_energies(spectra, np.vstack([_MEANS, _DIRECTIONS]) / unit)
    logs = np.log(energies + _TINY)
    rings, leanings = logs[:6], logs[6::2] - logs[7::2]
    ranked = np.sort(rings)[:, (len(rings.T) * np.array([0.03, 0.15, 0.5, 0.85])).astype(int)]
    centres, is_calm = product(_CENTRES / unit**0.5, spectra), rings[0] <= ranked[0, 2]
    parts = (
        ranked.ravel(),
        np.log(energies[:6].mean(axis=1) + _TINY),
        _correlations(np.vstack([rings, spectra[0]])),
        leanings.std(axis=1),
        _correlations(leanings),
        _shapes(centres),
        _shapes(centres[:, is_calm]),
        [np.log(len(is_calm))],
    )
    return np.concatenate(parts)


class Description(NamedTuple):
    unit: float  # The features are relative to this variance, and so is what the network returns.
    flat: Array  # (scales, 2, 64): See `_flat_spectra`.
    own: Array
    energies: Array  # (rings, n): Each patch's power at the full size.

    @classmethod
    def of(cls, grain: Grain) -> Self:
        all_spectra = [
            np.compress(*pair, axis=1) for pair in zip(grain.usable, grain.spectra, strict=True)
        ]
        all_spectra = [each for each in all_spectra if each.shape[1] >= 2 * FEWEST_PATCHES]
        flat = list(map(_flat_spectra, all_spectra))
        unit = float(np.exp(np.log(flat[0][0, ORDER >= 2] + 1e-12).mean()))
        parts = [_statistics(each, unit) for each in all_spectra]
        # A small image lacks the coarser scales. The finer stand in, with a count of 1.
        for _ in range(SCALES - len(parts)):
            flat.append(flat[-1])
            parts.append(np.append(parts[-1][:-1], 0))
        logs, traits = np.log(np.array(flat) / unit + _TINY), grain.traits.copy()
        traits[:4] -= np.log(unit) / 2
        low = logs[1:, 0, (ROW < 4) & (COLUMN < 4)]
        rings = np.log(np.einsum("scf,rf->scr", flat, _MEANS) / unit + _TINY)
        own = *parts, logs[0].ravel(), low.ravel(), rings.ravel(), traits, [np.log(unit)]
        energies = weighted_energies(all_spectra[0], _MEANS)
        return cls(unit, np.array(flat), np.concatenate(own), energies)

    @property
    def finest(self) -> float:
        """The variance at the highest frequencies, which is that of white noise."""
        return float(self.flat[0, 1, ORDER >= 8].mean()) + 1e-12

    def trust(self, variances: Array) -> float:
        """Return how much to remove of a noise that was read with these `variances` (64 or 1,).

        Where the picture outweighs the noise, the reading is a guess. Removing all of it would then
        gain next to nothing, and cost much if it is too high. White noise need show in only one
        band.
        """
        spectrum = np.broadcast_to(variances, 64)
        rings = (_MEANS @ spectrum)[:, None]
        shares = np.mean(rings / np.maximum(self.energies, rings), axis=1)
        if len(variances) == 1:
            # Noise of uneven strength, as from a few photons, has a like share in all bands.
            shown = max(shares.max(), shares.min() / shares.max())
            return float(np.interp(shown, *_WHITE_TRUST))
        return float(np.interp(np.average(shares, weights=_RINGS @ spectrum), *_TRUST))


def features_of(group: Sequence[Description]) -> Array:
    """Return a row for each component of a group, which go from the strongest to the dullest.

    The dullest holds the least picture, and so shows the others what noise looks like.
    """
    rings = [np.einsum("sf,rf->sr", each.flat[:, 0], _MEANS) for each in (group[0], group[-1])]
    rows = []
    for k, each in enumerate(group):
        others = np.log(np.array(rings) / each.unit + _TINY).ravel() * (len(group) > 1)
        rows.append([*each.own, *others, len(group) > 1, k == 0, len(group) == 3])
    return np.array(rows, np.float32)


@cache
def _layers() -> list[Array]:
    """Return each layer's weights (members, inputs and a bias, outputs), after a rescaling."""
    with np.load(Path(__file__).with_name("network.npz")) as stored:
        return [stored[name].astype(np.float32) for name in sorted(stored)]


def outputs_of(features: Array) -> tuple[Array, float]:
    """Return the median of several networks, and by how much they disagree beyond the usual."""
    (means, scales), *layers = _layers()
    values = np.clip((features - means) * scales, -6, 6)[None]
    for layer in layers:
        values = np.einsum("...ni,...io->...no", values, layer[:, :-1]) + layer[:, -1:]
        if layer is not layers[-1]:
            values = values * (1 + np.tanh(values / 2)) / 2
    outputs = np.median(values, axis=0).astype(float)
    discord = max(float(values[..., 1:64].std(axis=0).mean(axis=1).max()) - _AGREED, 0)
    outputs[:, : SCALES * 64] += _BIAS
    return outputs, discord


class Reading(NamedTuple):
    """What the network says of one component. Variances are relative to the grain's level."""

    cautious: Array  # (scales, 64): It errs low, as erasing costs more than leaving noise in.
    correlated: Array  # (scales, 64): The likeliest spectrum if neighbours do share their noise,
    white: float  # and the variance if they do not.
    chance_of_white: float

    @classmethod
    def of(cls, description: Description, outputs: Array) -> Self:
        spectra = np.exp(outputs[:-2]).reshape(2, SCALES, 64) * description.unit
        spectra[..., 0] = spectra[..., [1, 8]].mean(axis=-1)
        spectra *= 0.25 ** np.arange(SCALES)[:, None]
        white, chance = description.finest * np.exp(outputs[-2]), (1 + np.tanh(outputs[-1] / 2)) / 2
        return cls(spectra[0], spectra[1], float(white), float(chance))


class Group(NamedTuple):
    """Their shared grain may be noise or texture, which each component shows for itself."""

    members: list[int]
    axes: Array  # (k, k): The components, from the strongest grain to the weakest.
    descriptions: list[Description]

    @classmethod
    def all_of(cls, grains: Sequence[Grain]) -> list[Self]:
        covariance, groups = flat_covariance(grains) if grains[1:] else np.ones((1, 1)), []
        for members in linked(np.abs(correlation_of(covariance)) > SHARED, len(grains)):
            axes = np.linalg.eigh(covariance[np.ix_(members, members)])[1].T[::-1]
            axes = axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
            parts = components([grains[k] for k in members], axes)
            if parts[0].is_enough:
                groups.append(cls(members, axes, list(map(Description.of, parts))))
            else:  # They have too few usable patches in common.
                groups += [cls([k], np.ones((1, 1)), [Description.of(grains[k])]) for k in members]
        return groups

    @property
    def features(self) -> Array:
        return features_of(self.descriptions)
