"""Sources, results and previews, with no Qt."""

import numpy as np
import pytest
from images import blobs, bytes_photo, noise
from napari.components import ViewerModel
from napari.layers import Image

from napari_mcnnfnm._base.advice import Advice, Offer
from napari_mcnnfnm._napari.layers.grouping import are_channels
from napari_mcnnfnm._napari.layers.lineage import Lineage, Link, denoised_already
from napari_mcnnfnm._napari.layers.selection import Selection
from napari_mcnnfnm._napari.messages import in_plain_words
from napari_mcnnfnm._napari.work.denoising import Order, carry_out
from napari_mcnnfnm._pipeline.options import Options


def run(viewer, source):
    selection = Selection([source])
    outcome = carry_out(Order(selection, Options(sigma=0)))
    Lineage.of(viewer).add(Link([source], outcome.layers, selection, outcome.plan.noise))
    return outcome.layers[0]


def shown(viewer):
    return [layer for layer in viewer.layers if layer.visible]


@pytest.mark.parametrize("blending", ["translucent", "additive"])
def test_original_means_the_source(blending):
    viewer = ViewerModel()
    source = viewer.add_image(noise((8, 8)), blending=blending)
    run(viewer, source)
    twice = run(viewer, run(viewer, source))
    before, links = shown(viewer), Lineage.of(viewer)
    assert blending != "additive" or before == [twice]
    for chosen in (source, twice):
        links.show_original([chosen], True)
        assert shown(viewer) == [source]
        links.show_original([chosen], False)
        assert shown(viewer) == before


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_deleting_results_restores_and_selects_the_source(order):
    viewer = ViewerModel()
    source = viewer.add_image(noise((8, 8)), blending="additive")
    results = [run(viewer, source), run(viewer, source)]
    for k, left in zip(order, (results[order[1]], source), strict=True):
        viewer.layers.selection.active = results[k]
        viewer.layers.remove_selected()
        assert (shown(viewer), list(viewer.layers.selection)) == ([left], [source])


def test_overlays_are_no_input_and_leave_the_selection():
    viewer = ViewerModel()
    source, links = viewer.add_image(noise((8, 8))), Lineage.of(viewer)
    links.set_overlays([(source.data, Selection([source]).state(0, "preview"))])
    assert (len(viewer.layers), links.images(), viewer.layers.selection.active) == (
        2,
        [source],
        source,
    )
    links.set_overlays([])
    assert list(viewer.layers) == [source]


def test_a_result_is_known_as_one():
    viewer = ViewerModel()
    source = viewer.add_image(noise((8, 8)))
    assert "denoised already" in denoised_already([run(viewer, source)])
    assert not denoised_already([source])


@pytest.mark.parametrize(
    ("looks", "expected"),
    [
        (({"name": "mouse 1"}, {"name": "mouse 2"}), False),
        (({"name": "C1-cells"}, {"name": "C2-cells"}), True),
        (({"name": "plate1_C01"}, {"name": "plate1_C02"}), False),
        (({"name": "a_DAPI"}, {"name": "a_GFP"}), True),
        (({"name": "a_ch1"}, {"name": "b_ch1"}), False),
        (({"colormap": "green"}, {"colormap": "magenta"}), True),
        (({"colormap": "green"}, {"colormap": "magenta", "scale": (2, 2)}), False),
    ],
)
def test_channels_or_a_batch(looks, expected):
    layers = [Image(blobs((200, 200), k, 3), **look) for k, look in enumerate(looks)]
    assert are_channels(layers) == expected


def test_plain_layers_of_one_scene_are_channels():
    assert are_channels([Image(each) for each in np.moveaxis(bytes_photo(), -1, 0)])


def test_a_layers_name_is_never_taken_for_an_option():
    advice = Advice("'per_plane=True' is narrow. Give ", Offer("channel_axis", -1), ".")
    assert advice.offers == [("channel_axis", -1)]
    words = "'per_plane=True' is narrow. Choose \u201cChannel axis -1\u201d."
    assert in_plain_words(advice) == in_plain_words(ValueError(advice)) == words
