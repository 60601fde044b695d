"""The tile grid, the dask graphs and stitching. No result depends on how an image is cut."""
