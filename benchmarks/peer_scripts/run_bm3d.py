"""Run the `bm3d` package on one thread: run_bm3d.py JOB.npz RESULT.npz."""

import sys
import time

import bm3d
import numpy as np


def main(job_path: str, result_path: str) -> None:
    job = np.load(job_path)
    image, sigma = job["image"] / 255, job["sigma"] / 255
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    call = bm3d.bm3d_rgb if job["opponent"] else bm3d.bm3d
    start = time.perf_counter()
    result = call(image, sigma.tolist(), profile)
    np.savez(result_path, image=result * 255, seconds=time.perf_counter() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
