"""Run the `bm4d` package on one thread: run_bm4d.py JOB.npz RESULT.npz."""

import sys
import time

import bm4d
import numpy as np


def main(job_path: str, result_path: str) -> None:
    job, profile = np.load(job_path), bm4d.BM4DProfile()
    profile.num_threads = 1
    start = time.perf_counter()
    result = bm4d.bm4d(job["image"], float(job["sigma"]), profile)
    np.savez(result_path, image=result, seconds=time.perf_counter() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
