"""Count nuclei in a plane of an OME-Zarr with scikit-image: count_in_a_lazy_zarr.py IMAGE.zarr.

Nothing is stored in between, and only the plane that is asked for is denoised.
"""

import sys

import dask.array as da
import xarray as xr
import zarr
from skimage import filters, measure

from napari_mcnnfnm import denoise

level = zarr.open_array(sys.argv[1], path="0", mode="r")  # OME-Zarr 0.5 names its dimensions.
raw = xr.DataArray(da.from_zarr(level), dims=level.metadata.dimension_names)
clean = raw.pipe(denoise)  # It has read only a sample so far.
plane = clean.isel(c=0, z=raw.sizes["z"] // 2).compute().to_numpy()
labels = measure.label(plane > filters.threshold_otsu(plane))
print(labels.max(), "nuclei")
