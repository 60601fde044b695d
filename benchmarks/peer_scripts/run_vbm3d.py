"""Run `vapoursynth-bm3dcpu` across frames, on one thread: run_vbm3d.py JOB.npz RESULT.npz."""

import sys
import time

import numpy as np
import vapoursynth as vs


def two_stages(time_lapse: np.ndarray, sigma: float, radius: int) -> tuple[np.ndarray, float]:
    """The result, and the seconds that the filter alone took."""
    length, height, width = time_lapse.shape
    blank = vs.core.std.BlankClip(width=width, height=height, format=vs.GRAYS, length=length)
    frames = [blank.get_frame(0).copy() for _ in time_lapse]
    for frame, plane in zip(frames, time_lapse, strict=True):
        np.asarray(frame[0])[:] = plane
    clip = vs.core.std.ModifyFrame(blank, blank, lambda n, f: frames[n])
    options = {"sigma": sigma, "block_step": 4, "radius": radius}
    final = vs.core.bm3dcpu.BM3Dv2(clip, ref=vs.core.bm3dcpu.BM3Dv2(clip, **options), **options)
    start = time.perf_counter()
    results = [final.get_frame(n) for n in range(length)]  # on one thread, frames() can hang
    seconds = time.perf_counter() - start
    return np.stack([np.array(frame[0]) for frame in results]), seconds


def main(job_path: str, result_path: str) -> None:
    vs.core.num_threads = 1
    job = np.load(job_path)
    time_lapse, sigma, radius = job["image"] / 255, 1.4 * float(job["sigma"]), int(job["radius"])
    two_stages(time_lapse[:8], sigma, radius)  # warm up
    result, seconds = two_stages(time_lapse, sigma, radius)
    np.savez(result_path, image=result * 255, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
