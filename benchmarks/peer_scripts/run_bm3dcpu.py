"""Run `vapoursynth-bm3dcpu` on one thread: run_bm3dcpu.py JOB.npz RESULT.npz."""

import sys
import time

import numpy as np
import vapoursynth as vs

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def two_stages(planes: np.ndarray, sigma: list[float]) -> tuple[np.ndarray, float]:
    """The result, and the seconds that the filter alone took."""
    _, height, width = planes.shape
    blank = vs.core.std.BlankClip(width=width, height=height, format=vs.YUV444PS, length=1)
    frame = blank.get_frame(0).copy()
    for index, plane in enumerate(planes):
        np.asarray(frame[index])[:] = plane
    clip = vs.core.std.ModifyFrame(blank, blank, lambda n, f: frame)
    options = {"sigma": sigma, "chroma": True, "block_step": 4, "bm_range": 12}
    basic = vs.core.bm3dcpu.BM3D(clip, **options)
    final = vs.core.bm3dcpu.BM3D(clip, ref=basic, **options)
    start = time.perf_counter()
    result = final.get_frame(0)
    seconds = time.perf_counter() - start
    return np.stack([np.array(result[index]) for index in range(3)]), seconds


def main(job_path: str, result_path: str) -> None:
    vs.core.num_threads = 1
    job = np.load(job_path)
    planes = np.einsum("kc,yxc->kyx", OPPONENT, job["image"] / 255)
    sigma = 1.4 * np.sqrt(OPPONENT**2 @ np.broadcast_to(job["sigma"], 3) ** 2)
    two_stages(planes, sigma.tolist())  # warm up
    result, seconds = two_stages(planes, sigma.tolist())
    np.savez(result_path, image=np.einsum("kc,kyx->yxc", OPPONENT, result) * 255, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
