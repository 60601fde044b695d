"""Count faint spots with scikit-image before and after denoising, against their known places."""

import numpy as np
from scipy.spatial import KDTree
from skimage.feature import peak_local_max

from napari_mcnnfnm import denoise

BACKGROUND, PEAK, WIDTH = 20, 18, 1.3  # photons, photons and pixels

random = np.random.default_rng(0)
places = np.mgrid[20:240:24, 20:240:24].reshape(2, -1).T + random.uniform(-5, 5, (100, 2))
y, x = np.ogrid[:256, :256]
spots = sum(np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * WIDTH**2)) for a, b in places)
noisy = random.poisson(BACKGROUND + PEAK * spots).astype(float)


def precision_and_recall(image, threshold):
    found = peak_local_max(image, min_distance=3, threshold_abs=threshold)
    hits = np.sum(KDTree(found).query(places)[0] < 2) if len(found) else 0
    return hits / max(len(found), 1), hits / len(places)


for name, image in (
    ("noisy", noisy),
    ("denoised", denoise(noisy)),
    ("denoised with keep_spots", denoise(noisy, keep_spots=True)),
):
    # Each image gets the threshold that suits it best, so that the noisy one has a fair chance.
    scores = [precision_and_recall(image, BACKGROUND + rise) for rise in range(2, 25)]
    precision, recall = max(scores, key=min)
    print(f"{name}: precision {precision:.2f}, recall {recall:.2f}")
