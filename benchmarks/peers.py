"""The peers, each in a venv of its own under `.peers`, and the scores that they have reached."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from datasets import psnr

HERE = Path(__file__).parent
VENVS = HERE.parent / ".peers"
SCORES = HERE / "peer_scores.json"
PACKAGES = {
    "algotom": ["algotom"],
    "bm3d": ["bm3d==4.0.3"],
    "bm4d": ["bm4d==4.2.5"],
    "bm3dcpu": ["numpy", "vapoursynth<78", "vapoursynth-bm3dcpu==2.17"],
}


def _python_312() -> str:
    pyenv = sorted(Path.home().glob(".pyenv/versions/3.12*/bin/python"))
    found = os.environ.get("PYTHON312") or (str(pyenv[-1]) if pyenv else shutil.which("python3.12"))
    if not found:
        raise SystemExit("vapoursynth needs Python 3.12: install it, or set PYTHON312 to its path.")
    return found


def _interpreter(peer: str) -> Path:
    python, ready = VENVS / peer / "bin" / "python", VENVS / peer / "ready"
    if not ready.exists():
        base = _python_312() if peer == "bm3dcpu" else sys.executable
        subprocess.run([base, "-m", "venv", VENVS / peer], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *PACKAGES[peer]], check=True)
        ready.touch()
    return python


def run(
    peer: str, image: np.ndarray, sigma: object, *, opponent: bool = True, radius: int = 3
) -> tuple[np.ndarray, float]:
    """The peer's result, and its seconds on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        job, result = Path(folder, "job.npz"), Path(folder, "result.npz")
        np.savez(
            job, image=image, sigma=sigma, opponent=opponent and image.ndim == 3, radius=radius
        )
        script = HERE / "peer_scripts" / f"run_{peer}.py"
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        python = _interpreter("bm3dcpu" if peer == "vbm3d" else peer)
        subprocess.run([python, script, job, result], check=True, env=one_thread)
        with np.load(result) as saved:
            return saved["image"], float(saved["seconds"])


def _bm3d_on_principal_axes(noisy: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """`bm3d` after our own first step: whiten, then turn to the principal colour axes."""
    white = noisy / sigma
    half = (white[::2, ::2] + white[1::2, ::2] + white[::2, 1::2] + white[1::2, 1::2]) / 4
    axes = np.linalg.eigh(np.cov(np.diff(half, axis=0).reshape(-1, 3).T))[1][:, ::-1]
    turned = white @ axes
    low, scale = turned.min(axis=(0, 1)), 255 / np.ptp(turned[..., 0])
    result, _ = run("bm3d", (turned - low) * scale, scale, opponent=False)
    return (result / scale + low) @ axes.T * sigma


def _kept_scores() -> dict[str, float]:
    return json.loads(SCORES.read_text()) if SCORES.exists() else {}


def score(
    noisy: np.ndarray,
    clean: np.ndarray,
    sigma: object,
    *,
    peer: str = "bm3d",
    principal_axes: bool = False,
) -> float:
    """Return a slow peer's PSNR.

    It depends only on the peer's version and on its input, so it is kept under a hash of those.
    """
    levels, digest = np.asarray(sigma, float), hashlib.sha256()
    for array in (noisy, clean, levels):  # In float32, no machine's last bit changes the hash.
        digest.update(np.ascontiguousarray(array, "<f4").tobytes())
    key = f"{PACKAGES[peer][0]}{' on our colour axes' * principal_axes} {digest.hexdigest()[:16]}"
    if key not in _kept_scores():
        if principal_axes:
            result = _bm3d_on_principal_axes(noisy, levels)
        else:
            result, _ = run(peer, noisy, levels)
        scores = _kept_scores() | {key: round(psnr(result, clean), 4)}
        SCORES.write_text(json.dumps(scores, indent=1, sort_keys=True) + "\n")
    return _kept_scores()[key]
