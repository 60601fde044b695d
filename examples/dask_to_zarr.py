"""Denoise a lazy array as one step of a dask pipeline: dask_to_zarr.py RESULT.zarr."""

import sys

import dask.array as da

from napari_mcnnfnm import denoise

noisy = da.random.default_rng(0).normal(100, 10, (2, 1200, 600), chunks=(1, 512, 512))
clean = denoise(noisy, preset="fast", dtype="float32")  # has read only a sample so far
clean.to_zarr(sys.argv[1])
