"""From an image's sample and noise to the sets of channels that a block denoises."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._noise import colours
from .._noise.ceiling import find_ceiling
from .._noise.parts import MOST_SCALES, Noise
from .._noise.power import WHITE, Power
from .._noise.sample import Sample
from .._noise.stabiliser import Stabiliser
from .._noise.survey import ORDER
from .._tiling.scales import Scale
from .channels import Channel, ChannelSet, Treatment
from .families import families_of
from .presets import ClosedForm, paper_passes
from .recipes import Recipe
from .settings import Settings

# From a set's count of components, its contrast, and whether its noise is white.
RecipeChoice = Callable[[int, float, bool], Recipe]

_WEAKEST = 1e-15  # a strength below this could change no digit that noise leaves intact
_SPARSE = 2.0  # photons at the typical level


def _paper_treatment(
    settings: Settings, sample: Sample, noise: Noise, noisy: list[int], strength: float
) -> Treatment:
    """All channels in one unit, because the paper weights them inside its problem."""
    sigma = np.array([noise.channels[c].sigma for c in noisy])
    unit, identity = float(sigma.max()), np.eye(len(noisy))
    scales = (Scale(paper_passes(settings, sigma / unit)),)
    return Treatment(
        {c: Channel(Stabiliser(unit), sample.medians[c] / unit) for c in noisy},
        (ChannelSet(tuple(noisy), identity / strength, identity * strength, scales),),
    )


def _channel(sample: Sample, noise: Noise, c: int) -> Channel:
    stabiliser, median, fill = noise.channels[c].stabiliser, sample.medians[c], sample.fills[c]
    few = stabiliser.is_skewed and median - stabiliser.knee < _SPARSE * stabiliser.slope
    covariances, coarse = noise.covariances((c,)), 1.0
    if covariances is not None:
        coarse = float(np.sqrt(max(covariances[0, (ORDER > 0) & (ORDER < 4)].mean(), 1)))
    return Channel(
        stabiliser,
        float(stabiliser.forward(median)),
        bool(few or 0 in fill.data),
        fill,
        find_ceiling([window[c] for window in sample.windows]),
        coarse,
        WHITE if covariances is None else Power(covariances[..., 0, 0]),
        float(median),
    )


def channels_of(sample: Sample, noise: Noise) -> dict[int, Channel]:
    """Those that have noise."""
    return {c: _channel(sample, noise, c) for c, each in enumerate(noise.channels) if each.sigma}


def _sets(
    choose: RecipeChoice, sample: Sample, noise: Noise, noisy: list[int], strength: float
) -> tuple[ChannelSet, ...]:
    differences, sets = colours.edges(sample, noise, noisy), []
    demosaiced = [c for each in noise.spectra if len(each.channels) > 1 for c in each.channels]
    is_demosaiced = np.isin(noisy, demosaiced)
    for members in colours.related_sets(differences, np.outer(is_demosaiced, is_demosaiced)):
        channels = tuple(noisy[k] for k in members)
        axes, covariances = (
            colours.principal_axes(differences[members]),
            noise.covariances(channels),
        )
        recipe = choose(len(axes), colours.contrast(differences[members]), covariances is None)
        units, scales = np.ones(len(axes)), recipe.white(len(axes))
        if covariances is not None:
            variances = np.einsum("ki,sfij,kj->skf", axes, covariances, axes)
            units, scales = recipe.coloured(variances, bool(is_demosaiced[members].all()))
        mixing, unmixing = axes / (strength * units[:, None]), axes.T * (strength * units)
        sets.append(ChannelSet(channels, mixing, unmixing, scales))
    return tuple(sets)


def treatment_of(
    method: ClosedForm | Settings,
    sample: Sample,
    noise: Noise,
    strength: float,
    choose: RecipeChoice | None = None,
    *,
    with_families: bool = False,
) -> Treatment:
    """Planes are apart, unless `choose` gives recipes with a depth."""
    noisy = [c for c, channel in enumerate(noise.channels) if channel.sigma]
    if isinstance(method, Settings):
        if not noisy or strength < _WEAKEST:
            return Treatment({}, ())
        return _paper_treatment(method, sample, noise, noisy, strength)
    if not noisy or strength < _WEAKEST:
        return Treatment(channels_of(sample, noise), ())
    is_flat, choose = (
        choose is None,
        choose or (lambda components, contrast, white: method.for_a_plane(components, contrast)),
    )
    channels, families, sets = channels_of(sample, noise), [], []
    for family in families_of(sample, channels) if with_families else ():
        count = len(family.axes)
        families.append(replace(family, scales=choose(count, 0, True).white(count)))
        # Its channels see the passes only where something rare shows.
        rare = (method.shapes if is_flat else choose(1, 0, True)).white(1)
        sets += [
            ChannelSet((c,), np.eye(1) / strength, np.eye(1) * strength, rare)
            for c in family.channels
        ]
        noisy = [c for c in noisy if c not in family.channels]
    sets += _sets(choose, sample, noise, noisy, strength) if noisy else ()
    return Treatment(channels, tuple(sets), tuple(families))


def possible_scales(method: ClosedForm | Settings) -> tuple[tuple[Scale, ...], ...]:
    """Of any plane on its own, as far as their borders go."""
    if isinstance(method, Settings):
        return ((Scale(paper_passes(method, np.ones(1))),),)
    recipes, variances = (method.colour, method.grey, method.dim), np.ones((MOST_SCALES, 1, 64))
    return tuple(
        scales for each in recipes for scales in (each.white(1), each.coloured(variances, True)[1])
    )
