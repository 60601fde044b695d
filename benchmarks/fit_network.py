"""Fits the network that tells noise from specimen, on the part of `corpus.py` that is not held out.

Usage: fit_network.py DATA WORK_FOLDER

It needs PyTorch, and about 35 minutes on two cores. Examples that are in the work folder are
used again, so empty it after any change to the corpus or to the features.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import corpus
import numpy as np

from napari_mcnnfnm._base.axes import Layout
from napari_mcnnfnm._core.spectra import survey
from napari_mcnnfnm._noise import network
from napari_mcnnfnm._noise.channels import Channels
from napari_mcnnfnm._noise.grain import SCALES
from napari_mcnnfnm._noise.network import Group
from napari_mcnnfnm._noise.survey import COLUMN, ORDER, ROW
from napari_mcnnfnm._sampling.sample import Sample
from napari_mcnnfnm._tiling.filters import halve
from napari_mcnnfnm._tiling.planes import Planes

SHARES = {"white": 14, "photon": 17, "blurred": 22, "interpolated": 14, "trailing": 5}
SHARES |= {"compressed": 7, "clean": 5, "back-projected": 4, "speckle": 1, "camera": 5}
SHARES |= {"FMD": 7, "CC15": 5, "PolyU": 4}
BATCHES, PER_BATCH = 140, 1000
MEMBERS, WIDTHS, EPOCHS, DECAY = 6, (160, 128, 64), 40, 0.1
DROPOUTS = 0.03, 0, 0, 0
QUANTILE, HARM = 0.45, 2.0  # The cautious reading aims this low, and pays this for making it worse.
WHITE_BANDS = [
    (ORDER > 0) & (ORDER < 5),
    (ROW > 3) & (COLUMN < 4),
    (ROW < 4) & (COLUMN > 3),
    ORDER > 9,
]


def patches_of(planes: np.ndarray, channels: Channels, c: int) -> list[np.ndarray]:
    """Return a part of a channel in the patches and the units of its grain."""
    channel, plane, all_spectra = channels.levelled(c), planes[c], []
    for halvings, grain in enumerate(channels.grains[c].spectra):
        patches = channel.survey.patches(halvings)
        plane = np.ascontiguousarray(
            halve(plane) if halvings else plane / channel.survey.unit, "f4"
        )
        spectra = survey(plane, plane, patches.stride)[0]
        step = -(-spectra.shape[1] // max(grain.shape[1], 1)) or 1
        all_spectra.append(
            spectra[:, :: step | 1] * 2**halvings / np.sqrt(channel.variances(grain[0]))
        )
    return all_spectra


def examples_of(noisy: np.ndarray, clean: np.ndarray) -> list[dict]:
    """Return each component's features, and its true noise and picture in their unit."""
    channels, examples = Channels(Sample.of(Planes(noisy, Layout(noisy.shape, 0)))), []
    numbers = list(channels.grains)
    for group in Group.all_of(list(channels.grains.values())) if numbers else ():
        members = [numbers[k] for k in group.members]
        usable = [np.all([channels.grains[c].usable[s] for c in members], 0) for s in range(SCALES)]
        noise, picture = (
            [
                np.einsum("kc,cfn->kfn", group.axes, spectra)[..., mask] ** 2
                for mask, *spectra in zip(
                    usable, *(patches_of(e, channels, c) for c in members), strict=True
                )
            ]
            for e in (noisy - clean, clean)
        )
        for k, (features, description) in enumerate(
            zip(group.features, group.descriptions, strict=True)
        ):
            spectra = np.full((SCALES, 64), np.nan)
            for s, squares in enumerate(each[k] for each in noise if each.shape[2] >= 24):
                # Where the line is far too low, a few patches would decide the mean.
                energies = squares[1:].mean(axis=0)
                spectra[s] = np.mean(
                    squares / np.maximum(energies / (5 * np.median(energies) + 1e-20), 1), 1
                )
            quarters = np.array_split(np.argsort(picture[0][k, 1:].sum(axis=0)), 4)
            power = [
                np.exp(np.log(picture[0][k][:, each] + 1e-6 * description.unit).mean(1)) * 3.56
                for each in quarters
            ]
            truths = {"noise": spectra, "picture": np.array(power), "finest": description.finest}
            examples.append(
                {"features": features} | {n: e / description.unit for n, e in truths.items()}
            )
    return examples


def simulate(data: Path, folder: Path, seed: int) -> None:
    if (path := folder / f"{seed}.npz").exists():
        return
    random, pool, examples = np.random.default_rng(seed), corpus.pictures(data, held_out=False), []
    kinds = random.choice(
        list(SHARES), PER_BATCH, p=np.divide([*SHARES.values()], sum(SHARES.values()))
    )
    for kind in kinds:
        side = random.choice(
            [48, 64, 96, 128, 192, 256, 384, 512], p=[0.04, 0.06, 0.14, 0.15, 0.28, 0.18, 0.1, 0.05]
        )
        side = random.choice([192, 256, 384, 512]) if kind in corpus.REAL and side > 96 else side
        pair = corpus.case(random, pool, kind, min(side, 256) if kind == "camera" else side)
        examples += (each | {"kind": list(SHARES).index(kind)} for each in examples_of(*pair))
    np.savez(path, **{name: np.array([e[name] for e in examples], "f4") for name in examples[0]})


def loss_of(outputs: Any, batch: dict[str, Any]) -> Any:
    """Score the four outputs that `network.Reading` names, with one loss for each example."""
    import torch

    noise, is_known = (
        batch["noise"].nan_to_num(1),
        batch["noise"].isfinite() * torch.tensor(ORDER > 0),
    )
    spectra, white, logit = outputs[:, :-2].reshape(-1, 2, SCALES, 64), *outputs[:, -2:].T
    total = noise[:, 0, 1:].mean(1)[:, None, None]
    # A frequency that holds next to none of the noise does not matter.
    gaps = (
        (spectra.clamp(max=30).exp() + 0.02 * total[:, None]) / (noise + 0.02 * total)[:, None]
    ).log()
    weights = (
        is_known * torch.tensor([1, 0.5, 0.25])[:, None] * (noise / total).clamp(0.3, 4).sqrt()
    )
    weights = weights / weights.sum((1, 2), keepdim=True)

    def pinball(gaps: Any, quantile: float) -> Any:
        return ((gaps**2 + 0.05**2).sqrt() - 0.05) * torch.where(gaps > 0, 1 - quantile, quantile)

    rings = torch.stack([noise[:, 0, torch.tensor(each)].mean(1) for each in WHITE_BANDS])
    is_white = (rings.max(0).values < 1.3 * rings.min(0).values).float()
    # A Wiener filter shows what an estimate would cost, in four kinds of patch.
    picture, true, used = (
        batch["picture"][..., 1:],
        noise[:, :1, 1:],
        spectra[:, 0, :1, 1:].clamp(max=30).exp(),
    )
    shown = (picture + true - 0.5 * used).clamp(min=0) * picture / (picture + true) + 1e-9 * used
    gains = shown / (shown + used)
    left = ((1 - gains) ** 2 * picture + gains**2 * true).mean((1, 2)) / total.ravel()
    white_gap = white + (batch["finest"] / total.ravel()).log()
    return (
        (pinball(gaps[:, 0], QUANTILE) * weights).sum((1, 2))
        + HARM * left.log().clamp(min=0)
        + 0.3 * (pinball(gaps[:, 1], 0.5) * weights).sum((1, 2)) * (1 - 0.95 * is_white)
        + 0.7 * pinball(white_gap, 0.4) * (is_white + 0.05 * (1 - is_white))
        + 0.1
        * torch.nn.functional.binary_cross_entropy_with_logits(logit, is_white, reduction="none")
    )


def fit(examples: dict[str, np.ndarray], seed: int) -> list[np.ndarray]:
    """Return the rescaling of the features, and one member's layers."""
    import torch
    from torch import nn

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    means, scales = examples["features"].mean(0), 1 / (examples["features"].std(0) + 0.05)
    tensors = {name: torch.tensor(values) for name, values in examples.items()}
    inputs = torch.tensor((examples["features"] - means) * scales).clamp(-6, 6)
    sides = [inputs.shape[1], *WIDTHS, 2 * SCALES * 64 + 2]
    linears = [nn.Linear(*pair) for pair in pairwise(sides)]
    parts = [(nn.Dropout(p), each, nn.SiLU()) for p, each in zip(DROPOUTS, linears, strict=True)]
    model = nn.Sequential(*[part for layer in parts for part in layer][:-1])
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=DECAY)
    steps = EPOCHS * -(-len(inputs) // 256)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 3e-3, total_steps=steps, pct_start=0.1
    )
    for _ in range(EPOCHS):
        for chosen in torch.randperm(len(inputs)).split(256):
            batch = {name: values[chosen] for name, values in tensors.items() if name != "features"}
            optimiser.zero_grad()
            loss_of(model(inputs[chosen]), batch).mean().backward()
            nn.utils.clip_grad_norm_(model.parameters(), 1)
            optimiser.step()
            schedule.step()
    layers = [torch.vstack([each.weight.T, each.bias]).detach().numpy() for each in linears]
    return [np.array([means, scales]), *(each.astype("f2") for each in layers)]


def gathered(folder: Path) -> dict[str, np.ndarray]:
    files = [dict(np.load(path)) for path in sorted(folder.glob("*.npz"))]
    examples = {name: np.concatenate([each[name] for each in files]) for name in files[0]}
    total = examples["noise"][:, 0, 1:].mean(axis=1)
    is_sound = np.isfinite(examples["features"]).all(axis=1) & (total > 1e-4) & (total < 1e6)
    return {name: values[is_sound] for name, values in examples.items()}


def main(data: str, work: str) -> None:
    (folder := Path(work)).mkdir(exist_ok=True)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(partial(simulate, Path(data), folder), range(BATCHES)))
        rescalings, *weights = zip(
            *pool.map(partial(fit, gathered(folder)), range(MEMBERS)), strict=True
        )
    layers = {f"layer {k}": np.array(each) for k, each in enumerate([rescalings[0], *weights])}
    np.savez(Path(network.__file__).with_name("network.npz"), **layers)


if __name__ == "__main__":
    main(*sys.argv[1:])
