"""Measures every figure in the manual, and writes it there: run.py DATA [SECTION ...]."""

import os
import sys
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the peer that uses it; read when NumPy loads

if __name__ == "__main__":
    import assessing
    import bands
    import chunks
    import dim_images
    import harm
    import large_images
    import measuring
    import paper
    import promise
    import properties
    import real_noise
    import stacks
    import stripes
    import studies
    import time_lapses
    import white_noise
    import widget

    SECTIONS = {
        "white": white_noise.presets,
        "grey": white_noise.grey,
        "grey-time": white_noise.grey_time,
        "levels": white_noise.levels,
        "profile": white_noise.profile,
        "scaling": properties.scaling,
        "small-planes": properties.small_planes,
        "safety": properties.safety,
        "real": real_noise.real_sets,
        "estimates": real_noise.estimates,
        "noise-time": real_noise.time_taken,
        "dim": dim_images.quality,
        "dim-time": dim_images.time_taken,
        "harm": harm.measure,
        "kinds": harm.kinds_of_noise,
        "stripes": stripes.measure,
        "stripe-time": stripes.time_taken,
        "stacks": stacks.quality,
        "time-lapses": time_lapses.what_is_kept,
        "promise": promise.measure,
        "repeats": time_lapses.repeats,
        "time-lapse-speed": time_lapses.time_taken,
        "bands": bands.what_is_kept,
        "band-time": bands.time_taken,
        "stack-time": stacks.time_taken,
        "measuring": measuring.what_survives,
        "repairs": measuring.repairs,
        "paper": paper.tables,
        "paper-time": paper.time_taken,
        "studies": studies.draw,
        "start": properties.start,
        "large": large_images.measure,
        "deep": large_images.deep,
        "chunks": chunks.measure,
        "widget": widget.measure,
        "assess": assessing.accuracy,
        "assess-time": assessing.time_taken,
    }
    data, *names = sys.argv[1:]
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"Unknown sections {sorted(unknown)}. Choose from {', '.join(SECTIONS)}.")
    warnings.simplefilter("ignore", UserWarning)  # those that matter are counted
    for name in names or SECTIONS:
        SECTIONS[name](Path(data))
