"""Blocks, tiles, stitching and dask graphs. No result depends on how an image is cut."""
