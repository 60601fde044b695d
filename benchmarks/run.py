"""Measures the manual's figures, and writes them there: run.py DATA [SECTION ...].

With no section named, it runs all but the paper's.
"""

import sys
import time
import warnings
from pathlib import Path

if __name__ == "__main__":
    import ablation
    import analyses
    import assessing
    import bands
    import chunks
    import dim_images
    import harm
    import interfaces
    import large_images
    import measuring
    import mixed_channels
    import noise_measurement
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
    import workers
    from report import publish_machine

    SECTIONS = {
        "white": white_noise.presets,
        "grey": white_noise.grey,
        "levels": white_noise.levels,
        "scaling": properties.scaling,
        "workers": workers.measure,
        "safety": properties.safety,
        "real": real_noise.real_sets,
        "estimates": real_noise.estimates,
        "noise-time": real_noise.time_taken,
        "dim": dim_images.quality,
        "dim-time": dim_images.time_taken,
        "harm": harm.measure,
        "kinds": harm.kinds_of_noise,
        "corpus": noise_measurement.measure,
        "unused": noise_measurement.unused,
        "ablation": ablation.measure,
        "mixed-channels": mixed_channels.measure,
        "analyses": analyses.measure,
        "stripes": stripes.measure,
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
        "start": properties.start,
        "large": large_images.measure,
        "deep": large_images.deep,
        "chunks": chunks.measure,
        "widget": widget.measure,
        "interfaces": interfaces.measure,
        "overheads": interfaces.overheads,
        "assess": assessing.accuracy,
        "assess-time": assessing.time_taken,
    }
    PAPER = {"paper": paper.tables, "paper-time": paper.time_taken, "studies": studies.draw}
    known = SECTIONS | PAPER
    data, *names = sys.argv[1:]
    if unknown := set(names) - set(known):
        sys.exit(f"Unknown sections {sorted(unknown)}. Choose from {', '.join(known)}.")
    warnings.simplefilter("ignore", UserWarning)  # The warnings that matter are counted.
    start = time.monotonic()
    for name in names or SECTIONS:
        known[name](Path(data))
        print(f"{name} is done, {time.monotonic() - start:.0f} s after the start.", flush=True)
    if "white" in (names or SECTIONS):
        publish_machine()
