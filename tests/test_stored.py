"""Results as each release stored them, with a record of that version."""

import json
from pathlib import Path

import numpy as np
import pytest
from files import opened, record_in, values, whole

from napari_mcnnfnm import NoiseModel
from napari_mcnnfnm._pipeline.record import RECORD_VERSION

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("ending", [".zarr", ".ome.tif", ".tif", "-float64.tif", ".png"])
@pytest.mark.parametrize("version", range(1, RECORD_VERSION + 1))
def test_every_released_result_opens_whole(version, ending):
    path, image = STORED / f"result-{version}{ending}", values((2, 3, 6, 8))
    source, record = opened(path), record_in(path)
    assert record["record_version"] == version
    assert NoiseModel.from_json(json.dumps(record["noise_model"])).sigma == (0, 0, 0)
    if ending == ".png":
        assert np.array_equal(whole(source), image[0].transpose(1, 2, 0))
        return
    assert np.array_equal(whole(source).transpose([*map(source.kinds.index, "ZCYX")]), image)
    assert [each.name for each in source.channels] == ["DAPI", "GFP", "Cy5"]
    assert [source.axis(kind).step for kind in "ZYX"] == [2, 0.25, 0.25]
    assert source.axis("X").unit == "micrometer"


@pytest.mark.parametrize("ending", [".nii.gz", ".fits"])
def test_results_in_other_fields_formats_open_with_their_record(ending):
    source = opened(STORED / f"result-3{ending}")
    assert np.array_equal(whole(source), values((2, 6, 8)))
    assert (source.record["record_version"], source.record["preset"]) == (3, "balanced")
