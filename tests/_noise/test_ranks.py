"""A noise model must not depend on how a system's sort breaks ties."""

import numpy as np
import pytest
from images import noise

from napari_mcnnfnm import estimate_noise
from napari_mcnnfnm._base.ranks import sorting_order


@pytest.mark.parametrize("distinct", [1, 7, 10**9])
def test_ties_keep_their_order(distinct):
    values = np.random.default_rng(0).integers(0, distinct, (40, 50)).astype("f4")
    assert np.array_equal(sorting_order(values), np.argsort(values, axis=None, kind="stable"))


def test_small_fields_of_plain_noise_get_no_slope():
    for seed in range(200):
        assert "level" not in str(estimate_noise((500 + noise((48, 56), 5, seed)).astype("u2")))
