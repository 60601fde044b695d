"""Bad arguments name the value and the fix, and the public surface stays as promised."""

import dataclasses
import inspect
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from images import noise, noisy_photo, same_bits

import napari_mcnnfnm
from napari_mcnnfnm import NoiseModel, Settings, denoise


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": -1}, "sigma=-1.*0 or more"),
        ({"sigma": (1, np.nan, 1)}, "sigma=nan"),
        ({"sigma": np.inf}, "sigma=inf"),
        ({"sigma": "loud"}, "sigma='loud'"),
        ({"sigma": (1, 2)}, r"sigma=\(1, 2\).*has 3"),
        ({"sigma": [[1, 2, 3]]}, "one per channel"),
        ({"sigma": NoiseModel([1, 2])}, "noise model is for 2"),
        ({"preset": "quick"}, "'quick'.*'fast'"),
        ({"preset": None}, "preset=None"),
        ({"sigma": NoiseModel(1), "preset": "paper"}, "model.sigma"),
        ({"strength": -1}, "strength=-1"),
        ({"noise": "pink"}, "'pink'.*'white'"),
        ({"noise": "white", "sigma": 3}, "noise='white'.*sigma is given"),
        ({"per_plane": True, "sigma": 3}, "per_plane=True.*sigma is given"),
        ({"keep_spots": "yes"}, "keep_spots='yes'"),
        ({"keep_spots": True, "preset": "paper"}, "cannot honour keep_spots"),
        ({"noise": "correlated", "preset": "paper"}, "cannot honour noise"),
        ({"along": 0}, "along=0.*'auto' or None"),
        ({"along": "z"}, "along='z'"),
        ({"along": (0, 1, 2)}, "not one axis"),
        ({"along": True}, "not one axis"),
        ({"tile_size": 0}, "tile_size=0"),
        ({"workers": 1.5}, "workers=1.5"),
        ({"dtype": bool}, "dtype=bool"),
        ({"dtype": "wide"}, "dtype='wide'"),
        ({"progress": 3}, "progress=3"),
        ({"channel_axis": 3}, "channel_axis=3.*-3 to 2"),
        ({"channel_axis": "last"}, "'last'"),
    ],
)
def test_bad_options_are_refused_before_any_read(options, words):
    def never(block):
        raise AssertionError("the image was read")

    with pytest.raises((TypeError, ValueError), match=words):
        denoise(da.zeros((20, 20, 3)).map_blocks(never, meta=np.empty((0, 0, 0))), **options)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.ones((9, 9), bool), "bool.*astype"),
        (np.ones((9, 9), complex), "complex.*real"),
        (np.ones((0, 9)), "empty"),
        (np.ones(9), "two axes"),
        (3.0, "two axes"),
        ([[1, 2], [3]], "rectangular"),
        ("photo.png", "denoise_file"),
    ],
)
def test_bad_images(image, words):
    with pytest.raises((TypeError, ValueError), match=words):
        denoise(image)


def test_too_many_channels():
    with pytest.raises(ValueError, match="limit is 1024"):
        denoise(np.broadcast_to(0.0, (10**6, 10**4, 10**4)), channel_axis=0)


def test_nan_is_not_hidden_in_integers():
    with pytest.raises(ValueError, match=r"NaN.*float dtype"):
        denoise(np.where(noise((20, 20)) > 2, np.nan, 1), 1, dtype="uint8")


@pytest.mark.parametrize("option", [{"workers": 2}, {"progress": print}])
def test_lazy_results_refuse_what_dask_decides(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        denoise(da.zeros((20, 20)), 1, **option)


@pytest.mark.parametrize(
    "changes",
    [
        {"patch_size": 0},
        {"patch_size": 10**6},
        {"patch_step": 7},
        {"group_size": 10**6},
        {"search_radius": 3},
        {"passes": 20},
        {"lam": -1},
        {"rho": 0},
        {"mu": 0.5},
        {"alpha": np.nan},
        {"tolerance": -1},
        {"feedback": 2},
        {"noise_update": "never"},
    ],
)
def test_impossible_settings(changes):
    with pytest.raises(ValueError, match=f"{next(iter(changes))}="):
        Settings.paper(**changes)


def test_settings_are_frozen_and_equal_their_presets():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings.paper().lam = 1
    noisy = noisy_photo(24, 24)
    for name, settings in (("paper", Settings.paper()), ("paper-real", Settings.paper_real())):
        assert same_bits(denoise(noisy, 20, preset=name), denoise(noisy, 20, preset=settings))


def test_the_public_surface():
    names = {"denoise", "estimate_noise", "denoise_file", "denoise_layer", "Settings", "NoiseModel"}
    names |= {"assess", "Assessment"}
    assert {name for name in dir(napari_mcnnfnm) if not name.startswith("_")} == names
    defaults = {name: each.default for name, each in inspect.signature(denoise).parameters.items()}
    assert list(defaults.items())[1:] == [
        ("sigma", None),
        ("channel_axis", "auto"),
        ("preset", "balanced"),
        ("strength", 1.0),
        ("noise", "auto"),
        ("per_plane", None),
        ("along", None),
        ("keep_timing", None),
        ("keep_spots", False),
        ("channels_apart", False),
        ("remove_hot_pixels", False),
        ("remove_stripes", False),
        ("tile_size", None),
        ("dtype", None),
        ("workers", None),
        ("progress", None),
    ]


@pytest.mark.slow
def test_importing_loads_neither_qt_nor_napari():
    code = (
        "import sys; from napari_mcnnfnm import *; import napari_mcnnfnm._cli;"
        "print([name for name in ('napari', 'qtpy', 'PyQt6', 'PySide6') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
