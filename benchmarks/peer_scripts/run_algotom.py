"""algotom's filtering and sorting (Vo, Atwood and Drakopoulos, 2018) on each plane's rows."""

import sys
import time

import numpy as np
from algotom.prep.removal import remove_stripe_based_filtering

job, start = np.load(sys.argv[1]), time.perf_counter()
planes = [remove_stripe_based_filtering(plane.T, 3, int(job["radius"])).T for plane in job["image"]]
np.savez(sys.argv[2], image=planes, seconds=time.perf_counter() - start)
