"""Give every TIFF of a folder one treatment: shared_noise_model.py RAW_FOLDER RESULT_FOLDER."""

import sys
from pathlib import Path

import tifffile

from napari_mcnnfnm import denoise_file, estimate_noise

raw, results = map(Path, sys.argv[1:])
model = estimate_noise(tifffile.imread(min(raw.glob("*.tif"))))
print(model)
denoise_file(raw, results, sigma=model)
model.save(results / "noise.json")  # for later: mcnnfnm SOURCE TARGET --sigma noise.json
