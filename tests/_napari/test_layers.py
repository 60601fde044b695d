"""`denoise_layer`, with no viewer."""

import dask.array as da
import npe2
import numpy as np
import pytest
import yaozarrs
from dask.callbacks import Callback
from distributed import Client
from files import opened
from images import bytes_photo, noise, same_bits
from napari.layers import Image, Labels

from napari_mcnnfnm import NoiseModel, __version__, denoise, denoise_layer
from napari_mcnnfnm._noise.parts import in_everyday_words

STACK = (100 + noise((4, 40, 300), 9)).astype("u2")
LOOK = {
    "scale": (2, 0.5, 0.25),
    "translate": (1, 2, 3),
    "rotate": 20,
    "units": ("s", "um", "um"),
    "axis_labels": ("t", "y", "x"),
    "colormap": "magma",
    "contrast_limits": (50, 170),
    "gamma": 0.7,
    "blending": "additive",
}


@pytest.mark.filterwarnings("ignore:.*cannot hold all")
@pytest.mark.parametrize("stored", [False, True])
def test_a_result_keeps_its_sources_place_and_look(tmp_path, stored):
    source = Image(STACK, name="cells", metadata={"mine": 1}, **LOOK)
    result = denoise_layer(source, preset="fast", target=tmp_path / "a.zarr" if stored else None)
    assert same_bits(result.data[0][...] if stored else result.data, denoise(STACK, preset="fast"))
    for name in LOOK:
        assert np.all(getattr(result, name) == getattr(source, name)), name
    record = result.metadata["napari-mcnnfnm"]
    assert (result.name, result.multiscale, result.metadata["mine"]) == (
        "cells denoised",
        stored,
        1,
    )
    assert (record["version"], record["preset"]) == (__version__, "fast")
    assert source.metadata == {"mine": 1}
    if stored:
        yaozarrs.validate_zarr_store(str(tmp_path / "a.zarr"))
        with pytest.raises(FileExistsError):
            denoise_layer(result, target=tmp_path / "a.zarr")


@pytest.mark.parametrize("stored", [False, True])
def test_layers_are_the_channels_of_one_image(tmp_path, stored):
    layers = [Image(bytes_photo()[..., c]) for c in range(3)]
    results = denoise_layer(layers, target=tmp_path / "a.zarr" if stored else None)
    assert same_bits(
        np.dstack([each.data[0] if stored else each.data for each in results]),
        denoise(bytes_photo()),
    )


def test_each_layer_keeps_its_dtype():
    layers = [
        Image(bytes_photo()[..., c].astype(dtype)) for c, dtype in enumerate(("u1", "f4", "u2"))
    ]
    assert [each.data.dtype for each in denoise_layer(layers)] == ["u1", "f4", "u2"]


@pytest.mark.parametrize("stored", [False, True])
def test_rgba_lazy_and_multiscale(tmp_path, stored):
    rgba = np.dstack([bytes_photo(), np.full(bytes_photo().shape[:2], 9, "u1")])
    layer = Image([da.from_array(rgba, 40), da.from_array(rgba[::2, ::2])], rgb=True)
    result = denoise_layer(layer, target=tmp_path / "a.zarr" if stored else None)
    assert result.rgb
    assert stored or isinstance(result.data, np.ndarray)
    assert same_bits(result.data[0] if stored else result.data, denoise(rgba))


def test_one_plane_lands_on_its_source():
    source = Image(STACK, **LOOK)
    result = denoise_layer(source, plane=(2,))
    assert same_bits(result.data[0], denoise(STACK[2]))
    assert result.data_to_world((0, 5, 7)) == pytest.approx(source.data_to_world((2, 5, 7)))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: Image(STACK[1:], name="b"), "'a' and 'b'.*shape"),
        (lambda: Image(STACK, name="b", translate=(0, 0, 1)), "'a' and 'b'.*translate"),
        (lambda: Image(bytes_photo(), name="b"), "'b' is a colour image"),
        (lambda: Labels(STACK, name="b"), "'b' is a Labels layer.*Image"),
        (lambda: STACK, "no napari layer"),
    ],
)
def test_what_does_not_belong_is_refused_by_name(other, words):
    with pytest.raises((TypeError, ValueError), match=words):
        denoise_layer([Image(STACK, name="a"), other()])


def test_a_result_too_large_for_memory_asks_for_a_target():
    huge = [da.zeros((2**22 >> k, 2**22 >> k), chunks=2**16) for k in (0, 14)]
    with pytest.raises(MemoryError, match="target"):
        denoise_layer(Image(huge, contrast_limits=(0, 1)))


@pytest.mark.slow
def test_the_manifest_offers_the_command_and_samples():
    plugins = npe2.PluginManager.instance()
    plugins.discover()
    samples = plugins.get_manifest("napari-mcnnfnm").contributions.sample_data
    assert len(samples) == 4
    for sample in samples:
        assert "simulated" in sample.display_name
        layers = [Image(data, **state) for data, state, _ in sample.open()]
        results = plugins.commands.execute(
            "napari-mcnnfnm.denoise_layer", args=(layers,), kwargs={"preset": "fast"}
        )
        assert (
            np.diff(results[0].data.astype(float), axis=0).std()
            < 0.6 * np.diff(layers[0].data.astype(float), axis=0).std()
        )


def test_a_target_keeps_flips_seconds_and_tints_and_names_the_affine(tmp_path):
    affine = np.eye(4)
    affine[1, 3] = 7
    look = {"scale": (2, -0.5, 0.5), "units": ("s", "um", "um"), "affine": affine}
    layers = [Image(STACK, name=tint, colormap=tint, **look) for tint in ("cyan", "red")]
    with pytest.warns(UserWarning, match="not its affine"):
        results = denoise_layer(layers, target=tmp_path / "a.zarr", preset="fast")
    assert [each.colormap.name for each in results] == ["cyan", "red"]
    assert results[1].data_to_world((1, 2, 3)) == layers[1].data_to_world((1, 2, 3))
    stored = opened(tmp_path / "a.zarr")
    assert (stored.kinds, [axis.step for axis in stored.axes]) == ("TCYX", [2, None, -0.5, 0.5])
    assert [each.colour for each in stored.channels] == ["00FFFF", "FF0000"]


@pytest.mark.parametrize("along", [0, -3, "z"])
def test_along_counts_a_layers_own_axes(along):
    channels = np.array([STACK, STACK[::-1]])[..., :60]
    results = denoise_layer(
        [Image(each, axis_labels=("z", "y", "x")) for each in channels], along=along
    )
    in_depth = denoise(channels, channel_axis=0, along=1, keep_timing=False)
    assert same_bits([each.data for each in results], in_depth)
    assert not same_bits(in_depth, denoise(channels, channel_axis=0))


@pytest.mark.parametrize("count", [1, 2])
def test_layers_that_are_persisted_on_a_cluster(count):
    with Client(processes=False, n_workers=1, dashboard_address=None):
        layers = [Image((da.from_array(STACK, (1, 40, 100)) + 0).persist()) for _ in range(count)]
        result = denoise_layer(layers, preset="fast")[0].data
    assert same_bits(result, denoise(np.array([STACK] * count), preset="fast", channel_axis=0)[0])


@pytest.mark.parametrize("count", [1, 2])
def test_lazy_layers_are_read_without_dasks_global_callbacks(count):
    """napari registers its cache as one, and that cache is not thread-safe."""
    layers, started = [Image(da.from_array(STACK, (1, 40, 100))) for _ in range(count)], []
    with Callback(start=started.append):
        denoise_layer(layers, preset="fast", along="auto")
        assert not started
        layers[0].data.compute()
    assert len(started) == 1


@pytest.mark.parametrize(
    ("model", "line"),
    [
        (NoiseModel.from_camera(2, read_noise=3), "Photon noise, about "),
        (NoiseModel(4.52), "Noise, about 4.5 counts"),
        (NoiseModel(0), "No noise"),
    ],
)
def test_the_noise_is_told_without_a_formula(model, line):
    assert in_everyday_words(model._noise, [""], " counts")[0].startswith(line)
