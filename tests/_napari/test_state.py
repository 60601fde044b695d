"""The widgets' state, with no window."""

import json
from pathlib import Path

import pytest
from files import record_in

from napari_mcnnfnm import NoiseModel, Settings
from napari_mcnnfnm._base.advice import Offer
from napari_mcnnfnm._napari.settings.request import how_it_was_made
from napari_mcnnfnm._napari.settings.state import State

STORED = Path(__file__).parents[1] / "stored"


def test_an_offer_belongs_to_its_image_but_the_users_own_choice_stays():
    state = State(keep_spots=True)
    state.take(Offer("remove_stripes", True))
    of_the_image = state.set_aside_image_settings()
    assert (state.remove_stripes, state.keep_spots) == (False, True)
    state.restore_image_settings(of_the_image)
    assert state.remove_stripes


def test_an_axis_that_the_image_lacks_is_not_asked_for():
    state = State(axes=(("z", -3),), along=-4)
    assert state.options().along == "auto"
    state.axes = ("t", -4), ("z", -3)
    assert state.options().along == -4


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_records_settings_can_be_shown_and_used(version):
    record, state = record_in(STORED / f"result-{version}.tif"), State(strength=2)
    state.adopt(record)
    state.set_aside_image_settings()
    assert "preset balanced, strength 1" in how_it_was_made(record)
    assert state.strength == 1
    assert state.options().sigma == (None if version == 4 else NoiseModel([0, 0, 0]))


def test_the_papers_parameters_are_taken_over():
    record, state = record_in(STORED / "result-3.tif"), State()
    settings = Settings.paper_real(lam=4.004)
    state.adopt(record | {"preset": "custom", "settings": json.loads(json.dumps(vars(settings)))})
    assert (state.options().preset, state.options().sigma) == (settings, (0, 0, 0))


@pytest.mark.parametrize("record", ["text", {}, {"preset": 3, "settings": None}])
def test_a_damaged_record_changes_nothing(record):
    state = State(strength=2)
    with pytest.raises(ValueError, match="damaged"):
        state.adopt(record)
    assert (state.strength, "damaged" in how_it_was_made(record)) == (2, True)
